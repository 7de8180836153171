//! Archives, manifests, actions, names and Hub entries.

use std::sync::LazyLock;

use super::{accepted, altered};
use crate::crypto::SigningKey;
use crate::format::json::{Object, Value};
use crate::format::{gzip, text, yaml};
use crate::net::{Endpoint, Url, header};
use crate::package::{Action, Definition, Manifest, Name, Release, Selector, archive};
use crate::sandbox::segments;
use crate::store::keyring::{Authority, Keyring};
use crate::store::vault::SecretName;

static SIGNER: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::generate().unwrap());

/// The members survive packing again, and no altered archive gives others. The input is also tried
/// as a bare tar, since a fuzzer cannot guess gzip's checksum.
pub fn archive(bytes: &[u8]) -> bool {
    let unpack = |bytes: &[u8]| accepted(archive::unpack(bytes, ["action.md"]));
    let wrapped = gzip::compress(bytes);
    assert_eq!(gzip::decompress(&wrapped, bytes.len()).unwrap(), bytes);
    let Some(members) = unpack(bytes).or_else(|| unpack(&wrapped)) else { return false };
    let packed = archive::pack(&[("action.md", &members.0[0]), (archive::SIGNATURE, &members.1)]);
    assert_eq!(unpack(&packed).unwrap(), members);
    assert!(unpack(&altered(&packed)).is_none_or(|other| other == members));
    true
}

/// With its data segments joined, a module is as valid as before, and starts with the same memory.
pub fn segments(section: &[u8]) -> bool {
    // One page of memory, exported as `m`, and the start of a data section.
    const BEFORE: &[u8] = b"\0asm\x01\0\0\0\x05\x03\x01\0\x01\x07\x05\x01\x01m\x02\0\x0b";
    let length = [section.len() as u8 | 0x80, (section.len() >> 7) as u8];
    let module = [BEFORE, &length, section].concat();
    let mut joined = module.clone();
    segments::join(&mut joined);
    if joined == module {
        return false;
    }
    let first_memory = |bytes: &[u8]| {
        let module = wasmi::Module::new(&wasmi::Engine::default(), bytes).ok()?;
        let mut store = wasmi::Store::new(module.engine(), ());
        let instance = wasmi::Instance::new(&mut store, &module, &[]).ok();
        Some(instance.map(|it| it.get_memory(&store, "m").unwrap().data(&store).to_vec()))
    };
    assert!(first_memory(&joined) == first_memory(&module));
    assert!(joined.len() <= 15 * module.len());
    true
}

/// What is shown to the user is what is enforced, and lies within the limits.
pub fn manifest(bytes: &[u8]) -> bool {
    let Some(manifest) = accepted(Manifest::parse(bytes)) else { return false };
    assert_eq!(Release::parse(&manifest.release.to_string()).unwrap(), manifest.release);
    for host in &manifest.hosts {
        assert_eq!(&Endpoint::parse(&host.to_string()).unwrap(), host);
        assert_eq!(Url::parse(&format!("https://{host}")).unwrap().endpoint(), host);
    }
    assert!((1..=1024).contains(&manifest.limits.memory_mib));
    assert!((1..=300).contains(&manifest.limits.time.as_secs()));
    if let Some(need) = &manifest.credential {
        assert!(
            need.header().is_none_or(|name| header::is_token(name) && !header::is_reserved(name))
        );
        assert!(need.oauth().is_none_or(|oauth| oauth.token_url.is_private()));
    }
    true
}

/// It names a plain file and its own connectors, and verifies only as it was signed.
pub fn action(bytes: &[u8]) -> bool {
    let Some(action) = accepted(Definition::parse(bytes)) else { return false };
    assert!(!action.name.contains('/') && !action.name.starts_with('.'));
    assert!(action.steps.iter().all(|step| step.requirement < action.requires.len()));
    let needs_nothing = action.inputs.iter().all(|input| !input.required);
    assert_eq!(action.inputs.check(&Object::new()).is_ok(), needs_nothing);

    let (mut keyring, signature) = (Keyring::default(), SIGNER.sign(bytes));
    keyring.trust(action.source.name.authority(), SIGNER.public_key());
    let verifies = |text: Vec<u8>| Action::verify(&keyring, text, &signature, None).is_ok();
    assert!(verifies(bytes.to_vec()) && !verifies(altered(bytes)));
    true
}

/// Each kind of name has one spelling, and none can lead out of its place.
pub fn names(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let stays_inside = |path: &str| path.split('/').all(|part| !matches!(part, "" | "." | ".."));
    let authority =
        accepted(Authority::parse(&text)).inspect(|name| assert_eq!(name.to_string(), text));
    let selector = accepted(Selector::parse(&text)).inspect(|selector| {
        assert_eq!(selector.to_string(), text);
        assert_eq!(Name::parse(&selector.name.to_string()).unwrap(), selector.name);
        assert!(stays_inside(text.split_once("://").unwrap().1));
    });
    let secret = accepted(SecretName::parse(&text)).inspect(|name| {
        assert!(name.entry().starts_with("secret/") && stays_inside(&name.entry()));
    });
    let url = accepted(Url::parse(&text)).inspect(|url| {
        assert_eq!(&Url::parse(&url.to_string()).unwrap(), url);
        assert_eq!(url.join("/a/../b").unwrap().origin(), url.origin());
    });
    authority.is_some() || selector.is_some() || secret.is_some() || url.is_some()
}

/// Written out with every string quoted, it reads back the same.
pub fn hub_entry(bytes: &[u8]) -> bool {
    let Some(entry) = accepted(text::decode(bytes).and_then(|text| yaml::parse(&text))) else {
        return false;
    };
    let line = |(key, value): (&str, &Value)| match value {
        Value::Array(items) if !items.is_empty() => {
            items.iter().fold(format!("{key}:\n"), |text, item| format!("{text}  - {item}\n"))
        }
        other => format!("{key}: {other}\n"),
    };
    assert_eq!(yaml::parse(&entry.iter().map(line).collect::<String>()).unwrap(), entry);
    true
}
