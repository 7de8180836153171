//! Has a worker parse a large module while that is being verified. Each is a fifth of a first call.
//!
//! The worker runs nothing until it gets a call, and it is kept for one only if its bytes pass.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::Runtime;
use crate::error::Result;
use crate::package::{Connector, Connectors, Limits, Manifest, Requirement};
use crate::sandbox::Worker;
use crate::store::keyring::Keyring;

impl Runtime {
    /// The connector that an action pins. A worker's failure to start is for the run to report.
    pub(super) fn preload(&self, keyring: &Keyring, pin: &Requirement) -> Result<Arc<Connector>> {
        let worker = OnceLock::new();
        let start = |wasm: &[u8], manifest: &Manifest| {
            worker.get_or_init(|| self.start_early(wasm, manifest));
        };
        let connector = Connectors(self.stores()).required_with(keyring, pin, &start)?;
        if let Some(Ok(worker)) = worker.into_inner() {
            self.workers.keep(&connector, worker);
        }
        Ok(connector)
    }

    fn start_early(&self, wasm: &[u8], manifest: &Manifest) -> Result<Worker> {
        let limits = Limits::of(&self.stores().home, manifest)?;
        self.workers.fresh(wasm, limits, Instant::now() + limits.time)
    }
}
