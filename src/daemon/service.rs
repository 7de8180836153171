//! What the routes work on. A daemon serves one to many callers; `--no-daemon` calls its own.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use miniserde::Serialize;

use super::Options;
use super::activity::Activity;
use super::gated::Gated;
use super::messages::{Run, VaultState};
use super::notify::Notifier;
use super::one_time::OneTime;
use super::refusals::Refusals;
use super::routes::{self, Answer};
use super::token::Role;
use crate::approval::{Queue, Shown};
use crate::error::{Class, Error, Result};
use crate::format::time::Timestamp;
use crate::gateway::Gateway;
use crate::runtime::Runtime;
use crate::sandbox::Pool;
use crate::store::Stores;
use crate::store::audit::{Actor, Event};

/// How long workers and verified packages are kept without a call.
const WARM_FOR: Duration = Duration::from_secs(300);

/// Under lockdown, this bounds what can be cut from the log after a `kill -9`.
const SEAL_EVERY: Duration = Duration::from_secs(60);

pub struct Service {
    pub(super) mode: Mode,
    pub(super) options: Options,
    pub(super) refusals: Refusals,
    pub(super) runtime: Runtime,
    /// The same runtime, but on record as an agent.
    pub(super) agents_runtime: Runtime,
    pub(super) queue: Queue<Gated, Run>,
    pub(super) gateway: Gateway,
    pub(super) oauth: OneTime<routes::Flow>,
    /// Those of approvals that are given in advance.
    pub(super) challenges: OneTime<()>,
    notifier: Notifier,
    pub(super) notify_proof: OnceLock<String>,
    pub(super) activity: Arc<Activity>,
    /// Where the policy socket is, or why there is none.
    pub(super) socket: OnceLock<Result<String>>,
    /// Held during an unlock. Each takes 64 MiB, and guesses should be slow.
    pub(super) unlocking: Mutex<()>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Daemon,
    /// Within one command, with a person there to approve.
    Attended,
    Unattended,
}

#[derive(Serialize)]
struct Locked<'a> {
    reason: &'a str,
}

impl Service {
    pub fn new(stores: &Stores, mode: Mode) -> Arc<Self> {
        Self::with(stores, mode, Options::default())
    }

    pub(super) fn with(stores: &Stores, mode: Mode, options: Options) -> Arc<Self> {
        let runtime = Runtime::new(stores.clone(), Pool::new(mode == Mode::Daemon));
        let actor = if mode == Mode::Daemon { Actor::Daemon } else { Actor::Cli };
        Arc::new(Self {
            mode,
            options,
            refusals: Refusals::default(),
            agents_runtime: runtime.acting_as(Actor::Agent),
            runtime: runtime.acting_as(actor),
            queue: Queue::new(),
            gateway: Gateway::new(runtime.broker.acting_as(actor)),
            oauth: OneTime::new(),
            challenges: OneTime::new(),
            notifier: Notifier::default(),
            notify_proof: OnceLock::new(),
            activity: Activity::new(),
            socket: OnceLock::new(),
            unlocking: Mutex::new(()),
        })
    }

    /// Calls a route as the owner, with no socket in between.
    pub fn call(
        self: &Arc<Self>,
        method: &str,
        target: &str,
        body: &dyn Serialize,
    ) -> Result<Answer> {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        routes::dispatch(self, (Role::Owner, None), method, &format!("/v1/{path}"), query, || {
            Ok(body)
        })
    }

    /// Whether a caller must show that it has the passphrase. Within one command, it has by
    /// unlocking the vault.
    pub(super) fn demands_proof(&self) -> Result<bool> {
        Ok(self.mode == Mode::Daemon && self.stores().vault.is_locked_down()?)
    }

    pub(super) fn stores(&self) -> &Stores {
        self.runtime.stores()
    }

    /// Looks at the file, and so notices a new passphrase. The error is why an unlocked vault's
    /// file does not verify.
    pub(super) fn vault_state(&self) -> (VaultState, Option<Error>) {
        let vault = &self.stores().vault;
        match vault.contents() {
            _ if !vault.exists() => (VaultState::Missing, None),
            Err(cause) if cause.class == Class::VaultLocked => (VaultState::Locked, None),
            outcome => (VaultState::Unlocked, outcome.err()),
        }
    }

    pub(super) fn lock_vault(&self, why: &str) {
        if self.stores().vault.is_unlocked() {
            self.stores().record_or_warn(Event::VaultLocked, &Locked { reason: why });
            self.stores().lock_vault();
            self.gateway.inspect();
            self.runtime.broker.hang_up();
        }
    }

    pub(super) fn announce(&self, shown: &Shown) {
        if let Some(command) = &self.options.notify {
            self.notifier.announce(self.stores(), command, shown);
        }
    }

    pub(super) fn expire_approvals(&self, now: Timestamp) {
        for (id, gated) in self.queue.expire(now) {
            gated.record_end(&self.runtime, Event::ApprovalExpired, &id);
        }
    }

    /// The daemon's chores, a few times a second.
    pub(super) fn maintain(&self) {
        if let Some(span) = self.options.idle_lock_seconds.map(Duration::from_secs) {
            self.activity.if_idle_for(span, || self.lock_vault("idle"));
        }
        // A key that no longer fits the file is wiped now, and not at its next use.
        self.vault_state();
        self.stores()
            .vault
            .seal_log(SEAL_EVERY)
            .unwrap_or_else(|cause| (self.stores().warn)(cause.message()));
        self.expire_approvals(Timestamp::now());
        self.notifier.reap(self.stores());
        self.refusals.renew(self.stores(), Duration::from_secs(60));
        self.oauth.expire(Timestamp::now());
        self.runtime.workers.retire(WARM_FOR);
        self.activity.if_idle_for(WARM_FOR, crate::package::forget_verified);
    }
}
