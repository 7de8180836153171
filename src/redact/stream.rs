//! Redaction of a stream. It gives the same bytes however the stream is split, keeps its length,
//! and holds back only what could begin a copy.

use std::io::{self, Read};

use super::Redactor;
use super::search::LOOK_BEHIND;

pub struct Redacting<'a, R> {
    redactor: &'a Redactor,
    source: R,
    /// As it came: the last few bytes that were passed on, and then those that are held back.
    kept: Vec<u8>,
    passed: usize,
    /// How many of the held bytes belong to a copy that began before them.
    masked: usize,
    is_text: bool,
    has_ended: bool,
    buffer: Vec<u8>,
    /// The most to read next. It grows with the stream, so a small one costs little to wipe.
    room: usize,
    pub has_found: bool,
}

/// With less, a fast stream takes more system calls. With more, it outgrows the processor's cache.
const MOST_ROOM: usize = 512 << 10;

impl<'a, R: Read> Redacting<'a, R> {
    pub fn new(redactor: &'a Redactor, source: R, is_text: bool) -> Self {
        let (kept, buffer) = Default::default();
        Self {
            redactor,
            source,
            kept,
            passed: 0,
            masked: 0,
            is_text,
            has_ended: false,
            buffer,
            room: 4 << 10,
            has_found: false,
        }
    }

    /// What one read of the source sets free, which may be nothing. `None` after the end.
    pub fn next(&mut self) -> io::Result<Option<&[u8]>> {
        if self.has_ended {
            return Ok(None);
        }
        let (from, old) = (self.passed, self.kept.len());
        self.buffer.resize(self.buffer.len().max(old + self.room), 0);
        self.buffer[..old].copy_from_slice(&self.kept);
        let new = self.source.read(&mut self.buffer[old..old + self.room])?;
        self.has_ended = new == 0;
        if new == self.room {
            self.room = MOST_ROOM.min(new * 4);
        }

        let (text, patterns) = (&mut self.buffer[..old + new], &self.redactor.0);
        let end_of_words = if self.is_text { patterns.end_of_words(text) } else { 0 };
        let found = patterns.search(text, from, end_of_words, self.has_ended);
        let free = found.undecided;
        self.is_text &= end_of_words >= free;
        self.passed = free.min(LOOK_BEHIND);
        self.kept = text[free - self.passed..].to_vec();

        self.has_found |= !found.spans.is_empty();
        let carried = from..from + std::mem::take(&mut self.masked);
        for span in found.spans.into_iter().filter(|span| span.start < free).chain([carried]) {
            self.masked = self.masked.max(span.end.saturating_sub(free));
            text[span].fill(b'*');
        }
        Ok(Some(&text[from..free]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::encoding;
    use crate::fuzz::redaction;

    /// Texts are pieced together from copies, halves of copies and escapes, under random layers.
    #[test]
    fn any_split_gives_what_the_slow_search_gives_on_the_whole() {
        let mut state = 1u64;
        let mut below = |bound: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % bound
        };
        let mut with_copies = 0;
        for round in 0..200 {
            let key =
                ["sk/é+ \"%41\\n>>>???~key", "abababababab", "cat", "sk-0123456789"][round % 4];
            let base64 = encoding::base64(format!("{}{key}", &"u:"[..round % 3]).as_bytes());
            let mut text = String::new();
            for _ in 0..4 {
                let wrapped = format!("{}\r\n{}", &base64[..3], &base64[3..]);
                let pieces =
                    [key, &key[..2], &base64, &wrapped, " ", "\n", "%", "\\", "%2", "x", "\0", "é"];
                let mut piece = pieces[below(pieces.len())].to_owned();
                for _ in 0..below(3) {
                    let (is_json, rarity) = (below(2) == 0, 1 + below(8));
                    let mut escape =
                        |c: char| match (below(rarity) == 0 || "%\\".contains(c), is_json) {
                            (false, _) => c.to_string(),
                            (true, true) => format!("\\u{:04x}", u32::from(c)),
                            (true, false) => {
                                encoding::percent_encode(c.to_string().as_bytes(), |_| false)
                            }
                        };
                    piece = piece.chars().map(&mut escape).collect();
                }
                text += &piece;
            }
            with_copies += usize::from(redaction(format!("{key}\u{1}{text}").as_bytes()));
        }
        assert!(with_copies > 100, "{with_copies}");
    }

    #[test]
    fn only_what_could_begin_a_copy_is_held_back() {
        let mut redactor = Redactor::default();
        redactor.add(b"sk-0123456789");
        for (text, free) in
            [("data: s\n\n", "data: s\n\n"), ("c\n\n", "c\n\n"), ("a sk-01", "a "), ("a%7", "a")]
        {
            let mut stream = Redacting::new(&redactor, text.as_bytes(), true);
            assert_eq!(stream.next().unwrap().unwrap(), free.as_bytes());
        }
    }
}
