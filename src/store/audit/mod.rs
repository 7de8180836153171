//! The audit log: one file a day, one record a line, each naming the hash of the line before.

mod append;
mod archive;
mod keyed;
mod lines;
mod read;
mod verify;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use miniserde::{Deserialize, Serialize};

use self::keyed::Signer;
use super::files;
use super::home::Home;
use crate::crypto::{self, Digest};
use crate::error::{Class, Error, Result};
use crate::format::json::{self, Merged, Object, Omittable};
use crate::format::text;
use crate::format::time::Timestamp;

pub use keyed::Vouched;
pub use read::{Extent, Filter};
pub use verify::{Chain, Demands};

/// What the first record names as the line before it.
const START: Digest = Digest([0; 32]);

/// The name of the log in the home. Any other is named by its path.
pub const HOME_LOG: &str = "home";

/// How much a record keeps of a text that a caller chose, such as a path.
pub const MAX_FIELD: usize = 1024;

text::named_enum! {
    pub enum Event {
        VaultCreated = "vault.created",
        VaultUnlocked = "vault.unlocked",
        VaultUnlockFailed = "vault.unlock_failed",
        VaultLocked = "vault.locked",
        VaultPassphraseChanged = "vault.passphrase_changed",
        VaultRolledBack = "vault.rolled_back",
        VaultAdopted = "vault.adopted",
        SecretSet = "secret.set",
        SecretRead = "secret.read",
        SecretExec = "secret.exec",
        SecretDeleted = "secret.deleted",
        KeyTrusted = "keyring.trusted",
        KeyRevoked = "keyring.revoked",
        ConnectorInstalled = "connector.installed",
        ConnectorRemoved = "connector.removed",
        ActionInstalled = "action.installed",
        ActionRemoved = "action.removed",
        InstallRefused = "install.refused",
        BindingCreated = "binding.created",
        BindingGranted = "binding.granted",
        BindingRebound = "binding.rebound",
        BindingRefreshing = "binding.refreshing",
        BindingRefreshed = "binding.refreshed",
        BindingRefreshFailed = "binding.refresh_failed",
        BindingRevoked = "binding.revoked",
        ApiAdded = "api.added",
        ApiChanged = "api.changed",
        ApiRemoved = "api.removed",
        LeaseStarted = "lease.started",
        LeaseEnded = "lease.ended",
        HttpTunnel = "http.tunnel",
        ApprovalRequested = "approval.requested",
        ApprovalGranted = "approval.granted",
        ApprovalDenied = "approval.denied",
        ApprovalExpired = "approval.expired",
        ActionRun = "action.run",
        ActionPreview = "action.preview",
        HttpRequest = "http.request",
        HttpResponse = "http.response",
        HttpDenied = "http.denied",
        PolicyChanged = "policy.changed",
        PolicySealed = "policy.sealed",
        PolicyUnsealed = "policy.unsealed",
        PolicyAllowed = "policy.allowed",
        PolicyDenied = "policy.denied",
        DaemonStarted = "daemon.started",
        DaemonStopped = "daemon.stopped",
        DaemonRefused = "daemon.refused",
        LockdownOn = "lockdown.on",
        LockdownOff = "lockdown.off",
        LockdownAccepted = "lockdown.accepted",
        LockdownRefused = "lockdown.refused",
        AuditSealed = "audit.sealed",
        AuditArchived = "audit.archived",
        AuditResumed = "audit.resumed",
    }
}

text::named_enum! {
    /// Who asked for what a record reports.
    pub enum Actor {
        Cli = "cli",
        Daemon = "daemon",
        Agent = "agent",
        Program = "program",
    }
}

#[derive(Clone)]
pub struct Audit {
    folder: PathBuf,
    name: Arc<str>,
    actor: Actor,
    /// Each record names it.
    lease: Option<Arc<str>>,
    signer: Arc<Mutex<Signer>>,
}

/// A whole line of the log. Later releases add events and actors, so those are read as text.
#[derive(Serialize, Deserialize)]
pub struct Record<P = Object> {
    pub audit_id: String,
    pub event_type: String,
    pub timestamp: Timestamp,
    pub actor: String,
    /// Each event has a struct of its own, where it is recorded.
    pub payload: P,
    /// The hash of the line before, in hex.
    prev: String,
    /// These two are in keyed records only.
    after: Omittable<String>,
    mac: Omittable<String>,
}

/// What `log --json` and the route give.
#[derive(Serialize)]
pub struct Events {
    pub events: Vec<Record>,
}

#[derive(Serialize)]
struct UnderLease<'a> {
    lease: Omittable<&'a str>,
}

#[derive(Serialize)]
struct Failed {
    class: Class,
}

/// A torn line has lost its own link, so the next record supplies it.
#[derive(Serialize, Deserialize)]
struct Resumed {
    last_whole: String,
}

impl Audit {
    pub fn new(home: &Home, actor: Actor) -> Self {
        let folder: PathBuf = home.audit().components().collect();
        let name = if home.holds_log() { HOME_LOG.into() } else { folder.to_string_lossy().into() };
        Self { folder, name, actor, lease: None, signer: Arc::default() }
    }

    pub fn acting_as(&self, actor: Actor) -> Self {
        Self { actor, ..self.clone() }
    }

    pub fn under_lease(&self, id: &str) -> Self {
        Self { lease: Some(id.into()), ..self.clone() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn new_id() -> Result<String> {
        Ok(format!("audit-{}", crypto::random_id::<12>()?))
    }

    /// The payload must hold no credential, passphrase, query string, body or argument value.
    pub fn record(&self, event: Event, payload: &dyn Serialize) -> Result<String> {
        let id = Self::new_id()?;
        self.record_as(&id, event, payload).map(|()| id)
    }

    /// For a record whose id others already refer to.
    pub fn record_as(&self, id: &str, event: Event, payload: &dyn Serialize) -> Result<()> {
        let payload = Merged(payload, UnderLease { lease: self.lease.as_deref().into() });
        self.append(id, event, &payload).map(drop).map_err(unavailable)
    }

    /// Records a failure by its class alone, since messages may quote arguments, and points the
    /// error at the record. If the log fails too, the first failure is still the one to report.
    pub fn record_failure(&self, event: Event, payload: &dyn Serialize, mut error: Error) -> Error {
        error.audit_id = self.record(event, &Merged(payload, Failed { class: error.class })).ok();
        error
    }

    fn unkeyed<P>(&self, id: &str, event: Event, payload: P, prev: Digest) -> Record<P> {
        Record {
            audit_id: id.to_owned(),
            event_type: event.to_string(),
            timestamp: Timestamp::now(),
            actor: self.actor.to_string(),
            payload,
            prev: prev.hex(),
            after: Omittable::ABSENT,
            mac: Omittable::ABSENT,
        }
    }

    fn days(&self) -> Result<Vec<PathBuf>> {
        days_in(&self.folder)
    }
}

/// The files of a log, oldest first.
fn days_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_date = |text: &str| text.len() == 10 && Timestamp::parse(text).is_some();
    let mut names = files::list(folder)?;
    names.retain(|name| name.strip_suffix(".jsonl").is_some_and(is_date));
    Ok(names.iter().map(|name| folder.join(name)).collect())
}

fn unavailable(cause: Error) -> Error {
    let advice =
        "Make the folder writable and free some space, or set AILERON_AUDIT_DIR to another.";
    cause.context("the audit log is unavailable").reclass(Class::AuditUnavailable).advise(advice)
}

impl Record {
    /// `None` for a line that a crash tore.
    fn parse(line: &[u8]) -> Option<Self> {
        let record: Self = json::convert(&json::parse_bytes(line).ok()?).ok()?;
        Digest::parse(&record.prev).is_ok().then_some(record)
    }
}
