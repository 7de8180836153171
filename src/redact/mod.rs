//! Finds copies of credentials: plain or in base64, under up to two layers of percent or JSON
//! escapes. This stops an API that echoes a key. It cannot stop one that sets out to disguise it.

mod escapes;
mod search;
mod stream;

pub use stream::Redacting;

use std::borrow::Cow;
use std::ops::Range;

use zeroize::Zeroizing;

use self::search::{Pattern, Patterns};
use crate::format::encoding;

/// What services take as the password where the key is the user.
const FILLERS: [&str; 5] = ["", "X", "x", "api_token", "x-oauth-basic"];
const MARK: &[u8] = b"[REDACTED]";

/// Anything shorter would match by chance. A secret that is, counts only as a whole word in text.
pub const SHORTEST: usize = 8;

#[derive(Default)]
pub struct Redactor(Patterns);

impl Redactor {
    pub fn add(&mut self, secret: &[u8]) {
        if secret.is_empty() || self.0.has(secret) {
            return;
        }
        let is_word = secret.len() < SHORTEST;
        let mut add = |bytes: Vec<u8>, may_wrap| {
            self.0.add(Pattern { bytes: bytes.into(), is_word, may_wrap })
        };
        add(secret.to_vec(), false);
        add(secret.iter().map(|&byte| if byte == b' ' { b'+' } else { byte }).collect(), false);
        let mut in_base64 = vec![encoding::base64(secret)];
        // Inside a longer text, the secret's base64 depends on its offset modulo three. The
        // characters at each end that also depend on its neighbours are left out.
        for offset in (0..3).filter(|_| !is_word) {
            let text = encoding::base64(&[&[0; 2][..offset], secret].concat());
            in_base64.push(text[(offset * 8).div_ceil(6)..(offset + secret.len()) * 8 / 6].into());
        }
        for text in in_base64 {
            add(text.replace('+', "-").replace('/', "_").into_bytes(), true);
            add(text.into_bytes(), true);
        }
    }

    /// A key that is a Basic pair in base64 may also come back decoded, or as its secret half.
    pub fn add_key(&mut self, key: &str) {
        self.add(key.as_bytes());
        let encoded = key.strip_prefix("Basic ").unwrap_or(key);
        let pair =
            encoding::from_any_base64(encoded).and_then(|bytes| String::from_utf8(bytes).ok());
        let pair = pair.filter(|pair| !pair.contains(char::is_control)).map(Zeroizing::new);
        if let Some(pair) = pair
            && let Some((user, password)) = pair.split_once(':')
        {
            let is_filler = FILLERS.contains(&password);
            self.add(pair.as_bytes());
            self.add(if is_filler { user } else { password }.as_bytes());
        }
    }

    pub fn finds(&self, text: &[u8]) -> bool {
        !self.spans(text).is_empty()
    }

    /// Puts a mark in the place of each copy. The text is borrowed if it has none.
    pub fn bytes<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        let mut spans = self.spans(text);
        if spans.is_empty() {
            return text.into();
        }
        spans.sort_unstable_by_key(|span| span.start);
        let (mut clean, mut done) = (Vec::with_capacity(text.len()), 0);
        for span in spans {
            if span.start >= done {
                clean.extend_from_slice(&text[done..span.start]);
                clean.extend_from_slice(MARK);
            }
            done = done.max(span.end);
        }
        clean.extend_from_slice(&text[done..]);
        clean.into()
    }

    pub fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.bytes(text.as_bytes())).into_owned()
    }

    /// Overwrites each copy with `*`, and returns whether there was one.
    pub fn mask(&self, text: &mut [u8]) -> bool {
        let spans = self.spans(text);
        spans.iter().for_each(|span| text[span.clone()].fill(b'*'));
        !spans.is_empty()
    }

    /// The same as [`Self::mask`], without any shortcut.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn mask_slowly(&self, text: &mut [u8]) {
        self.0.search_everywhere(text).into_iter().for_each(|span| text[span].fill(b'*'));
    }

    fn spans(&self, text: &[u8]) -> Vec<Range<usize>> {
        self.0.search(text, 0, self.0.end_of_words(text), true).spans
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "sk/é+ \"%41\\n>>>???~key";

    fn redactor() -> Redactor {
        let mut redactor = Redactor::default();
        redactor.add(KEY.as_bytes());
        redactor
    }

    #[test]
    fn finds_each_form_under_any_two_layers() {
        let layers: [fn(&str) -> String; 5] = [
            str::to_owned,
            |text| encoding::percent_encode(text.as_bytes(), |byte| byte.is_ascii_alphanumeric()),
            |text| text.bytes().map(|byte| format!("%{byte:02x}")).collect(),
            |text| text.replace('\\', r"\\").replace('"', "\\\"").replace('/', r"\/"),
            |text| text.encode_utf16().map(|unit| format!("\\u{unit:04X}")).collect(),
        ];
        for form in [KEY.to_owned(), KEY.replace(' ', "+"), encoding::base64(KEY.as_bytes())] {
            for (inner, outer) in layers.iter().flat_map(|a| layers.iter().map(move |b| (a, b))) {
                let text = format!("<{0}{0}>", outer(&inner(&form)));
                assert_eq!(redactor().text(&text), "<[REDACTED][REDACTED]>", "{text}");
            }
        }
    }

    #[test]
    fn finds_the_key_inside_longer_base64_at_every_offset() {
        for prefix in ["", "u", "u:", "Bearer "] {
            let text = encoding::base64(format!("{prefix}{KEY} and more").as_bytes());
            for text in [text.replace('+', "-").replace('/', "_"), text] {
                let kept = redactor().text(&text).replace("[REDACTED]", "").len();
                assert!(text.len() - kept >= KEY.len() * 4 / 3 - 1, "{text}");
            }
        }
    }

    #[test]
    fn finds_base64_that_is_broken_into_lines() {
        let mut text = encoding::base64(KEY.as_bytes()) + "\n";
        text.insert_str(10, "\r\n");
        assert_eq!(redactor().text(&text), "[REDACTED]\n");
        assert_eq!(redactor().text(&text.escape_default().to_string()), r"[REDACTED]\n");
    }

    /// The search takes strides over what cannot hold a copy, so each alignment is a case.
    #[test]
    fn finds_a_copy_at_every_offset_in_binary_and_in_short_words() {
        for key in ["sk-01234", "sk-0123456789/abcdefghij", "clé-0123456789/abcdefghij"] {
            let mut redactor = Redactor::default();
            redactor.add(key.as_bytes());
            let copies = [key.into(), key.replace('4', "%34"), key.replace('-', r"\u002d")];
            for filler in [&b"\xff"[..], b"\x80\x00", b"!", b"0123 "] {
                for (copy, offset) in copies.iter().flat_map(|it| (0..70).map(move |at| (it, at))) {
                    let around = &filler.repeat(offset)[..offset];
                    let clean =
                        redactor.bytes(&[around, copy.as_bytes(), around].concat()).to_vec();
                    assert_eq!(clean, [around, MARK, around].concat(), "{copy} at {offset}");
                }
            }
        }
    }

    #[test]
    fn leaves_other_text_alone() {
        let text = r#"{"a":"100% \u00e9 \ud83d %4 \"sk/\""} \"#;
        assert_eq!(redactor().text(text), text);
    }

    #[test]
    fn a_short_secret_counts_only_as_a_whole_word_in_text() {
        let mut redactor = Redactor::default();
        redactor.add(b"cat");
        let text = r#"cat, cats, scat, a%20cat, "\ncat", %63at, Y2F0"#;
        let clean =
            r#"[REDACTED], cats, scat, a%20[REDACTED], "\n[REDACTED]", [REDACTED], [REDACTED]"#;
        assert_eq!(redactor.text(text), clean);
        assert!(!redactor.finds(b"\x89PNG\r\n\x1a cat "));
    }
}
