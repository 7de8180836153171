//! Outside text, made safe to show. Even the failure type needs this, so it stands below it.

use std::fmt::Write;

/// Whether a character can move the cursor or reorder text. No name or key may hold one.
pub fn is_deceptive(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

/// Whether a character is deceptive or shows as nothing: Unicode's format characters, those that
/// are ignorable by default, and the thin and blank ones.
pub fn is_invisible(c: char) -> bool {
    is_deceptive(c)
        || matches!(
            u32::from(c),
            0xad | 0x34f | 0x600..=0x605 | 0x6dd | 0x70f | 0x890..=0x891 | 0x8e2
                | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180f | 0x2000..=0x200f
                | 0x2060..=0x206f | 0x2800 | 0x3164 | 0xfe00..=0xfe0f | 0xffa0 | 0xfff0..=0xfffc
                | 0x110bd | 0x110cd | 0x13430..=0x1343f | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a
                | 0xe0000..=0xe0fff
        )
}

/// Makes outside text safe to show on one line. Escaping twice changes nothing.
pub fn escape(text: impl Into<String>) -> String {
    let text = text.into();
    if text.chars().all(|c| matches!(c, ' '..='~') || !is_invisible(c)) {
        return text;
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_invisible(c) {
            let _ = write!(safe, "{}", c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_what_could_fool_a_reader() {
        let escaped = escape("a\x1b[2J\n\u{202e}é\u{9b}");
        assert_eq!(escaped, r"a\u{1b}[2J\n\u{202e}é\u{9b}");
        assert_eq!(escape(&escaped), escaped);
    }
}
