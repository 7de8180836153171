//! The encrypted vault, `secrets.json`. `docs/vault.md` describes the format.

mod adopt;
mod contents;
pub mod format;
mod log_head;
mod name;
mod state;

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use miniserde::Serialize;

use self::format::Stored;
use super::audit::{Audit, Event};
use super::files::{Lock, Stamp};
use crate::crypto::{Key, Secret};
use crate::error::{Class, Error, Result};
use crate::format::json::Pairs;
use crate::format::text;
use crate::os::{bounded, sync};
use crate::sys::image;

pub use adopt::{Adoption, GRANTED_API, GRANTS};
pub use contents::{Contents, Editor, Entries, MAX_SECRET, Metadata, SEALED_POLICY};
pub use name::SecretName;
pub use state::{Lockdown, State};

const MAX_FILE: usize = 256 << 20;

/// A vault file, and its key while unlocked. Threads may share it.
pub struct Vault {
    path: PathBuf,
    unlocked: Mutex<Option<Unlocked>>,
    /// The highest counter that this process has seen under a good seal.
    newest: Mutex<Option<u64>>,
    audit: Audit,
}

struct Unlocked {
    key: Key,
    /// What the seal vouched for when the file was last read.
    contents: Arc<Contents>,
    source: Source,
}

/// The file that was read. It is held open, so that no later file gets its inode and its stamp.
struct Source {
    file: File,
    stamp: Stamp,
}

#[derive(Serialize)]
struct Rollback {
    counter: u64,
    expected: u64,
}

impl Vault {
    /// Starts locked, and touches nothing.
    pub fn at(path: PathBuf, audit: Audit) -> Self {
        Self { path, unlocked: Mutex::new(None), newest: Mutex::new(None), audit }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// An unreadable vault counts as present, so that nobody is invited to create another.
    pub fn exists(&self) -> bool {
        self.path.try_exists().unwrap_or(true)
    }

    /// Names and metadata as the file claims them. Without the key nothing is authenticated, so
    /// this is for listings and never for a decision about a credential.
    pub fn peek(&self) -> Result<Entries> {
        Ok(self.outline()?.map(|contents| contents.entries).unwrap_or_default())
    }

    /// The same with one entry's metadata at a time, in any order. Returns the vault's state.
    pub fn survey(&self, mut visit: impl FnMut(String, Pairs)) -> Result<State> {
        match self.exists() {
            true => Stored::survey(&self.read_bytes()?.0, &mut visit),
            false => Ok(State::default()),
        }
    }

    /// Only what the file claims, too.
    pub fn claimed_state(&self) -> Result<State> {
        self.survey(|_, _| {})
    }

    /// Authentic while the vault is unlocked. Otherwise it is only what the file claims.
    pub fn is_locked_down(&self) -> Result<bool> {
        match self.contents() {
            Err(cause) if cause.class == Class::VaultLocked => {
                Ok(self.claimed_state()?.is_locked_down())
            }
            contents => Ok(contents?.state.is_locked_down()),
        }
    }

    pub fn outline(&self) -> Result<Option<Contents>> {
        self.exists().then(|| Stored::outline(&self.read_bytes()?.0)).transpose()
    }

    /// Checks what can be checked without the key, and returns the number of entries.
    pub fn check_form(&self) -> Result<usize> {
        let (stored, _) = self.read()?;
        stored.required_seal().map(|_| stored.contents.entries.len())
    }

    pub fn is_unlocked(&self) -> bool {
        self.state().is_some()
    }

    /// Creates the vault and leaves it unlocked. Never overwrites one. `before_write` runs once
    /// this is certain to be the process that creates it.
    pub fn create(
        &self,
        passphrase: &Secret,
        before_write: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (key, contents) = Contents::new(passphrase)?;
        let lock = Lock::take(&self.path)?;
        self.refuse_existing()?;
        before_write()?;
        lock.replace(&self.path, format::seal_and_write(&key, &contents)?.as_bytes())?;
        self.unlock_with(key, self.read()?)
    }

    pub fn refuse_existing(&self) -> Result<()> {
        if !self.exists() {
            return Ok(());
        }
        Err(Error::new(Class::AlreadyExists, format!("{} already exists", self.path.display()))
            .advise("To change its passphrase, run: aileron vault passwd"))
    }

    pub fn unlock(&self, passphrase: &Secret) -> Result<()> {
        let read = self.read()?;
        self.unlock_with(Key::derive(passphrase, &read.0.contents.salt)?, read)
    }

    pub fn unlock_with_key(&self, key: Key) -> Result<()> {
        self.unlock_with(key, self.read()?)
    }

    /// The key leaves this process in no other way.
    pub fn send_key(&self, to: &UnixStream) -> Result<()> {
        let failed = |cause| Error::io("send the key to", "the daemon".as_ref(), &cause);
        self.with_current(|vault| vault.key.send(to).map_err(failed))
    }

    /// `None` if this process has never held the key.
    pub fn newest_counter(&self) -> Option<u64> {
        *sync::lock(&self.newest)
    }

    /// Whether the unlocked vault is older than one that this process has held before.
    pub fn is_older_than_seen(&self) -> bool {
        let newest = sync::lock(&self.newest).unwrap_or(0);
        self.contents().is_ok_and(|contents| contents.state.counter < newest)
    }

    /// Seals the log's head, and then wipes the key. The error is only about the first.
    pub fn lock(&self) -> Result<()> {
        let sealed = self.seal_log(Duration::ZERO);
        self.forget(&mut self.state());
        sealed
    }

    /// The authenticated names and metadata, as they are on disk now.
    pub fn contents(&self) -> Result<Arc<Contents>> {
        self.with_current(|vault| Ok(vault.contents.clone()))
    }

    /// Runs `work` on one state of the file.
    pub fn view<T>(&self, work: impl FnOnce(&Editor) -> Result<T>) -> Result<T> {
        self.with_current(|vault| work(&Editor::new(&vault.key, vault.contents.clone())))
    }

    pub fn open(&self, name: &str) -> Result<Option<(Metadata, Secret)>> {
        self.view(|vault| {
            Ok(vault
                .entries()
                .get(name)
                .map(|entry| entry.metadata.clone())
                .zip(vault.value(name)?))
        })
    }

    pub fn subkey(&self, purpose: &str) -> Result<Key> {
        self.with_current(|vault| Ok(vault.key.subkey(purpose)))
    }

    /// Opens every envelope, and returns the number of entries.
    pub fn verify(&self) -> Result<usize> {
        self.with_current(|vault| {
            vault.contents.check_entries(&vault.key).map(|()| vault.contents.entries.len())
        })
    }

    /// Applies `change` to the vault as it is on disk now: all of it, or none.
    pub fn update<T>(&self, change: impl FnOnce(&mut Editor) -> Result<T>) -> Result<T> {
        self.update_under(Lock::take(&self.path)?, change)
    }

    fn update_under<T>(
        &self,
        lock: Lock,
        change: impl FnOnce(&mut Editor) -> Result<T>,
    ) -> Result<T> {
        self.with_current(|vault| {
            let mut editor = Editor::new(&vault.key, vault.contents.clone());
            let outcome = change(&mut editor)?;
            // Taken over at once, so that an older copy is told even before the next read.
            (vault.contents, vault.source) = self.write(&lock, &vault.key, editor.finish())?;
            Ok(outcome)
        })
    }

    /// Encrypts everything again under a new salt and key. Every other holder of the old key is
    /// locked from its next use on.
    pub fn rekey(
        &self,
        passphrase: &Secret,
        change: impl FnOnce(&mut Editor) -> Result<()>,
    ) -> Result<()> {
        let (key, mut contents) = Contents::new(passphrase)?;
        let lock = Lock::take(&self.path)?;
        self.with_current(|vault| {
            contents.state = vault.contents.state.clone();
            if let Some(lockdown) = &mut contents.state.lockdown {
                lockdown.set_log_key(&key, &lockdown.log_key(&vault.key)?)?;
            }
            let mut editor = Editor::new(&key, contents.into());
            for (name, entry) in &vault.contents.entries {
                editor.put(name, entry.metadata.clone(), &entry.open(&vault.key, name)?)?;
            }
            change(&mut editor)?;
            let (contents, source) = self.write(&lock, &key, editor.finish())?;
            *vault = Unlocked { key, contents, source };
            Ok(())
        })
    }

    fn unlock_with(&self, key: Key, (stored, source): (Stored, Source)) -> Result<()> {
        let contents = Arc::new(stored.authenticate(&key)?);
        self.take_note(&key, &contents)?;
        *self.state() = Some(Unlocked { key, contents, source });
        Ok(())
    }

    /// Runs `work` after checking the seal again if the file has changed.
    fn with_current<T>(&self, work: impl FnOnce(&mut Unlocked) -> Result<T>) -> Result<T> {
        let mut state = self.state();
        let vault = state.as_mut().ok_or_else(|| locked("the vault is locked"))?;
        if Stamp::of(&self.path) != Some(vault.source.stamp) {
            let (stored, source) = self.read()?;
            let (counter, newest) = (stored.contents.state.counter, vault.contents.state.counter);
            if stored.contents.salt != vault.contents.salt {
                // A new key comes with a higher counter. A copy from before lockdown has neither.
                let error = match counter < newest {
                    true => self.report_rollback(counter, newest),
                    false => locked("the vault's key has changed since it was unlocked"),
                };
                self.forget(&mut state);
                return Err(error);
            }
            let contents = stored.authenticate(&vault.key)?;
            // An equal counter on other contents is a write on top of an older copy.
            let is_fork = counter == newest && contents != *vault.contents;
            if counter < newest || is_fork {
                let error = self.report_rollback(counter, newest);
                self.forget(&mut state);
                return Err(error);
            }
            self.take_note(&vault.key, &contents)?;
            (vault.contents, vault.source) = (Arc::new(contents), source);
        }
        work(vault)
    }

    /// Acts on contents that are authentic.
    fn take_note(&self, key: &Key, contents: &Contents) -> Result<()> {
        let mut newest = sync::lock(&self.newest);
        *newest = newest.max(Some(contents.state.counter));
        let lockdown = contents.state.active_lockdown();
        if lockdown.is_some() {
            image::hide();
        }
        self.audit.set_key(lockdown.map(|lockdown| lockdown.log_key(key)).transpose()?);
        Ok(())
    }

    fn forget(&self, state: &mut Option<Unlocked>) {
        *state = None;
        self.audit.forget_key();
    }

    pub fn report_rollback(&self, counter: u64, expected: u64) -> Error {
        let error = locked("an older copy of the vault was put in its place, so it was locked")
            .advise("If that was you, unlock it again. If not, see: aileron log");
        self.audit.record_failure(Event::VaultRolledBack, &Rollback { counter, expected }, error)
    }

    fn state(&self) -> MutexGuard<'_, Option<Unlocked>> {
        sync::lock(&self.unlocked)
    }

    fn read(&self) -> Result<(Stored, Source)> {
        let (bytes, source) = self.read_bytes()?;
        Ok((Stored::parse(&bytes)?, source))
    }

    fn read_bytes(&self) -> Result<(Vec<u8>, Source)> {
        let file = bounded::open_if_present(&self.path)?.ok_or_else(|| self.missing())?;
        let source = self.source(file)?;
        Ok((bounded::read_from(&source.file, &self.path, MAX_FILE)?, source))
    }

    fn source(&self, file: File) -> Result<Source> {
        let stamp = file.metadata().map_err(|cause| Error::io("read", &self.path, &cause))?.into();
        Ok(Source { file, stamp })
    }

    fn write(
        &self,
        lock: &Lock,
        key: &Key,
        mut contents: Contents,
    ) -> Result<(Arc<Contents>, Source)> {
        contents.state.counter = contents.state.counter.saturating_add(1);
        self.advance_log_head(&mut contents);
        let text = format::seal_and_write(key, &contents)?;
        if text.len() > MAX_FILE {
            let limit = text::size(MAX_FILE);
            return Err(Error::invalid(format!("the vault would pass its limit of {limit}"))
                .advise("Make room with: aileron secret delete NAME"));
        }
        let file = lock.replace_and_keep(&self.path, text.as_bytes())?;
        self.take_note(key, &contents)?;
        Ok((Arc::new(contents), self.source(file)?))
    }

    pub fn missing(&self) -> Error {
        Error::new(Class::VaultMissing, format!("there is no vault at {}", self.path.display()))
            .advise("Create one with: aileron vault init")
    }
}

fn locked(why: &str) -> Error {
    Error::new(Class::VaultLocked, why).advise("Unlock it with: aileron vault unlock")
}

fn tampered(why: &str) -> Error {
    Error::new(Class::VaultTampered, format!("vault verification failed: {why}")).advise(
        "Restore secrets.json from a backup. Without one, move it aside, run `aileron vault init`, \
         and replace each credential at its service.",
    )
}
