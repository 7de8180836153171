//! An object of strings, held in one block: a listing reads thousands of them.

use std::collections::BTreeMap;

use super::Cursor;

#[derive(Default, PartialEq)]
pub struct Pairs {
    text: String,
    /// Where each key begins, where its value begins, and where that ends.
    bounds: Vec<[usize; 3]>,
}

impl Pairs {
    /// Takes only keys that have no escapes and ascend, so that none stands twice.
    pub fn read(json: &mut Cursor) -> Option<Self> {
        let (mut text, mut bounds) = (String::with_capacity(512), Vec::with_capacity(12));
        let mut last = None;
        json.mark(b'{')?;
        loop {
            let key = json.plain_key().filter(|&key| last < Some(key))?;
            let start = text.len();
            text.push_str(key);
            json.append_string(&mut text)?;
            bounds.push([start, start + key.len(), text.len()]);
            last = Some(key);
            if json.mark(b',').is_none() {
                return json.mark(b'}').map(|()| Self { text, bounds });
            }
        }
    }

    pub fn count(&self) -> usize {
        self.bounds.len()
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        let (mut all, bytes) = (self.bounds.iter(), self.text.as_bytes());
        let found = all.find(|&&[start, middle, _]| bytes[start..middle] == *key.as_bytes());
        found.map(|&[_, middle, end]| &self.text[middle..end])
    }
}

impl From<&BTreeMap<String, String>> for Pairs {
    fn from(members: &BTreeMap<String, String>) -> Self {
        let mut pairs = Self::default();
        for (key, value) in members {
            let start = pairs.text.len();
            pairs.text.extend([key.as_str(), value]);
            pairs.bounds.push([start, start + key.len(), pairs.text.len()]);
        }
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::json::{Value, parse};

    #[test]
    fn what_it_takes_the_parser_reads_alike() {
        let pieces = [r#""a":"é\n""#, r#""b" : """#, r#""\u0061":"""#, r#""c":1"#, ",", " ", "\""];
        let mut taken = 0;
        for choice in 0..pieces.len().pow(4) {
            let piece = |place| pieces[choice / pieces.len().pow(place) % pieces.len()];
            let text = format!("{{{}}}", [0, 1, 2, 3].map(piece).concat());
            let Some(pairs) = Pairs::read(&mut Cursor { text: &text, at: 0 }) else { continue };
            let parsed = parse(&text).unwrap();
            for key in ["a", "b", "c", ""] {
                assert_eq!(pairs.get(key), parsed.get(key).and_then(Value::as_str), "{text}");
            }
            taken += 1;
        }
        // Either of the first two pieces alone, or both in order, with spaces in any place.
        assert_eq!(taken, 4 + 4 + 4);
    }
}
