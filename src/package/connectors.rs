//! Installed connectors: `store/connectors/sha256/<hex>/`. Each is verified whenever it is loaded.

use std::path::PathBuf;
use std::sync::Arc;

use miniserde::Serialize;

use super::archive::{MAX_UNPACKED, SIGNATURE};
use super::cache::Cache;
use super::signed::{MANIFEST, Meanwhile, WASM};
use super::{
    Connector, Installed, Loaded, Manifest, Refused, Release, Requirement, Selector, Standing,
};
use crate::crypto::Digest;
use crate::error::{Class, Error, Result};
use crate::format::json::{Merged, Omittable};
use crate::format::toml::MAX_DOCUMENT;
use crate::os::bounded;
use crate::store::Stores;
use crate::store::audit::Event;
use crate::store::files::{self, Lock};
use crate::store::keyring::Keyring;

pub(super) static VERIFIED: Cache<Connector> = Cache::new(Connector::verified, 12 << 20);

pub struct Connectors<'a>(pub &'a Stores);

/// A folder of the store, with what its manifest claims. Nothing here is verified.
struct Slot {
    manifest: Option<Manifest>,
    hash: Digest,
}

#[derive(Serialize)]
struct Subject {
    connector: String,
    hash: Omittable<Digest>,
}

impl Connectors<'_> {
    /// One at a time, since each holds its whole module.
    pub fn all<'a>(
        &'a self,
        keyring: &'a Keyring,
    ) -> Result<impl Iterator<Item = Loaded<Connector>> + 'a> {
        let load =
            |slot: Slot| Loaded { name: slot.label(), package: self.load(keyring, slot.hash) };
        Ok(self.slots()?.into_iter().map(load))
    }

    /// In the order of name and version. Unverified, and so for listings only.
    pub fn claimed_manifests(&self) -> Result<Vec<Manifest>> {
        Ok(self.slots()?.into_iter().filter_map(|slot| slot.manifest).collect())
    }

    /// The highest installed version that matches.
    pub fn newest(&self, keyring: &Keyring, selector: &Selector) -> Result<Arc<Connector>> {
        let slot = self.matching(selector)?.pop().ok_or_else(|| not_installed(selector))?;
        let connector = self.load(keyring, slot.hash)?;
        // The claim that chose it was read separately, and unverified.
        if selector.matches(&connector.manifest.release) {
            Ok(connector)
        } else {
            Err(not_installed(selector))
        }
    }

    /// Exactly the connector that an action pins.
    pub fn required(&self, keyring: &Keyring, requirement: &Requirement) -> Result<Arc<Connector>> {
        self.required_with(keyring, requirement, &|_, _| {})
    }

    pub fn required_with(
        &self,
        keyring: &Keyring,
        requirement: &Requirement,
        meanwhile: Meanwhile,
    ) -> Result<Arc<Connector>> {
        let wanted = &requirement.release;
        let connector = match requirement.digest().filter(|hash| self.folder(*hash).exists()) {
            Some(hash) => self.load_with(keyring, hash, meanwhile)?,
            None => self.newest(keyring, &wanted.clone().into())?,
        };
        requirement.check(&connector).map(|()| connector)
    }

    /// Checks an archive in memory, and says what installing it would change. A refusal is
    /// recorded, with nothing from the archive but its hash.
    pub fn admit(
        &self,
        archive: &[u8],
        requested: Option<&Release>,
        pinned: Option<Digest>,
    ) -> Result<(Connector, Standing<Connector>)> {
        let check = || {
            let keyring = self.0.keyring()?;
            let connector = Connector::unpack(&keyring, archive, requested)?;
            let hash = connector.verified().hash();
            if let Some(pinned) = pinned.filter(|&pinned| pinned != hash) {
                let problem = format!("the package has the hash {hash}, not {pinned}");
                return Err(Error::new(Class::HashMismatch, problem)
                    .advise("Check the hash, and where the archive came from."));
            }
            self.standing(&keyring, &connector).map(|standing| (connector, standing))
        };
        check().map_err(|cause| {
            let (connector, source) = (Omittable::present(requested), Omittable::ABSENT);
            let record = Refused { archive: Digest::of(archive), connector, source };
            self.0.audit.record_failure(Event::InstallRefused, &record, cause)
        })
    }

    fn standing(&self, keyring: &Keyring, new: &Connector) -> Result<Standing<Connector>> {
        self.refuse_rival(new)?;
        if self.load(keyring, new.verified().hash()).is_ok_and(|old| old.files() == new.files()) {
            return Ok(Standing::Installed);
        }
        let previous = self.newest(keyring, &new.manifest.release.name.clone().into());
        Ok(previous.map_or(Standing::New, Standing::Follows))
    }

    /// Also mends a damaged copy, and renews the signature of one that was signed again.
    pub fn add(&self, connector: &Connector) -> Result<()> {
        let lock = Lock::take(&self.0.home.connectors())?;
        self.refuse_rival(connector)?;
        let record =
            Subject { connector: connector.manifest.release.to_string(), hash: Omittable::ABSENT };
        let record = Merged(Installed::of(connector.verified()), record);
        self.0.audit.record(Event::ConnectorInstalled, &record)?;
        let folder = self.folder(connector.verified().hash());
        if !folder.is_dir() {
            return lock.create_whole(&folder, &connector.files());
        }
        connector
            .files()
            .iter()
            .try_for_each(|(name, bytes)| lock.replace(&folder.join(name), bytes))
    }

    /// Removes by name, or by hash for a copy too damaged to have a name. Returns what was removed.
    pub fn remove(&self, wanted: &str) -> Result<Vec<String>> {
        let slots = match Digest::parse(wanted) {
            Ok(hash) => self.slots()?.into_iter().filter(|slot| slot.hash == hash).collect(),
            Err(_) => self.matching(&Selector::parse(wanted)?)?,
        };
        if slots.is_empty() {
            return Err(not_installed(wanted).advise("See what is with: aileron connector list"));
        }
        let lock = Lock::take(&self.0.home.connectors())?;
        for slot in &slots {
            lock.remove(&self.folder(slot.hash))?;
            let record = Subject { connector: slot.label(), hash: Some(slot.hash).into() };
            self.0.record_or_warn(Event::ConnectorRemoved, &record);
        }
        Ok(slots.iter().map(Slot::label).collect())
    }

    /// A version names one set of bytes.
    fn refuse_rival(&self, new: &Connector) -> Result<()> {
        let (release, hash) = (&new.manifest.release, new.verified().hash());
        let slots = self.matching(&release.clone().into())?;
        let Some(rival) = slots.iter().find(|slot| slot.hash != hash) else { return Ok(()) };
        let problem = format!("{release} is installed as {}, but this one is {hash}", rival.hash);
        Err(Error::new(Class::HashMismatch, problem)
            .advise(format!("To replace it, first run: aileron connector remove {release}")))
    }

    fn load(&self, keyring: &Keyring, hash: Digest) -> Result<Arc<Connector>> {
        self.load_with(keyring, hash, &|_, _| {})
    }

    fn load_with(
        &self,
        keyring: &Keyring,
        hash: Digest,
        meanwhile: Meanwhile,
    ) -> Result<Arc<Connector>> {
        let files = [WASM, MANIFEST, SIGNATURE].map(|name| self.folder(hash).join(name));
        VERIFIED.get(keyring, &files, || self.verify(keyring, hash, meanwhile))
    }

    fn verify(&self, keyring: &Keyring, hash: Digest, meanwhile: Meanwhile) -> Result<Connector> {
        let read = |name| self.read(hash, name, MAX_UNPACKED);
        let (wasm, manifest, signature) = (read(WASM)?, read(MANIFEST)?, read(SIGNATURE)?);
        match Connector::verify(keyring, wasm, &manifest, &signature, None, meanwhile) {
            Ok(connector) if connector.verified().hash() == hash => Ok(connector),
            Err(cause) if Digest::of(&[read(WASM)?, read(MANIFEST)?].concat()) == hash => {
                Err(cause)
            }
            _ => {
                let problem =
                    format!("{} was changed after its install", self.folder(hash).display());
                Err(Error::new(Class::HashMismatch, problem)
                    .advise(format!("Install it again, or run: aileron connector remove {hash}")))
            }
        }
    }

    /// A missing file reads as empty, and then fails the checks.
    fn read(&self, hash: Digest, name: &str, limit: usize) -> Result<Vec<u8>> {
        Ok(bounded::read_if_present(&self.folder(hash).join(name), limit)?.unwrap_or_default())
    }

    fn matching(&self, selector: &Selector) -> Result<Vec<Slot>> {
        let mut slots = self.slots()?;
        slots.retain(|slot| slot.release().is_some_and(|release| selector.matches(release)));
        Ok(slots)
    }

    /// In the order of name and version.
    fn slots(&self) -> Result<Vec<Slot>> {
        let names = files::list(&self.0.home.connectors())?;
        let slot = |hash| {
            let manifest =
                self.read(hash, MANIFEST, MAX_DOCUMENT).and_then(|m| Manifest::parse(&m));
            Slot { manifest: manifest.ok(), hash }
        };
        let mut slots: Vec<_> =
            names.iter().flat_map(|name| Digest::parse(name)).map(slot).collect();
        slots.sort_by(|a, b| a.release().cmp(&b.release()));
        Ok(slots)
    }

    fn folder(&self, hash: Digest) -> PathBuf {
        self.0.home.connectors().join(hash.hex())
    }
}

impl Slot {
    fn release(&self) -> Option<&Release> {
        self.manifest.as_ref().map(|manifest| &manifest.release)
    }

    fn label(&self) -> String {
        self.release().map_or_else(|| self.hash.to_string(), Release::to_string)
    }
}

fn not_installed(name: impl std::fmt::Display) -> Error {
    Error::new(Class::NotFound, format!("the connector {name} is not installed")).advise(
        "Install it with `aileron connector install`, or all that actions need with: aileron sync",
    )
}
