//! What the tests share. Packages are packed and signed by other libraries than the product's.

mod api;
mod daemon;
mod forge;
mod guest;
mod home;
mod lease;
mod mcp;
mod program;
mod provider;
mod publisher;
mod rig;
mod terminal;

pub use api::{Api, Authority, Gate, Received, Reply, listen, proxy, read_request};
pub use daemon::{CHECKED, Daemon, openapi};
pub use forge::Forge;
pub use guest::{FORWARDER, guest, large};
pub use home::{Cmd, Home, KEY, PASSPHRASE, Ran, children_of, eventually};
pub use lease::{Leased, rest_of, until};
pub use mcp::Mcp;
pub use program::{UNREGISTERED, line};
pub use provider::{OAUTH_BINDING, Provider, SignIn, decode_form, tokens};
pub use publisher::{CONNECTOR, Publisher, action_text, hash_of, manifest_text, tar_gz};
pub use rig::{API_KEY, BINDING, Rig};
pub use serde_json::{Value, json};

pub fn base64(bytes: &[u8]) -> String {
    <base64ct::Base64 as base64ct::Encoding>::encode_string(bytes)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn sha256(bytes: &[u8]) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
}

pub fn hmac(key: &[u8], message: &[u8]) -> Vec<u8> {
    ring::hmac::sign(&ring::hmac::Key::new(ring::hmac::HMAC_SHA256, key), message).as_ref().into()
}

/// A file of the repository.
pub fn repo(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

/// One text as editors and shells save it.
pub fn saved_in_every_way(text: &str) -> [Vec<u8>; 6] {
    let text = text.trim_end();
    let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| Vec::from_iter(windows.encode_utf16().flat_map(unit));
    [
        text.into(),
        format!("\n \n  {} \t\n\n", text.replace('\n', " \n\n ")).into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        utf16(u16::to_le_bytes).split_off(2),
        windows.into(),
    ]
}
