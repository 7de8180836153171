//! Workers that are kept for their connector's next call, which then skips loading the module.
//! In a daemon, each also starts its next instance while idle, up to the guest's first effect.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::Worker;
use crate::error::Result;
use crate::os::sync::lock;
use crate::package::{Connector, Limits};
use crate::sys::image;

const MOST_KEPT: usize = 16;
/// A worker that has not come to rest by then is ended.
const MOST_PREPARING: Duration = Duration::from_secs(1);

pub struct Pool {
    kept: Mutex<Vec<Kept>>,
    /// Only where something calls [`Self::retire`].
    prepares: bool,
}

struct Kept {
    connector: Arc<Connector>,
    worker: Worker,
    since: Instant,
}

impl Pool {
    pub fn new(prepares: bool) -> Self {
        Self { kept: Mutex::default(), prepares }
    }

    pub fn fresh(&self, wasm: &[u8], limits: Limits, deadline: Instant) -> Result<Worker> {
        Worker::start(wasm, limits, self.prepares, deadline)
    }

    /// Never waits for a busy worker, so one call cannot delay another.
    pub fn take(
        &self,
        connector: &Arc<Connector>,
        limits: Limits,
        deadline: Instant,
    ) -> Result<Worker> {
        let mut kept = lock(&self.kept);
        while let Some(at) = kept.iter().rposition(|one| Arc::ptr_eq(&one.connector, connector)) {
            let mut worker = kept.remove(at).worker;
            // One may be from before the unlock that showed lockdown to be on.
            let is_safe = worker.is_hidden || !image::is_hidden();
            if is_safe && worker.limits == limits && worker.is_alive() {
                return Ok(worker);
            }
        }
        drop(kept);
        self.fresh(connector.wasm(), limits, deadline)
    }

    pub fn keep(&self, connector: &Arc<Connector>, worker: Worker) {
        let mut kept = lock(&self.kept);
        kept.push(Kept { connector: connector.clone(), worker, since: Instant::now() });
        let _oldest = (kept.len() > MOST_KEPT).then(|| kept.remove(0));
        // The oldest is killed after this, without holding others up.
        drop(kept);
    }

    pub fn retire(&self, unused_for: Duration) {
        let runs_on = |one: &Kept| one.since.elapsed() > MOST_PREPARING && one.worker.is_busy();
        lock(&self.kept).retain(|one| one.since.elapsed() < unused_for && !runs_on(one));
    }
}
