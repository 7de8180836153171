//! Has a worker load a large module while that is being verified. Each is a fifth of a first call.
//!
//! The worker runs nothing until it gets a call. It gets one only if it has the very bytes that
//! passed.

use std::time::Instant;

use super::{Plan, Runtime};
use crate::error::Result;
use crate::os::sync;
use crate::package::{Action, Connectors, Limits, Requirement};
use crate::sandbox::Worker;

impl Runtime {
    /// `plan` is what verifies the action's connectors.
    pub(super) fn preloading(
        &self,
        action: &Action,
        plan: impl FnOnce() -> Result<Plan>,
    ) -> Result<Plan> {
        let definition = &action.definition;
        // An approved run takes no kept worker.
        let step = definition.steps.first().filter(|_| !definition.needs_approval);
        let first = step.map(|step| &definition.requires[step.requirement]);
        let Some(first) = first.filter(|it| Connectors(self.stores()).is_slow_to_verify(it)) else {
            return plan();
        };
        let (plan, loaded) = sync::both(plan, || self.preload(first));
        let plan = plan?;
        if let Some((wasm, worker)) = loaded
            && let Some(slot) = plan.slots.values().find(|slot| slot.connector.wasm() == wasm)
        {
            self.workers.keep(&slot.connector, worker);
        }
        Ok(plan)
    }

    /// Any failure is for the plan or the run to report.
    fn preload(&self, requirement: &Requirement) -> Option<(Vec<u8>, Worker)> {
        let (wasm, manifest) = Connectors(self.stores()).unverified(requirement.digest()?).ok()?;
        let limits = Limits::of(&self.stores().home, &manifest).ok()?;
        let worker = self.workers.fresh(&wasm, limits, Instant::now() + limits.time).ok()?;
        Some((wasm, worker))
    }
}
