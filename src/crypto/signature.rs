//! Pure Ed25519 (RFC 8032), and the forms in which people handle its keys.

use std::fmt;

use ed25519_compact::{KeyPair, Seed};
use ring::signature::{ED25519, UnparsedPublicKey};

use super::{Digest, Secret};
use crate::error::{Error, Result};
use crate::format::{encoding, json, text};

/// The DER of an Ed25519 `SubjectPublicKeyInfo` up to the key itself (RFC 8410).
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// The DER of a `PrivateKeyInfo` from its algorithm up to the key itself (RFC 8410).
const PRIVATE_KEY_MIDDLE: &[u8] = b"\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

pub type Signature = [u8; 64];

/// A point on the curve that is not of small order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(ed25519_compact::PublicKey);

/// `sha256:` and the first 22 base64 characters of the key's SHA-256.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fingerprint(String);

pub struct SigningKey(KeyPair);

impl PublicKey {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let key = ed25519_compact::PublicKey::from_slice(bytes).map_err(|_| {
            Error::invalid(format!("an Ed25519 public key has 32 bytes, not {}", bytes.len()))
        })?;
        // Anyone can make signatures that a small-order key accepts.
        key.validate()
            .map_err(|_| Error::invalid("the key is of small order, or not on the curve"))?;
        Ok(Self(key))
    }

    pub fn from_base64(text: &str) -> Result<Self> {
        let bytes = encoding::from_any_base64(text);
        Self::from_bytes(&bytes.ok_or_else(|| Error::invalid("the key is not base64"))?)
    }

    /// A key file holds base64, or a PEM `PUBLIC KEY`.
    pub fn from_file(bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes)?;
        if text.contains("PRIVATE KEY-----") {
            return Err(Error::invalid("this is a private key")
                .advise("Get its public half with: openssl pkey -in FILE -pubout"));
        }
        if !text.contains("-----BEGIN") {
            return Self::from_base64(&text);
        }
        let der = encoding::from_pem(&text, "PUBLIC KEY")
            .ok_or_else(|| Error::invalid("expected exactly one whole PEM `PUBLIC KEY` block"))?;
        let key = der.strip_prefix(PUBLIC_KEY_PREFIX);
        Self::from_bytes(key.ok_or_else(|| Error::invalid("the key is not an Ed25519 key"))?)
    }

    pub fn to_base64(self) -> String {
        encoding::base64(&self.0[..])
    }

    pub fn to_pem(self) -> String {
        encoding::pem("PUBLIC KEY", &[PUBLIC_KEY_PREFIX, &self.0[..]].concat())
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint(format!("sha256:{:.22}", encoding::base64(&Digest::of(&self.0[..]).0)))
    }

    /// Also refuses a signature whose S is not reduced, so that none has a second form.
    /// The check is ring's, as in TLS, since that hashes a large module faster.
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        UnparsedPublicKey::new(&ED25519, &self.0[..]).verify(message, signature).is_ok()
    }
}

impl Fingerprint {
    pub fn parse(text: &str) -> Result<Self> {
        let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/');
        match text.strip_prefix("sha256:") {
            Some(rest) if rest.len() == 22 && rest.bytes().all(is_base64) => Ok(Self(text.into())),
            _ => Err(Error::invalid(format!("{} is not a fingerprint", text::quote(text)))
                .advise("One is `sha256:` and 22 characters, as `aileron keyring list` shows.")),
        }
    }
}

json::as_string!(Fingerprint, Fingerprint::parse);

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl SigningKey {
    pub fn generate() -> Result<Self> {
        Self::from_seed(super::random()?)
    }

    /// Unencrypted PKCS #8, as `openssl genpkey` writes it.
    pub fn from_pem(file: &Secret) -> Result<Self> {
        let der =
            encoding::from_pem(&text::decode(file.expose())?, "PRIVATE KEY").map(Secret::from);
        let seed = der.and_then(|der| {
            der.expose().get(5..)?.strip_prefix(PRIVATE_KEY_MIDDLE)?.first_chunk().copied()
        });
        Self::from_seed(seed.ok_or_else(|| {
            Error::invalid("it is not an unencrypted Ed25519 private key in PEM")
                .advise("Make one with: aileron publish keygen --out DIR")
        })?)
    }

    pub fn to_pem(&self) -> Secret {
        let der = Secret::from(
            [b"\x30\x2e\x02\x01\x00", PRIVATE_KEY_MIDDLE, &self.0.sk.seed()[..]].concat(),
        );
        encoding::pem("PRIVATE KEY", der.expose()).into()
    }

    pub(super) fn from_seed(seed: [u8; 32]) -> Result<Self> {
        let pair = KeyPair::try_from_seed(Seed::new(seed));
        pair.map(Self).map_err(|_| Error::invalid("the private key is all zeros"))
    }

    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.pk)
    }

    pub fn sign(&self, message: &[u8]) -> Signature {
        *self.0.sk.sign(message, None)
    }
}
