//! The publishers that the user trusts, and the one check that makes bytes [`Verified`].

mod authority;
mod file;

use std::collections::BTreeMap;

use miniserde::Serialize;

use crate::crypto::{Digest, Fingerprint, PublicKey, Signature};
use crate::error::{Class, Error, Result};
use crate::os::sync;

pub use authority::{Authority, Scheme};

/// From this size on, a signature takes long enough to do other work beside its check.
const LARGE: usize = 1 << 20;

#[derive(Clone, Default, PartialEq)]
pub struct Keyring {
    grants: BTreeMap<Authority, Vec<PublicKey>>,
}

pub enum Revocation {
    /// The whole grant of exactly this authority.
    Grant(Authority),
    /// One key, wherever it stands.
    Key(Fingerprint),
}

/// Bytes that a trusted key signed. The fields are private: only [`Keyring::verify`] makes one.
pub struct Verified {
    bytes: Vec<u8>,
    signature: Signature,
    hash: Digest,
    signer: PublicKey,
    authority: Authority,
}

/// One key of one grant, as records and `--json` name it.
#[derive(Serialize)]
pub struct TrustedKey {
    pub authority: Authority,
    pub fingerprint: Fingerprint,
}

impl TrustedKey {
    pub fn new(authority: &Authority, key: &PublicKey) -> Self {
        Self { authority: authority.clone(), fingerprint: key.fingerprint() }
    }
}

impl Keyring {
    pub fn grants(&self) -> &BTreeMap<Authority, Vec<PublicKey>> {
        &self.grants
    }

    /// The keys that may sign for an authority: its own grant and its owner's, as a union.
    pub fn keys_for(&self, authority: &Authority) -> Vec<PublicKey> {
        let owner = authority.repo.as_ref().and_then(|_| self.grants.get(&authority.owner_only()));
        owner.into_iter().chain(self.grants.get(authority)).flatten().copied().collect()
    }

    /// Returns whether the key is new to this grant.
    pub fn trust(&mut self, authority: &Authority, key: PublicKey) -> bool {
        let keys = self.grants.entry(authority.clone()).or_default();
        let new = !keys.contains(&key);
        keys.extend(new.then_some(key));
        new
    }

    /// Returns each key that was removed, with the grant that held it.
    pub fn revoke(&mut self, revocation: &Revocation) -> Vec<(Authority, PublicKey)> {
        let mut removed = Vec::new();
        for (authority, keys) in &mut self.grants {
            let revoked = keys.extract_if(.., |key| match revocation {
                Revocation::Grant(revoked) => authority == revoked,
                Revocation::Key(fingerprint) => key.fingerprint() == *fingerprint,
            });
            removed.extend(revoked.map(|key| (authority.clone(), key)));
        }
        self.grants.retain(|_, keys| !keys.is_empty());
        removed
    }

    /// Large bytes are shown to `meanwhile`, on another thread, while they are checked.
    pub fn verify(
        &self,
        authority: &Authority,
        bytes: Vec<u8>,
        signature: Signature,
        meanwhile: impl Fn(&[u8]) + Sync,
    ) -> Result<Verified> {
        let keys = self.keys_for(authority);
        let signer = || keys.iter().find(|key| key.verifies(&bytes, &signature));
        let (signer, hash) = match bytes.len() {
            ..LARGE => (signer(), Digest::of(&bytes)),
            _ => sync::both(signer, || {
                meanwhile(&bytes);
                Digest::of(&bytes)
            }),
        };
        match signer {
            Some(&signer) => {
                Ok(Verified { bytes, signature, hash, signer, authority: authority.clone() })
            }
            None if keys.is_empty() => Err(untrusted(authority, "is not a trusted publisher")),
            None => Err(untrusted(
                authority,
                "has no trusted key that verifies this package: it was altered, or another key signed it",
            )),
        }
    }

    /// Whether any trusted key made this signature. It chooses an error, and admits nothing.
    pub fn knows_signer(&self, bytes: &[u8], signature: &Signature) -> bool {
        self.grants.values().flatten().any(|key| key.verifies(bytes, signature))
    }

    /// Checks that the key which verified something earlier may still sign it.
    pub fn still_trusts(&self, verified: &Verified) -> Result<()> {
        if self.keys_for(&verified.authority).contains(&verified.signer) {
            return Ok(());
        }
        let problem =
            format!("is no longer trusted with the key {}", verified.signer.fingerprint());
        Err(untrusted(&verified.authority, &problem))
    }
}

impl Verified {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    pub fn hash(&self) -> Digest {
        self.hash
    }

    pub fn signer(&self) -> Fingerprint {
        self.signer.fingerprint()
    }
}

fn untrusted(authority: &Authority, problem: &str) -> Error {
    let error = Error::new(Class::SignatureFailure, format!("{authority} {problem}"));
    error.detail(|facts| facts.authority = Some(authority.to_string())).advise(format!(
        "Check the key's fingerprint with its publisher, then run: \
         aileron keyring trust {authority} [--key-file FILE]"
    ))
}
