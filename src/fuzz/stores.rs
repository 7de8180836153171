//! JSON, the keyring, the policy, the vault and its envelopes.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::{accepted, altered};
use crate::crypto::Key;
use crate::escape::is_invisible;
use crate::format::json::{Pairs, Value};
use crate::format::{json as ours, text};
use crate::policy::Policy;
use crate::store::keyring::Keyring;
use crate::store::vault::Contents;
use crate::store::vault::format::{self, Stored};

/// The key of the corpus's sealed vault. It is given directly, since deriving one is slow.
static KEY: LazyLock<Key> = LazyLock::new(|| Key::from_bytes([7; 32]));
const SEALED: &[u8] = include_bytes!("../../fuzz/corpus/vault/sealed");

/// What parses is written in a form that is safe on a terminal, and reads back the same.
pub fn json(bytes: &[u8]) -> bool {
    let Some(value) = accepted(ours::parse_bytes(bytes)) else { return false };
    assert!(!value.to_string().contains(is_invisible));
    for text in [value.to_string(), ours::pretty(&value)] {
        assert_eq!(ours::parse(&text).unwrap(), value);
    }
    assert_eq!(ours::convert::<Value>(&value).unwrap(), value);
    true
}

/// A rewrite keeps every grant, and no key in it accepts the signature that fits weak keys.
pub fn keyring(bytes: &[u8]) -> bool {
    let Some(keyring) = accepted(Keyring::parse(bytes)) else { return false };
    assert!(Keyring::parse(keyring.to_text().as_bytes()).unwrap() == keyring);
    let neutral = std::array::from_fn(|at| u8::from(at == 0));
    assert!(!keyring.knows_signer(bytes, &neutral));
    true
}

/// A rewrite keeps every right, and every field that we do not know.
pub fn policy(bytes: &[u8]) -> bool {
    let Some(policy) = accepted(Policy::parse(bytes)) else { return false };
    let again = Policy::parse(ours::pretty(&policy.whole()).as_bytes()).unwrap();
    assert_eq!(again.whole(), policy.whole());
    let original = ours::parse(&text::decode(bytes).unwrap()).unwrap();
    let entry = |file: &Value| file.at("registered_binaries.0").cloned().map(Value::into_object);
    let rewritten = policy.whole().into();
    for (key, value) in entry(&original).unwrap_or_default() {
        assert!(value == Value::Null || entry(&rewritten).unwrap().get(&key) == Some(&value));
    }
    for (key, value) in original.into_object() {
        assert!(key == "registered_binaries" || rewritten.get(&key) == Some(&value));
    }
    true
}

/// A rewrite keeps everything, a survey finds what an outline has, and only the sealed vault's own
/// contents pass under its key.
pub fn vault(bytes: &[u8]) -> bool {
    let mut listed = BTreeMap::new();
    let mut list = |name, facts| drop(listed.insert(name, facts));
    let state = accepted(Stored::survey(bytes, &mut list));
    let outline = accepted(Stored::outline(bytes)).map(|Contents { entries, state, .. }| {
        (
            entries.into_iter().map(|(name, entry)| (name, Pairs::from(&entry.metadata))).collect(),
            state,
        )
    });
    assert!(state.map(|state| (listed, state)) == outline);
    let Some(stored) = accepted(Stored::parse(bytes)) else { return false };
    let rewritten = format::seal_and_write(&KEY, &stored.contents).unwrap();
    assert!(Stored::parse(rewritten.as_bytes()).unwrap().contents == stored.contents);
    let Some(contents) = accepted(stored.authenticate(&KEY)) else { return false };
    assert!(contents == Stored::parse(SEALED).unwrap().contents);
    true
}

/// Nothing opens but what was sealed: unaltered, whole, and with its own associated data.
pub fn envelope(bytes: &[u8]) -> bool {
    let (associated, value) = bytes.split_at(bytes.len() / 3);
    let sealed = KEY.seal(value, associated).unwrap();
    assert_eq!(KEY.open(&sealed, associated).unwrap().expose(), value);
    assert!(KEY.open(&sealed, &altered(associated)).is_none());
    for forged in [&altered(&sealed), &sealed[..sealed.len() - 1], &sealed[1..], bytes] {
        assert!(KEY.open(forged, associated).is_none());
    }
    true
}

/// Quoting what was read gives it back, and neither line ends nor UTF-16 change it.
pub fn dotenv(bytes: &[u8]) -> bool {
    let read = |bytes: &[u8]| {
        let all = accepted(crate::format::dotenv::parse(bytes))?;
        Some(Vec::from_iter(all.into_iter().map(|one| (one.name, one.value))))
    };
    let Some(all) = read(bytes) else { return false };
    let source = text::decode(bytes).unwrap().replace("\r\n", "\n").replace(['\r', '\n'], "\r\n");
    let units = [0xfeff].into_iter().chain(source.encode_utf16());
    assert_eq!(read(&Vec::from_iter(units.flat_map(u16::to_le_bytes))).unwrap(), all);
    for value in all.into_iter().filter_map(|(_, value)| value) {
        let quoted = value.replace('\\', r"\\").replace('"', "\\\"").replace('\r', r"\r");
        assert_eq!(
            read(format!("A=\"{quoted}\"").as_bytes()).unwrap(),
            [("A".into(), Some(value))]
        );
    }
    true
}
