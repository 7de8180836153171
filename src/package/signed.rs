//! Packages that a trusted key signed. Nothing else is stored or run.

use super::archive::{self, SIGNATURE};
use super::definition::check_action_name;
use super::{Definition, Manifest, Release, Requirement, wasm};
use crate::crypto::{Digest, Signature, SigningKey};
use crate::error::{Class, Error, Result};
use crate::store::keyring::{Keyring, Verified};
use crate::store::vault::Lockdown;

pub const WASM: &str = "connector.wasm";
pub const MANIFEST: &str = "manifest.toml";
const ACTION: &str = "action.md";

pub struct Connector {
    pub manifest: Manifest,
    /// The module, then the manifest.
    verified: Verified,
    border: usize,
}

pub struct Action {
    pub definition: Definition,
    /// Whether the user has given it another name than its publisher did.
    pub is_renamed: bool,
    verified: Verified,
}

/// Is shown a large module and its manifest while those very bytes are being verified.
pub type Meanwhile<'a> = &'a (dyn Fn(&[u8], &Manifest) + Sync);

/// An archive that would pass every check of an install.
pub struct Published {
    pub archive: Vec<u8>,
    pub release: Release,
    pub hash: Digest,
    pub warnings: Vec<String>,
}

impl Connector {
    pub fn publish(wasm: &[u8], text: &[u8], key: &SigningKey) -> Result<Published> {
        let manifest = wasm::check(wasm).and_then(|()| Manifest::parse(text)).map_err(own_fault)?;
        let (archive, hash) = (Self::pack(wasm, text, key), Digest::of(&[wasm, text].concat()));
        if archive.len() > archive::MAX_ARCHIVE {
            return Err(Error::invalid("the archive would pass the limit of 64 MiB")
                .advise("Make the module smaller."));
        }
        Ok(Published { archive, hash, release: manifest.release, warnings: manifest.warnings })
    }

    pub fn pack(wasm: &[u8], manifest: &[u8], key: &SigningKey) -> Vec<u8> {
        let signature = key.sign(&[wasm, manifest].concat());
        archive::pack(&[(WASM, wasm), (MANIFEST, manifest), (SIGNATURE, &signature)])
    }

    /// Checks everything about an archive. Without `requested`, it is taken for what it says it is.
    pub(super) fn unpack(
        keyring: &Keyring,
        bytes: &[u8],
        requested: Option<&Release>,
    ) -> Result<Self> {
        let ([wasm, manifest], signature) = archive::unpack(bytes, [WASM, MANIFEST])?;
        let connector = Self::verify(keyring, wasm, &manifest, &signature, requested, &|_, _| {})?;
        connector.check_module().map(|()| connector)
    }

    pub(super) fn verify(
        keyring: &Keyring,
        mut bytes: Vec<u8>,
        manifest: &[u8],
        signature: &[u8],
        requested: Option<&Release>,
        meanwhile: Meanwhile,
    ) -> Result<Self> {
        let border = bytes.len();
        bytes.extend(manifest);
        let claim = Claim { parsed: Manifest::parse(manifest), release: |m| &m.release };
        let meanwhile = |bytes: &[u8], manifest: &Manifest| meanwhile(&bytes[..border], manifest);
        let (manifest, verified) = claim.verify(keyring, bytes, signature, requested, meanwhile)?;
        Ok(Self { manifest, verified, border })
    }

    /// The signature does not fix the border between module and manifest, so the manifest is the
    /// publisher's only if the module is whole too. A run leaves this check to the worker.
    pub fn check_module(&self) -> Result<()> {
        wasm::check(self.wasm())
    }

    pub fn wasm(&self) -> &[u8] {
        &self.verified.bytes()[..self.border]
    }

    pub fn verified(&self) -> &Verified {
        &self.verified
    }

    pub fn is_accepted(&self, lockdown: &Lockdown) -> bool {
        lockdown.connectors.get(&self.manifest.release.to_string()) == Some(&self.verified.hash())
    }

    pub(super) fn files(&self) -> [(&'static str, &[u8]); 3] {
        let (wasm, manifest) = self.verified.bytes().split_at(self.border);
        [(WASM, wasm), (MANIFEST, manifest), (SIGNATURE, self.verified.signature())]
    }
}

impl Action {
    pub fn publish(text: &[u8], key: &SigningKey) -> Result<Published> {
        let Definition { source, warnings, .. } = Definition::parse(text).map_err(own_fault)?;
        Ok(Published {
            archive: Self::pack(text, key),
            release: source,
            hash: Digest::of(text),
            warnings,
        })
    }

    pub fn pack(text: &[u8], key: &SigningKey) -> Vec<u8> {
        archive::pack(&[(ACTION, text), (SIGNATURE, &key.sign(text))])
    }

    pub(super) fn unpack(
        keyring: &Keyring,
        bytes: &[u8],
        requested: Option<&Release>,
    ) -> Result<Self> {
        let ([text], signature) = archive::unpack(bytes, [ACTION])?;
        Self::verify(keyring, text, &signature, requested)
    }

    pub fn verify(
        keyring: &Keyring,
        text: Vec<u8>,
        signature: &[u8],
        requested: Option<&Release>,
    ) -> Result<Self> {
        let claim = Claim { parsed: Definition::parse(&text), release: |d| &d.source };
        let (definition, verified) =
            claim.verify(keyring, text, signature, requested, |_, _| {})?;
        Ok(Self { definition, is_renamed: false, verified })
    }

    pub(super) fn renamed(mut self, name: &str) -> Result<Self> {
        self.is_renamed = self.definition.name != name;
        self.definition.name = check_action_name(name)?.into();
        Ok(self)
    }

    pub fn verified(&self) -> &Verified {
        &self.verified
    }

    pub fn is_accepted(&self, lockdown: &Lockdown) -> bool {
        lockdown.actions.get(&self.definition.name) == Some(&self.verified.hash())
    }
}

/// Under lockdown, only packages that the passphrase has accepted may use a binding.
pub fn unaccepted(package: &dyn std::fmt::Display) -> Error {
    let problem = format!("under lockdown, {package} may use no binding until it is accepted");
    Error::new(Class::Forbidden, problem)
        .advise("Ask the user to review and accept it with: aileron lockdown on")
}

impl Requirement {
    /// Checks that a connector is the very one that is pinned.
    pub fn check(&self, connector: &Connector) -> Result<()> {
        let (wanted, actual, hash) =
            (&self.release, &connector.manifest.release, connector.verified.hash());
        if actual != wanted {
            let problem = format!("the action pins {wanted} by a hash that belongs to {actual}");
            return Err(Error::new(Class::FqnMismatch, problem)
                .advise("Ask the action's publisher for a corrected package."));
        }
        match self.hash.as_ref().filter(|_| self.digest() != Some(hash)) {
            Some(pinned) => {
                let problem =
                    format!("the action pins {wanted} at {pinned}, but it has the hash {hash}");
                Err(Error::new(Class::HashMismatch, problem)
                    .advise("Install the connector and the action from the same release."))
            }
            None => Ok(()),
        }
    }
}

/// What a package says about itself, before anything vouches for it.
struct Claim<T> {
    parsed: Result<T>,
    release: fn(&T) -> &Release,
}

impl<T: Sync> Claim<T> {
    /// A bad signature is reported before any other fault: unsigned text deserves no diagnosis.
    fn verify(
        self,
        keyring: &Keyring,
        bytes: Vec<u8>,
        signature: &[u8],
        requested: Option<&Release>,
        meanwhile: impl Fn(&[u8], &T) + Sync,
    ) -> Result<(T, Verified)> {
        let signature = Signature::try_from(signature).map_err(|_| match signature.len() {
            0 => unsigned("the package is not signed"),
            length => unsigned(&format!("{SIGNATURE} has {length} bytes, not 64 raw ones")),
        })?;
        let release = match (requested, &self.parsed) {
            (Some(release), _) => release,
            (None, Ok(parsed)) => (self.release)(parsed),
            (None, Err(cause)) if keyring.knows_signer(&bytes, &signature) => {
                return Err(cause.clone());
            }
            (None, Err(cause)) => {
                return Err(unsigned(&format!("no trusted key verifies this package ({cause})")));
            }
        };
        let meanwhile = |bytes: &[u8]| self.parsed.iter().for_each(|it| meanwhile(bytes, it));
        let verified = keyring.verify(release.name.authority(), bytes, signature, meanwhile)?;
        let parsed = self.parsed?;
        match (requested, (self.release)(&parsed)) {
            (Some(requested), actual) if requested != actual => {
                let problem = format!("{requested} was asked for, but the package is {actual}");
                Err(Error::new(Class::FqnMismatch, problem)
                    .advise("Check the name and version, and where the archive came from."))
            }
            _ => Ok((parsed, verified)),
        }
    }
}

fn unsigned(problem: &str) -> Error {
    Error::new(Class::SignatureFailure, problem).advise("Get the package again from its publisher.")
}

fn own_fault(cause: Error) -> Error {
    cause.advise("Mend it, then publish again.")
}
