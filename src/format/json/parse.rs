//! A strict RFC 8259 parser. Its errors give a line and a column, and quote no value.

use super::{Number, Object, Value};
use crate::error::{Error, Result};
use crate::format::{encoding, text};

pub const MAX_DEPTH: usize = 128;
/// A tiny value takes a hundred times its text in memory. Real data has far fewer than this.
const FREE_VALUES: usize = 250_000;
const BYTES_A_VALUE: usize = 16;

/// Is handed a member as soon as it is read, and gives its value back or keeps it.
type Sieve<'a> = &'a mut dyn FnMut(&str, Value) -> Option<Value>;

pub fn parse(text: &str) -> Result<Value> {
    parse_sifting(text, &mut |_, value| Some(value))
}

/// The members of each object just below the top pass through `sieve`, so that a long one need
/// never be held whole.
pub fn parse_sifting(text: &str, sieve: Sieve) -> Result<Value> {
    parse_within(text, MAX_DEPTH, FREE_VALUES + text.len() / BYTES_A_VALUE, sieve)
}

/// For our own answers, which wrap values that may already be nested to the limit.
pub fn parse_answer(bytes: &[u8]) -> Result<Value> {
    parse_within(&String::from_utf8_lossy(bytes), 3 * MAX_DEPTH, usize::MAX, &mut |_, value| {
        Some(value)
    })
}

fn parse_within(text: &str, deepest: usize, values_left: usize, sieve: Sieve) -> Result<Value> {
    let mut parser = Parser { text, at: 0, deepest, values_left, members: Vec::new(), sieve };
    let value = parser.value(0)?;
    match parser.peek_token() {
        None => Ok(value),
        Some(_) => Err(parser.error("unexpected text after the value")),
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

/// Reads what follows a backslash in a string, as a character and the number of bytes that it took.
pub fn unescape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| u16::try_from(encoding::hex_value(text.get(at..at + 4)?)?).ok();
    let simple = match text.first()? {
        letter @ (b'"' | b'\\' | b'/') => char::from(*letter),
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'u' if text.get(5..7) == Some(b"\\u") && matches!(unit(1)?, 0xd800..0xdc00) => {
            return Some((char::decode_utf16([unit(1)?, unit(7)?]).next()?.ok()?, 11));
        }
        b'u' => return Some((char::from_u32(unit(1)?.into())?, 5)),
        _ => return None,
    };
    Some((simple, 1))
}

/// How many stand before the first quote, backslash or control character. All eight are tested at
/// once: a subtraction sets the high bit of the first that is too low, and of none before it.
#[inline(always)]
fn plain_bytes(bytes: [u8; 8]) -> usize {
    let (word, each) = (u64::from_le_bytes(bytes), |byte| u64::from_le_bytes([byte; 8]));
    let below = |word: u64, bound| word.wrapping_sub(each(bound)) & !word & each(0x80);
    let stops = below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1) | below(word, 0x20);
    stops.trailing_zeros() as usize / 8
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
    text: &'a str,
    at: usize,
    deepest: usize,
    values_left: usize,
    /// Those of every object that is open. Each then gets a list of its exact size.
    members: Vec<(String, usize, Option<Value>)>,
    sieve: Sieve<'a>,
}

impl<'a> Parser<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        self.values_left = self.values_left.checked_sub(1).ok_or_else(too_many)?;
        match self.peek_token() {
            Some(b'{' | b'[') if depth == self.deepest => {
                Err(self.error(&format!("nested deeper than the limit of {MAX_DEPTH} levels")))
            }
            Some(b'{') => self.object(depth + 1),
            Some(b'[') => self.list(b']', |parser| parser.value(depth + 1)).map(Value::Array),
            Some(b'"') => self.string().map(Value::String),
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ if self.eat_word("null") => Ok(Value::Null),
            _ if self.eat_word("true") => Ok(Value::Bool(true)),
            _ if self.eat_word("false") => Ok(Value::Bool(false)),
            _ => Err(self.error("expected a value")),
        }
    }

    fn object(&mut self, depth: usize) -> Result<Value> {
        let first = self.members.len();
        self.list(b'}', |parser| {
            if parser.peek_token() != Some(b'"') {
                return Err(parser.error("expected a key in double quotes"));
            }
            let (at, key) = (parser.at, parser.string()?);
            parser.peek_token();
            if !parser.eat(b':') {
                return Err(parser.error("expected `:`"));
            }
            let value = parser.value(depth)?;
            let kept = if depth == 2 { (parser.sieve)(&key, value) } else { Some(value) };
            parser.members.push((key, at, kept));
            Ok(())
        })?;

        // Readers disagree on which of two equal keys counts, so neither does.
        if let Some((key, at)) = repeated_key(&self.members[first..]) {
            self.at = at;
            return Err(self.error(&format!("the key {} stands twice", text::quote(key))));
        }
        let mut members = Vec::with_capacity(self.members.len() - first);
        members.extend(self.members.drain(first..).filter_map(|(key, _, kept)| Some((key, kept?))));
        Ok(Object(members).into())
    }

    /// The comma-separated items between the bracket under the cursor and `close`.
    fn list<T>(&mut self, close: u8, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        self.at += 1;
        while self.peek_token() != Some(close) {
            if !items.is_empty() && !self.eat(b',') {
                return Err(self.error(&format!("expected `,` or `{}`", char::from(close))));
            }
            items.push(item(self)?);
        }
        self.at += 1;
        items.shrink_to_fit();
        Ok(items)
    }

    fn string(&mut self) -> Result<String> {
        self.at += 1;
        let start = self.plain_run();
        if self.eat(b'"') {
            return Ok(start.to_owned());
        }
        // Room for the usual few escapes, so that it need not move for each.
        let mut string = String::with_capacity(start.len() + 160);
        string.push_str(start);
        while !self.eat(b'"') {
            if !self.eat(b'\\') {
                return Err(self.error("expected the string's closing quote"));
            }
            let (character, length) =
                unescape(self.rest()).ok_or_else(|| self.error("invalid escape"))?;
            self.at += length;
            string.push(character);
            string.push_str(self.plain_run());
        }
        if string.len() < string.capacity() / 4 {
            string.shrink_to_fit();
        }
        Ok(string)
    }

    /// The part of a string up to its next escape or its end.
    #[inline(always)]
    fn plain_run(&mut self) -> &'a str {
        let start = self.at;
        while let Some(&word) = self.rest().first_chunk() {
            let plain = plain_bytes(word);
            self.at += plain;
            if plain < word.len() {
                return &self.text[start..self.at];
            }
        }
        self.skip(|byte| !matches!(byte, b'"' | b'\\' | ..0x20));
        &self.text[start..self.at]
    }

    fn number(&mut self) -> Result<Value> {
        let start = self.at;
        self.eat(b'-');
        if !self.eat(b'0') {
            self.digits()?;
        }
        if self.eat(b'.') {
            self.digits()?;
        }
        if self.eat(b'e') || self.eat(b'E') {
            let _sign = self.eat(b'+') || self.eat(b'-');
            self.digits()?;
        }
        Ok(Value::Number(Number(self.text[start..self.at].into())))
    }

    fn digits(&mut self) -> Result<()> {
        match self.skip(|byte| byte.is_ascii_digit()) {
            0 => Err(self.error("expected a digit")),
            _ => Ok(()),
        }
    }

    /// Skips white space, and returns the byte after it.
    #[inline(always)]
    fn peek_token(&mut self) -> Option<u8> {
        self.skip(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.rest().first().copied()
    }

    #[inline(always)]
    fn eat(&mut self, expected: u8) -> bool {
        let found = self.text.as_bytes().get(self.at) == Some(&expected);
        self.at += usize::from(found);
        found
    }

    fn eat_word(&mut self, expected: &str) -> bool {
        let found = self.rest().starts_with(expected.as_bytes());
        self.at += if found { expected.len() } else { 0 };
        found
    }

    #[inline(always)]
    fn skip(&mut self, wanted: impl Fn(u8) -> bool) -> usize {
        let rest = self.rest();
        let length = rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
        self.at += length;
        length
    }

    #[inline(always)]
    fn rest(&self) -> &[u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn error(&self, problem: &str) -> Error {
        let place = text::position(self.text, self.at);
        let ended = if self.rest().is_empty() { ", but the text ends" } else { "" };
        Error::invalid(format!("invalid JSON at {place}: {problem}{ended}"))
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
