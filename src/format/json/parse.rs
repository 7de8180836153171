//! A strict RFC 8259 parser. Its errors give a line and a column, and quote no value.

use super::cursor::Cursor;
use super::{Object, Value};
use crate::error::{Error, Result};
use crate::format::text;

pub const MAX_DEPTH: usize = 128;
/// A tiny value takes a hundred times its text in memory. Real data has far fewer than this.
const FREE_VALUES: usize = 250_000;
const BYTES_A_VALUE: usize = 16;

/// Is given a member's key, and may read its value in the parser's place. It then says how many
/// values that held, itself included.
type Sieve<'a> = &'a mut dyn FnMut(&str, &mut Cursor) -> Option<usize>;

pub fn parse(text: &str) -> Result<Value> {
    parse_sifting(text, &mut |_, _| None)
}

/// The members of each object just below the top pass through `sieve`, so that a long one need
/// never be held whole. Those that it reads are left out.
pub fn parse_sifting(text: &str, sieve: Sieve) -> Result<Value> {
    parse_within(text, MAX_DEPTH, FREE_VALUES + text.len() / BYTES_A_VALUE, sieve)
}

/// For our own answers, which wrap values that may already be nested to the limit.
pub fn parse_answer(bytes: &[u8]) -> Result<Value> {
    parse_within(&String::from_utf8_lossy(bytes), 3 * MAX_DEPTH, usize::MAX, &mut |_, _| None)
}

fn parse_within(text: &str, deepest: usize, values_left: usize, sieve: Sieve) -> Result<Value> {
    let cursor = Cursor { text, at: 0 };
    let mut parser = Parser { cursor, deepest, values_left, members: Vec::new(), sieve };
    let value = parser.value(0)?;
    match parser.cursor.peek_token() {
        None => Ok(value),
        Some(_) => Err(parser.cursor.error("unexpected text after the value")),
    }
}

pub fn parse_bytes(bytes: &[u8]) -> Result<Value> {
    parse(str::from_utf8(bytes).map_err(|_| Error::invalid("invalid JSON: it is not UTF-8"))?)
}

fn too_many() -> Error {
    let limit = format!("{FREE_VALUES}, and one more for each {BYTES_A_VALUE} bytes");
    Error::limit("values", format!("the JSON has more values than the limit of {limit}"))
        .advise("Handle less at a time, or pass the data as one string.")
}

/// Each member is a key, its place and its value. Ascending keys, as a vault has, need no sorting.
fn repeated_key(members: &[(String, usize, Option<Value>)]) -> Option<(&String, usize)> {
    if members.is_sorted_by(|a, b| a.0 < b.0) {
        return None;
    }
    let mut keys: Vec<_> = members.iter().map(|(key, at, _)| (key, *at)).collect();
    keys.sort_unstable();
    keys.windows(2).find(|pair| pair[0].0 == pair[1].0).map(|pair| pair[1])
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    deepest: usize,
    values_left: usize,
    /// Those of every object that is open. Each then gets a list of its exact size.
    members: Vec<(String, usize, Option<Value>)>,
    sieve: Sieve<'a>,
}

impl Parser<'_> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        self.count(1)?;
        match self.cursor.peek_token() {
            Some(b'{' | b'[') if depth == self.deepest => Err(self
                .cursor
                .error(&format!("nested deeper than the limit of {MAX_DEPTH} levels"))),
            Some(b'{') => self.object(depth + 1),
            Some(b'[') => self.list(b']', |parser| parser.value(depth + 1)).map(Value::Array),
            Some(b'"') => self.cursor.string().map(Value::String),
            Some(b'-' | b'0'..=b'9') => self.cursor.number(),
            _ if self.cursor.eat_word("null") => Ok(Value::Null),
            _ if self.cursor.eat_word("true") => Ok(Value::Bool(true)),
            _ if self.cursor.eat_word("false") => Ok(Value::Bool(false)),
            _ => Err(self.cursor.error("expected a value")),
        }
    }

    fn object(&mut self, depth: usize) -> Result<Value> {
        let first = self.members.len();
        self.list(b'}', |parser| {
            if parser.cursor.peek_token() != Some(b'"') {
                return Err(parser.cursor.error("expected a key in double quotes"));
            }
            let (at, key) = (parser.cursor.at, parser.cursor.string()?);
            parser.cursor.mark(b':').ok_or_else(|| parser.cursor.error("expected `:`"))?;
            let kept = match depth == 2 && parser.sift(&key)? {
                true => None,
                false => Some(parser.value(depth)?),
            };
            parser.members.push((key, at, kept));
            Ok(())
        })?;

        // Readers disagree on which of two equal keys counts, so neither does.
        if let Some((key, at)) = repeated_key(&self.members[first..]) {
            self.cursor.at = at;
            return Err(self.cursor.error(&format!("the key {} stands twice", text::quote(key))));
        }
        let mut members = Vec::with_capacity(self.members.len() - first);
        members.extend(self.members.drain(first..).filter_map(|(key, _, kept)| Some((key, kept?))));
        Ok(Object(members).into())
    }

    fn sift(&mut self, key: &str) -> Result<bool> {
        let mut ahead = self.cursor;
        let Some(values) = (self.sieve)(key, &mut ahead) else { return Ok(false) };
        self.cursor = ahead;
        self.count(values).map(|()| true)
    }

    #[inline(always)]
    fn count(&mut self, values: usize) -> Result<()> {
        self.values_left = self.values_left.checked_sub(values).ok_or_else(too_many)?;
        Ok(())
    }

    /// The comma-separated items between the bracket under the cursor and `close`.
    fn list<T>(&mut self, close: u8, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        self.cursor.at += 1;
        while self.cursor.peek_token() != Some(close) {
            if !items.is_empty() && !self.cursor.eat(b',') {
                return Err(self.cursor.error(&format!("expected `,` or `{}`", char::from(close))));
            }
            items.push(item(self)?);
        }
        self.cursor.at += 1;
        items.shrink_to_fit();
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::json;

    #[test]
    fn keeps_digits_and_order() {
        let text = r#"{"z":123456789012345678901234567890,"a":[0.10000000000000001,-0,1E+2]}"#;
        assert_eq!(parse(text).unwrap().to_string(), text);
    }

    #[test]
    fn errors_name_the_place() {
        let message = |text| parse(text).unwrap_err().message().to_owned();
        assert!(message("{\n \"é\": tru}").contains("line 2, column 7: expected a value"));
        assert!(message(r#"{"a":1,"a":2}"#).contains("column 8: the key \"a\" stands twice"));
    }

    #[test]
    fn each_character_ends_a_string_or_not_at_every_place() {
        for (character, at) in ('\0'..'\u{200}').flat_map(|c| (0..20).map(move |at| (c, at))) {
            let mut inside = "#!]".repeat(7);
            inside.insert(at, character);
            let text = format!("\"{inside}\"");
            let ours = parse(&text).ok().map(Value::into_text);
            assert_eq!(ours, serde_json::from_str(&text).ok(), "{text:?}");
        }
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse(&nested(MAX_DEPTH)).is_ok());
        assert!(parse(&nested(MAX_DEPTH + 1)).unwrap_err().message().contains("128 levels"));
    }

    /// Every string of up to five of these pieces gets the verdict and the value that another
    /// parser gives it.
    #[test]
    fn agrees_with_serde_json() {
        let pieces = [
            "[", "]", "{\"é\":", "}", ",", "\"", "\\", "\\ud83d", "\\ude00", "-", "0", "1.5", "e",
            "\n",
        ];
        let mut accepted = 0;
        for mut choice in 0..(pieces.len() + 1).pow(5) {
            let mut text = String::new();
            while choice > 0 {
                text += pieces.get(choice % (pieces.len() + 1)).unwrap_or(&"");
                choice /= pieces.len() + 1;
            }
            let theirs = |text: &str| serde_json::from_str::<serde_json::Value>(text).ok();
            let ours = parse(&text).ok().map(|value| theirs(&json::pretty(&value)).unwrap());
            accepted += usize::from(ours.is_some());
            assert_eq!(ours, theirs(&text), "{text}");
        }
        assert!(accepted > 1000);
    }
}
