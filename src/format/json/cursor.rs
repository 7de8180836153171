//! The tokens of JSON. Errors give a line and a column, and quote no value.

use super::{Number, Value};
use crate::error::{Error, Result};
use crate::format::{encoding, text};

#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub(super) text: &'a str,
    pub(super) at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn string(&mut self) -> Result<String> {
        self.at += 1;
        let start = self.plain_run();
        if self.eat(b'"') {
            return Ok(start.to_owned());
        }
        // Room for the usual few escapes, so that it need not move for each.
        let mut string = String::with_capacity(start.len() + 160);
        string.push_str(start);
        self.finish_string(&mut string)?;
        if string.len() < string.capacity() / 4 {
            string.shrink_to_fit();
        }
        Ok(string)
    }

    /// From where a plain run has ended.
    #[inline(always)]
    fn finish_string(&mut self, string: &mut String) -> Result<()> {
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
        Ok(())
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

    pub(super) fn number(&mut self) -> Result<Value> {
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
    pub(super) fn peek_token(&mut self) -> Option<u8> {
        self.skip(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.rest().first().copied()
    }

    #[inline(always)]
    pub(super) fn eat(&mut self, expected: u8) -> bool {
        let found = self.text.as_bytes().get(self.at) == Some(&expected);
        self.at += usize::from(found);
        found
    }

    pub(super) fn eat_word(&mut self, expected: &str) -> bool {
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

    pub(super) fn error(&self, problem: &str) -> Error {
        let place = text::position(self.text, self.at);
        let ended = if self.rest().is_empty() { ", but the text ends" } else { "" };
        Error::invalid(format!("invalid JSON at {place}: {problem}{ended}"))
    }
}

/// For the reader of a known shape. Each gives `None` if anything else stands there.
impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn mark(&mut self, mark: u8) -> Option<()> {
        (self.peek_token()? == mark).then(|| self.at += 1)
    }

    /// One with no escapes.
    pub fn plain_string(&mut self) -> Option<&'a str> {
        self.mark(b'"')?;
        Some(self.plain_run()).filter(|_| self.eat(b'"'))
    }

    /// With its colon.
    pub fn plain_key(&mut self) -> Option<&'a str> {
        self.plain_string().filter(|_| self.mark(b':').is_some())
    }

    pub(super) fn append_string(&mut self, to: &mut String) -> Option<()> {
        self.mark(b'"')?;
        to.push_str(self.plain_run());
        self.finish_string(to).ok()
    }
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
