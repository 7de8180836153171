//! A publisher: a key, and the packages that it signs.

use ring::signature::{Ed25519KeyPair, KeyPair};

use super::{Cmd, Home, base64, sha256};

pub const CONNECTOR: &str = "github://acme/aileron-connector-widget";

pub struct Publisher(Ed25519KeyPair);

impl Publisher {
    pub fn new(seed: u8) -> Self {
        Self(Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap())
    }

    /// One that `home` trusts for all of `github://acme`.
    pub fn trusted_by(home: &Home) -> Self {
        let publisher = Self::new(1);
        publisher.trust(home, "github://acme").ok();
        publisher
    }

    pub fn trust<'a>(&self, home: &'a Home, words: &str) -> Cmd<'a> {
        home.cmd(&format!("keyring trust {words} --key-file -")).stdin(self.key())
    }

    pub fn key(&self) -> String {
        base64(self.0.public_key().as_ref())
    }

    pub fn fingerprint(&self) -> String {
        let digest = ring::digest::digest(&ring::digest::SHA256, self.0.public_key().as_ref());
        format!("sha256:{:.22}", base64(digest.as_ref()))
    }

    pub fn sign(&self, parts: &[&[u8]]) -> Vec<u8> {
        self.0.sign(&parts.concat()).as_ref().to_vec()
    }

    pub fn connector(&self, wasm: &[u8], manifest: &str) -> Vec<u8> {
        let (manifest, signature) = (manifest.as_bytes(), self.sign(&[wasm, manifest.as_bytes()]));
        tar_gz(&[
            ("connector.wasm", wasm),
            ("manifest.toml", manifest),
            ("signature.sig", &signature),
        ])
    }

    pub fn action(&self, text: &str) -> Vec<u8> {
        tar_gz(&[("action.md", text.as_bytes()), ("signature.sig", &self.sign(&[text.as_bytes()]))])
    }
}

impl Home {
    pub fn install(&self, archive: &[u8]) -> Cmd<'_> {
        self.cmd("connector install --yes --file").arg(self.file("connector.tar.gz", archive))
    }

    pub fn add(&self, archive: &[u8]) -> Cmd<'_> {
        self.cmd("action add --yes --file").arg(self.file("action.tar.gz", archive))
    }
}

/// Names are stored as they are given, however odd.
pub fn tar_gz(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_entry_type(match *name {
            "link" => tar::EntryType::Symlink,
            _ if name.ends_with('/') => tar::EntryType::Directory,
            _ => tar::EntryType::Regular,
        });
        header.set_cksum();
        builder.append(&header, *bytes).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap()
}

pub fn hash_of(wasm: &[u8], manifest: &str) -> String {
    format!("sha256:{}", sha256(&[wasm, manifest.as_bytes()].concat()))
}

pub fn manifest_text(version: &str, hosts: &[&str], rest: &str) -> String {
    format!(
        "[connector]\nname = '{CONNECTOR}'\nversion = '{version}'\n\
         [capabilities.network]\nhosts = {hosts:?}\n{rest}\n"
    )
}

/// An action that pins a connector, and allows the op `call`.
pub fn action_text(name: &str, version: &str, hash: &str, rest: &str) -> String {
    format!(
        "+++\nname = '{name}'\nversion = '{version}'\nsource = '{CONNECTOR}/actions/{name}@{version}'\n\
         [[requires.connectors]]\nname = '{CONNECTOR}'\nversion = '{version}'\nhash = '{hash}'\n\
         capabilities = ['call']\n{}\n+++\nCalls the widget API.\n",
        rest.replace("STEP", &format!("[[execute]]\nconnector = '{CONNECTOR}'\nop = 'call'"))
    )
}
