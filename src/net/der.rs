//! As much DER (X.690) as it takes to write a certificate, and to find its parts.

use crate::format::time::Timestamp;

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const OCTETS: u8 = 0x04;
pub const OID: u8 = 0x06;
pub const UTF8: u8 = 0x0c;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;

/// For contents under 64 KiB.
pub fn value(tag: u8, contents: &[u8]) -> Vec<u8> {
    let [.., high, low] = contents.len().to_be_bytes();
    let length = match contents.len() {
        0..0x80 => vec![low],
        0x80..0x100 => vec![0x81, low],
        _ => vec![0x82, high, low],
    };
    [&[tag], &length[..], contents].concat()
}

pub fn sequence(members: &[Vec<u8>]) -> Vec<u8> {
    value(SEQUENCE, &members.concat())
}

pub fn bits(unused: u8, bytes: &[u8]) -> Vec<u8> {
    value(0x03, &[&[unused], bytes].concat())
}

/// RFC 5280 wants two digits for the years 1950 to 2049, and four for any other.
pub fn time(time: Timestamp) -> Vec<u8> {
    let digits = time.to_string().replace(['-', ':', 'T'], "");
    if ("1950".."2050").contains(&&digits[..4]) {
        value(0x17, &digits.as_bytes()[2..])
    } else {
        value(0x18, digits.as_bytes())
    }
}

/// The tag and contents of each value in a row, up to the first that is malformed.
pub fn values(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, first], rest) = bytes.split_first_chunk()?;
        let (length, rest) = match first {
            0..=0x7f => (first.into(), rest),
            0x81..=0x83 => {
                let (digits, rest) = rest.split_at_checked((first & 3).into())?;
                (digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit)), rest)
            }
            _ => return None,
        };
        let (contents, rest) = rest.split_at_checked(length)?;
        bytes = rest;
        Some((tag, contents))
    })
}

/// The reverse of [`time`].
pub fn read_time((tag, contents): (u8, &[u8])) -> Option<Timestamp> {
    let text = str::from_utf8(contents).ok()?;
    let century = match tag {
        0x17 if text < "50" => "20",
        0x17 => "19",
        _ => "",
    };
    let mut text =
        Some([century, text].concat()).filter(|all| all.len() == 15 && all.is_ascii())?;
    [(12, ':'), (10, ':'), (8, 'T'), (6, '-'), (4, '-')]
        .into_iter()
        .for_each(|(at, mark)| text.insert(at, mark));
    Timestamp::parse(&text)
}
