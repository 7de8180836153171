//! The search for patterns. Nothing is decoded but around a candidate, and the time is linear.
//!
//! It looks at four bytes in every stretch that a copy would cover, which finds a literal copy and
//! rules out most other text. Any other copy has a first escape or line break, which `memchr`
//! finds in what is left, with a literal start before it.

use std::ops::Range;

use super::SHORTEST;
use super::escapes::{Escape, Layer, READINGS, Text};
use crate::crypto::Secret;

const GRAM: usize = 4;
/// How far before a word its boundary may begin, as in `\u0020`.
pub const LOOK_BEHIND: usize = 6;
/// All that escapes and line breaks are made of.
const OF_ESCAPES: &[u8] = b"%\\\r\n\"/nrtu0123456789abcdefABCDEF";

pub struct Pattern {
    pub bytes: Secret,
    /// It counts only between boundaries of words.
    pub is_word: bool,
    /// Mail and PEM break base64 into lines.
    pub may_wrap: bool,
}

#[derive(Default)]
pub struct Patterns {
    all: Vec<Pattern>,
    firsts: Bits<4>,
    bytes: Bits<4>,
    /// Whether each byte can be part of a copy in any form. A table, since it is read the most.
    alphabet: Vec<bool>,
    is_beyond_ascii: bool,
    /// The hashes of every four bytes in a row.
    grams: Box<Bits<1024>>,
}

pub struct Found {
    pub spans: Vec<Range<usize>>,
    /// Where the earliest copy begins that the rest of the text may yet complete.
    pub undecided: usize,
}

struct Search<'a> {
    patterns: &'a Patterns,
    text: Text<'a>,
    end_of_words: usize,
    found: Found,
}

enum Match {
    EndsAt(usize),
    Undecided,
    No,
}

impl Patterns {
    pub fn add(&mut self, pattern: Pattern) {
        let bytes = pattern.bytes.expose();
        if bytes.is_empty() || self.has(bytes) {
            return;
        }
        self.firsts.insert(bytes[0].into());
        bytes.iter().for_each(|&byte| self.bytes.insert(byte.into()));
        self.is_beyond_ascii |= !bytes.is_ascii();
        self.alphabet.resize(256, false);
        bytes.iter().chain(OF_ESCAPES).for_each(|&byte| self.alphabet[usize::from(byte)] = true);
        bytes.windows(GRAM).for_each(|gram| self.grams.insert(hash(gram)));
        self.all.push(pattern);
    }

    pub fn has(&self, bytes: &[u8]) -> bool {
        self.all.iter().any(|known| known.bytes.expose() == bytes)
    }

    /// Where the first byte is that no text has. From there on, no word is looked for.
    pub fn end_of_words(&self, text: &[u8]) -> usize {
        let is_binary = |byte: &u8| matches!(byte, 0..=8 | 14..=26 | 28..=31);
        match self.all.iter().any(|pattern| pattern.is_word) {
            true => text.iter().position(is_binary).unwrap_or(text.len()),
            false => 0,
        }
    }

    /// Finds the copies that begin at `from` or later.
    pub fn search(&self, bytes: &[u8], from: usize, end_of_words: usize, is_whole: bool) -> Found {
        let found = Found { spans: Vec::new(), undecided: bytes.len() };
        let mut search =
            Search { patterns: self, text: Text { bytes, is_whole }, end_of_words, found };
        if let Some(longest) = self.lengths(|_| true).max() {
            search.try_each(from..end_of_words);
            search.sample(from, longest);
            if !is_whole {
                search.try_each(bytes.len().saturating_sub(longest + 1).max(from)..bytes.len());
            }
        }
        search.found
    }

    fn lengths(&self, counts: fn(&&Pattern) -> bool) -> impl Iterator<Item = usize> {
        self.all.iter().filter(counts).map(|pattern| pattern.bytes.expose().len())
    }
}

impl Search<'_> {
    fn sample(&mut self, from: usize, longest: usize) {
        let shortest = self.patterns.lengths(|pattern| !pattern.is_word).min();
        let (Some(shortest), Some(alphabet)) =
            (shortest, self.patterns.alphabet.first_chunk::<256>())
        else {
            return;
        };
        let (bytes, stride) = (self.text.bytes, shortest - GRAM + 1);
        let has = |byte: &u8| alphabet[usize::from(*byte)];
        let has_all = |[a, b, c, d]: &[u8; GRAM]| has(a) & has(b) & has(c) & has(d);
        let is_possible = |at: usize| bytes.get(at..)?.first_chunk().map(has_all);
        let mut at = from + stride - 1;
        loop {
            while is_possible(at) == Some(false) {
                at = self.past_binary(at + 1, shortest) + stride - 1;
            }
            let (start, first) = (at + 1 - stride, at);
            while is_possible(at) == Some(true) {
                if self.patterns.grams.contains(hash(&bytes[at..])) {
                    self.try_each(at + 1 - stride..at + 1);
                }
                at += stride;
            }
            if is_possible(at).is_none() {
                return self.escaped(start..bytes.len().min(at + GRAM - 1), longest);
            }
            // In most text, the bytes that a copy could have come in runs too short for one.
            let before = bytes[start..first].iter().rev().take_while(|byte| has(byte)).count();
            if at > first + stride || bytes[first..].iter().take(shortest - before).all(has) {
                self.escaped(first - before..at + GRAM - 1, longest);
            }
        }
    }

    /// The next start that a byte beyond ASCII does not rule out. Most of a binary text goes by
    /// here, at one test of eight bytes for each stretch.
    fn past_binary(&self, start: usize, shortest: usize) -> usize {
        let foreign = if self.patterns.is_beyond_ascii { 0 } else { 0x8080_8080_8080_8080 };
        let (bytes, lead) = (self.text.bytes, shortest - SHORTEST);
        let mut rest = bytes.get(start + lead..).unwrap_or_default();
        let (whole, stride) = (rest.len(), lead + 1);
        // One comparison stands for both checks of the bounds.
        while rest.len() >= stride.max(SHORTEST)
            && rest.first_chunk().is_some_and(|word| u64::from_ne_bytes(*word) & foreign != 0)
        {
            rest = &rest[stride..];
        }
        start + whole - rest.len()
    }

    fn escaped(&mut self, Range { start: from, end }: Range<usize>, longest: usize) {
        let (bytes, mut tried) = (self.text.bytes, from);
        for found in memchr::memchr3_iter(b'%', b'\\', b'\n', &bytes[from..end]) {
            let (mut at, end) = (from + found, from + found + 1);
            if !self.may_be_inside(at) {
                continue;
            }
            if at > from && bytes[at - 1] == b'\r' {
                at -= 1;
            }
            let is_long = at >= GRAM && self.patterns.grams.contains(hash(&bytes[at - GRAM..at]));
            let start = at.saturating_sub(if is_long { longest } else { GRAM - 1 }).max(from);
            // A long reach may go back over what a short one has passed by.
            self.try_each(start.max(tried)..end);
            if is_long || start <= tried {
                tried = end;
            }
        }
    }

    /// Whether a copy could have the escape or the line break that begins here.
    fn may_be_inside(&self, at: usize) -> bool {
        let Some(layer) = Layer::of_lead(self.text.bytes[at]) else { return true };
        let rest = &self.text.bytes[at + 1..];
        match layer.decode(rest) {
            Escape::Whole(unit) => {
                let byte = unit.as_bytes()[0];
                self.patterns.bytes.contains(byte.into()) || is_special(byte)
            }
            Escape::Unfinished => true,
            // Its own digits may be escaped.
            Escape::Invalid => rest.iter().take(11).any(|&byte| Layer::of_lead(byte).is_some()),
        }
    }

    fn try_each(&mut self, starts: Range<usize>) {
        for start in starts {
            if self.may_begin(start) {
                self.patterns.all.iter().for_each(|pattern| self.try_pattern(pattern, start));
            }
        }
    }

    fn may_begin(&self, start: usize) -> bool {
        let is_first = |byte: u8| self.patterns.firsts.contains(byte.into());
        let byte = self.text.bytes[start];
        let Some(layer) = Layer::of_lead(byte).filter(|_| !is_first(byte)) else {
            return is_first(byte);
        };
        match layer.decode(&self.text.bytes[start + 1..]) {
            Escape::Whole(unit) => {
                is_first(unit.as_bytes()[0]) || Layer::of_lead(unit.as_bytes()[0]).is_some()
            }
            _ => true,
        }
    }

    fn try_pattern(&mut self, pattern: &Pattern, start: usize) {
        let (rest, wanted) = (&self.text.bytes[start..], pattern.bytes.expose());
        let same = rest.iter().zip(wanted).take_while(|(a, b)| a == b).count();
        let has_escape = rest.iter().take(same + 1).any(|&byte| is_special(byte));
        let differs = same < wanted.len().min(rest.len());
        if (differs && !has_escape) || (pattern.is_word && !self.begins_word(start)) {
            return;
        }
        for layers in &READINGS[..if has_escape { READINGS.len() } else { 1 }] {
            match self.read_as(pattern, start, layers).unwrap_or(Match::Undecided) {
                Match::EndsAt(end) if self.found.spans.last() != Some(&(start..end)) => {
                    self.found.spans.push(start..end);
                }
                Match::Undecided => self.found.undecided = self.found.undecided.min(start),
                _ => {}
            }
        }
    }

    /// `None` if the text runs out first.
    fn read_as(&self, pattern: &Pattern, start: usize, layers: &[Layer]) -> Option<Match> {
        let (mut wanted, mut at) = (pattern.bytes.expose(), start);
        // One line break may stand between two bytes. An empty line ends an event, and so a copy.
        let (mut may_break, mut is_in_break) = (false, false);
        while !wanted.is_empty() {
            let (unit, end) = self.text.read(at, layers)?;
            match unit.as_bytes() {
                unit if !is_in_break && !unit.is_empty() && wanted.starts_with(unit) => {
                    (wanted, may_break) = (&wanted[unit.len()..], pattern.may_wrap);
                }
                b"\r" if may_break => (may_break, is_in_break) = (false, true),
                b"\n" if may_break || is_in_break => (may_break, is_in_break) = (false, false),
                _ => return Some(Match::No),
            }
            at = end;
        }
        if pattern.is_word && self.text.read(at, &[])?.0.as_bytes().iter().any(is_in_word) {
            return Some(Match::No);
        }
        Some(Match::EndsAt(at))
    }

    fn begins_word(&self, start: usize) -> bool {
        start < self.end_of_words
            && match &self.text.bytes[..start] {
                [.., b'%', _, _] | [.., b'\\', _] | [.., b'\\', b'u', _, _, _, _] => true,
                before => !before.last().is_some_and(is_in_word),
            }
    }
}

fn is_special(byte: u8) -> bool {
    matches!(byte, b'%' | b'\\' | b'\r' | b'\n')
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | 0x80..)
}

/// Sixteen bits of four bytes.
fn hash(gram: &[u8]) -> usize {
    let word = gram.first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes));
    (word.wrapping_mul(0x9e37_79b1) >> 16) as usize
}

/// A set of the numbers below 64 times `N`.
struct Bits<const N: usize>([u64; N]);

impl<const N: usize> Bits<N> {
    fn insert(&mut self, number: usize) {
        self.0[number / 64] |= 1 << (number % 64);
    }

    fn contains(&self, number: usize) -> bool {
        self.0[number / 64] >> (number % 64) & 1 == 1
    }
}

impl<const N: usize> Default for Bits<N> {
    fn default() -> Self {
        Self([0; N])
    }
}

#[cfg(any(test, feature = "fuzzing"))]
impl Patterns {
    /// What the search must agree with: every place is tried.
    pub fn search_everywhere(&self, bytes: &[u8]) -> Vec<Range<usize>> {
        let (text, found) =
            (Text { bytes, is_whole: true }, Found { spans: Vec::new(), undecided: 0 });
        let mut search =
            Search { patterns: self, text, end_of_words: self.end_of_words(bytes), found };
        for start in 0..bytes.len() {
            self.all.iter().for_each(|pattern| search.try_pattern(pattern, start));
        }
        search.found.spans
    }
}
