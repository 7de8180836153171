//! What this process has verified already, for as long as the files stay as they were.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use crate::error::Result;
use crate::os::sync::lock;
use crate::store::files::Stamp;
use crate::store::keyring::{Keyring, Verified};

/// It holds the verified bytes themselves, so a change that it missed could not get other code run.
pub struct Cache<T> {
    state: Mutex<State<T>>,
    proof: fn(&T) -> &Verified,
    most_bytes: usize,
}

struct State<T> {
    /// A package is found for as long as anything holds it, such as a worker.
    entries: BTreeMap<PathBuf, (Vec<Option<Stamp>>, Weak<T>)>,
    /// The newest are held here.
    held: VecDeque<Arc<T>>,
    bytes: usize,
}

impl<T> State<T> {
    const EMPTY: Self = Self { entries: BTreeMap::new(), held: VecDeque::new(), bytes: 0 };
}

impl<T> Cache<T> {
    pub const fn new(proof: fn(&T) -> &Verified, most_bytes: usize) -> Self {
        Self { state: Mutex::new(State::EMPTY), proof, most_bytes }
    }

    /// `load` reads and verifies `files`. Trust is checked again on every use.
    pub fn get(
        &self,
        keyring: &Keyring,
        files: &[PathBuf],
        load: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let stamps: Vec<_> = files.iter().map(|path| Stamp::of(path)).collect();
        let known = lock(&self.state)
            .entries
            .get(&files[0])
            .filter(|(old, _)| *old == stamps)
            .and_then(|(_, package)| package.upgrade());
        if let Some(package) = known.filter(|it| keyring.still_trusts((self.proof)(it)).is_ok()) {
            return Ok(package);
        }
        let (package, size) =
            (Arc::new(load()?), |package: &T| (self.proof)(package).bytes().len());
        let mut state = lock(&self.state);
        state.bytes += size(&package);
        while state.bytes > self.most_bytes
            && let Some(oldest) = state.held.pop_front()
        {
            state.bytes -= size(&oldest);
        }
        state.held.push_back(package.clone());
        state.entries.insert(files[0].clone(), (stamps, Arc::downgrade(&package)));
        Ok(package)
    }

    pub fn clear(&self) {
        *lock(&self.state) = State::EMPTY;
    }
}
