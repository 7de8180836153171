//! The vault as a file: its two layouts, and the seal over everything in it.

use std::collections::BTreeMap;

use miniserde::Serialize;

use super::contents::{Contents, Entries, Entry, Metadata, VERIFICATION};
use super::state::{self, State};
use super::tampered;
use crate::crypto::Key;
use crate::error::{Class, Error, Result};
use crate::format::json::{self, Cursor, Field, Object, Pairs, Table, Value};
use crate::format::{encoding, text};

const SEAL_LABEL: &[u8] = b"aileron-vault-seal";

type Envelope = fn(&Field) -> Result<Vec<u8>>;

/// A file that parsed. Nothing in it is authenticated yet.
pub struct Stored {
    pub contents: Contents,
    pub seal: Option<Vec<u8>>,
    /// What `contents.state` was read from.
    state_entry: Option<Entry>,
}

/// It is read field by field instead: there are two layouts, and no unknown key may pass.
#[derive(Serialize)]
struct Written<'a> {
    version: u64,
    salt: String,
    verification: String,
    secrets: BTreeMap<&'a str, WrittenEntry<'a>>,
    seal: String,
}

#[derive(Serialize)]
struct WrittenEntry<'a> {
    metadata: &'a Metadata,
    ciphertext: String,
}

impl Stored {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::parse_with(bytes, json::parse, base64)
    }

    /// The names and metadata, with empty envelopes: decoding them would be much of a listing.
    pub fn outline(bytes: &[u8]) -> Result<Contents> {
        Ok(Self::parse_with(bytes, json::parse, no_envelope)?.contents)
    }

    /// The same, with one entry at a time, in any order. After an error, forget what was visited.
    pub fn survey(bytes: &[u8], visit: &mut dyn FnMut(String, Pairs)) -> Result<State> {
        // Any other entry is left for the reader that names each fault.
        let mut sieve = |name: &str, json: &mut Cursor| {
            let metadata = usual_entry(json).filter(|_| name != state::ENTRY)?;
            // With the entry, its metadata and its ciphertext.
            let values = metadata.count() + 3;
            visit(name.into(), metadata);
            Some(values)
        };
        let parse = |text: &str| json::parse_sifting(text, &mut sieve);
        let Contents { entries, state, .. } = Self::parse_with(bytes, parse, no_envelope)?.contents;
        entries.into_iter().for_each(|(name, entry)| visit(name, Pairs::from(&entry.metadata)));
        Ok(state)
    }

    fn parse_with(
        bytes: &[u8],
        parse: impl FnOnce(&str) -> Result<Value>,
        envelope: Envelope,
    ) -> Result<Self> {
        let damaged = |cause: Error| tampered(&format!("the file is damaged: {}", cause.message()));
        let value = text::view(bytes).and_then(|text| parse(&text)).map_err(damaged)?;
        let root = Table::root(&value).map_err(damaged)?;
        let unknown = |version| {
            Error::invalid(format!(
                "the vault has a format version {version} that is not known here"
            ))
            .advise("A newer aileron is needed to open it.")
        };
        let version = match root.get("version").integer().map_err(damaged)? {
            0 => return Err(tampered("the file is damaged: there is no version 0")),
            known @ (1 | 2) => known,
            later => return Err(unknown(later)),
        };
        let stored = Self::from_value(value, envelope).map_err(damaged)?;
        match (stored.contents.state.format_version() == version, &stored.seal) {
            (true, _) => Ok(stored),
            // Another implementation may have a version 2 of its own.
            (false, None) => Err(unknown(version)),
            (false, Some(_)) => Err(tampered("its version does not fit its contents")),
        }
    }

    fn from_value(value: Value, envelope: Envelope) -> Result<Self> {
        let root = Table::root(&value)?;
        // A field that the seal does not cover would be an edit that goes unseen.
        root.refuse_unknown(&["version", "salt", "verification", "secrets", "seal"])?;
        let (seal, salt) = (root.get("seal").optional(base64)?, root.get("salt"));
        let salt = base64(&salt)?.try_into().map_err(|_| salt.invalid("must be 16 bytes"))?;
        let verification = base64(&root.get("verification"))?;
        root.get("secrets").table_or_empty()?;

        // The strings are moved out of the parsed file. Copying them would be a third of a listing.
        let secrets = "secrets".into();
        let read = |(name, value): (String, Value)| {
            let table = Field::taken(&secrets, &name, &value).table()?;
            if seal.is_none() && table.object().get("value").is_some() {
                return go_entry(&table).map(|entry| (name, entry));
            }
            table.refuse_unknown(&["metadata", "ciphertext"])?;
            table
                .get("metadata")
                .table_or_empty()?
                .entries()
                .try_for_each(|(_, v)| v.str().map(drop))?;
            let envelope = envelope(&table.get("ciphertext"))?;
            let metadata = member(value, "metadata").into_iter();
            let metadata = metadata.map(|(key, text)| (key, text.into_text())).collect();
            Ok((name, Entry { metadata, envelope }))
        };
        let mut entries: Entries =
            member(value, "secrets").into_iter().map(read).collect::<Result<_>>()?;
        let state_entry = entries.remove(state::ENTRY);
        let state = state_entry.as_ref().map(State::read).transpose()?.unwrap_or_default();
        Ok(Self { contents: Contents { salt, verification, entries, state }, seal, state_entry })
    }

    /// The seal covers every envelope, so the entries need not be opened to be trusted.
    pub fn authenticate(self, key: &Key) -> Result<Contents> {
        self.check_key(key)?;
        let seal = self.required_seal()?;
        let opens_to = |envelope: &[u8], associated: &[u8], expected: &[u8]| {
            key.open(envelope, associated).is_some_and(|value| value.expose() == expected)
        };
        let entries = all_entries(&self.contents, self.state_entry.as_ref());
        let intact = opens_to(seal, &sealed_bytes(&self.contents, &entries), b"")
            && opens_to(&self.contents.verification, b"", VERIFICATION);
        if !intact {
            return Err(tampered("the file was changed without the passphrase"));
        }
        Ok(self.contents)
    }

    pub fn required_seal(&self) -> Result<&[u8]> {
        let why = "the vault has no seal: another implementation wrote it, or the seal was removed";
        self.seal.as_deref().ok_or_else(|| {
            Error::new(Class::VaultUnsealed, why)
                .advise("Review and seal it with: aileron vault adopt")
        })
    }

    /// A key is wrong if nothing opens with it. If anything does, a failure is the file's fault.
    pub fn check_key(&self, key: &Key) -> Result<()> {
        let Contents { verification, entries, .. } = &self.contents;
        let mut envelopes = [verification].into_iter().chain(entries.values().map(|e| &e.envelope));
        if envelopes.any(|envelope| key.open(envelope, b"").is_some()) {
            return Ok(());
        }
        Err(Error::new(Class::WrongPassphrase, "incorrect passphrase").advise(
            "Try again. A passphrase file counts byte for byte, except for its last line ends.",
        ))
    }
}

pub fn seal_and_write(key: &Key, contents: &Contents) -> Result<String> {
    let state_entry = contents.state.entry(key)?;
    let entries = all_entries(contents, state_entry.as_ref());
    let written = entries.iter().map(|(&name, entry)| {
        let ciphertext = encoding::base64(&entry.envelope);
        (name, WrittenEntry { metadata: &entry.metadata, ciphertext })
    });
    Ok(json::pretty(&Written {
        version: contents.state.format_version(),
        salt: encoding::base64(&contents.salt),
        verification: encoding::base64(&contents.verification),
        secrets: written.collect(),
        seal: encoding::base64(&key.seal(b"", &sealed_bytes(contents, &entries))?),
    }))
}

/// The entries as the file has them.
fn all_entries<'a>(
    contents: &'a Contents,
    state: Option<&'a Entry>,
) -> BTreeMap<&'a str, &'a Entry> {
    let entries = contents.entries.iter().map(|(name, entry)| (name.as_str(), entry));
    entries.chain(state.map(|entry| (state::ENTRY, entry))).collect()
}

/// The seal's associated data. Each string follows its length and each list its count, so no two
/// vaults have the same encoding.
fn sealed_bytes(contents: &Contents, entries: &BTreeMap<&str, &Entry>) -> Vec<u8> {
    fn number(out: &mut Vec<u8>, number: usize) {
        out.extend((number as u64).to_be_bytes());
    }
    fn string(out: &mut Vec<u8>, bytes: &[u8]) {
        number(out, bytes.len());
        out.extend(bytes);
    }

    let mut out = Vec::new();
    string(&mut out, SEAL_LABEL);
    out.extend(contents.state.format_version().to_be_bytes());
    string(&mut out, &contents.salt);
    string(&mut out, &contents.verification);
    number(&mut out, entries.len());
    for (name, entry) in entries {
        string(&mut out, name.as_bytes());
        number(&mut out, entry.metadata.len());
        for (key, value) in &entry.metadata {
            string(&mut out, key.as_bytes());
            string(&mut out, value.as_bytes());
        }
        string(&mut out, &entry.envelope);
    }
    out
}

/// The metadata of one that is sound, and just as we write it.
fn usual_entry(json: &mut Cursor) -> Option<Pairs> {
    json.mark(b'{')?;
    json.plain_key().filter(|&key| key == "metadata")?;
    let metadata = Pairs::read(json)?;
    json.mark(b',')?;
    json.plain_key().filter(|&key| key == "ciphertext")?;
    json.plain_string()?;
    json.mark(b'}').map(|()| metadata)
}

fn member(value: Value, key: &str) -> Object {
    value.into_object().remove(key).map(Value::into_object).unwrap_or_default()
}

/// The layout that the Go implementation writes.
fn go_entry(table: &Table) -> Result<Entry> {
    table.refuse_unknown(&["metadata", "value"])?;
    let fields = table.get("metadata").table_or_empty()?;
    fields.refuse_unknown(&["Type", "Environment", "Labels"])?;
    let mut metadata = strings(&fields.get("Labels"))?;
    for (theirs, ours) in [("Type", "kind"), ("Environment", "environment")] {
        let Some(value) = fields.get(theirs).optional(Field::string)?.filter(|v| !v.is_empty())
        else {
            continue;
        };
        // A label of the same name steps aside instead of being lost.
        let (mut key, mut displaced) = (ours.to_owned(), Some(value));
        while let Some(value) = displaced {
            displaced = metadata.insert(key.clone(), value);
            key.insert_str(0, "label.");
        }
    }
    metadata.entry("encrypted".to_owned()).or_insert_with(|| "true".to_owned());
    Ok(Entry { metadata, envelope: base64(&table.get("value"))? })
}

fn strings(field: &Field) -> Result<Metadata> {
    let table = field.table_or_empty()?;
    table.entries().map(|(key, value)| Ok((key.to_owned(), value.string()?))).collect()
}

fn no_envelope(field: &Field) -> Result<Vec<u8>> {
    field.str().map(|_| Vec::new())
}

fn base64(field: &Field) -> Result<Vec<u8>> {
    encoding::from_base64(field.str()?).ok_or_else(|| field.invalid("is not base64"))
}
