//! Has a worker parse a large module while that is being verified. Each is a fifth of a first call.
//!
//! The worker runs nothing until it gets a call, and it is kept for one only if its bytes pass.

use std::sync::OnceLock;
use std::time::Instant;

use super::Runtime;
use crate::package::{Action, Connectors, Limits, Manifest};
use crate::sandbox::Worker;
use crate::store::keyring::Keyring;

impl Runtime {
    /// For the connector of the first step. Any failure is for the plan or the run to report.
    pub(super) fn preload(&self, keyring: &Keyring, action: &Action) {
        let definition = &action.definition;
        // An approved run takes no kept worker.
        let step = definition.steps.first().filter(|_| !definition.needs_approval);
        let Some(hash) = step.and_then(|step| definition.requires[step.requirement].digest())
        else {
            return;
        };
        let worker = OnceLock::new();
        let start = |wasm: &[u8], manifest: &[u8]| {
            worker.get_or_init(|| self.start_early(wasm, manifest));
        };
        let loaded = Connectors(self.stores()).load_with(keyring, hash, &start);
        if let (Ok(connector), Some(worker)) = (loaded, worker.into_inner().flatten()) {
            self.workers.keep(&connector, worker);
        }
    }

    fn start_early(&self, wasm: &[u8], manifest: &[u8]) -> Option<Worker> {
        let limits = Limits::of(&self.stores().home, &Manifest::parse(manifest).ok()?).ok()?;
        self.workers.fresh(wasm, limits, Instant::now() + limits.time).ok()
    }
}
