//! A binding as it is shown: its metadata, its last use, and whether it still fits its connectors.

use super::{Binding, Bindings, Grant, usage};
use crate::error::Result;
use crate::json::{Object, Value, object};
use crate::package::{Connectors, Manifest};
use crate::time::Timestamp;

pub struct Status {
    pub binding: Binding,
    pub last_used: Option<Timestamp>,
    /// The installed connectors that it is granted to.
    pub used_by: Vec<String>,
    /// Why it needs attention, and the mend.
    pub stale: Option<String>,
}

impl Bindings<'_> {
    pub fn status(&self, name: &str) -> Result<Status> {
        Ok(self.statuses(vec![self.peek_one(name)?])?.remove(0))
    }

    pub fn statuses(&self, bindings: Vec<Binding>) -> Result<Vec<Status>> {
        let times = usage::load(&self.0.home).unwrap_or_else(|cause| {
            (self.0.warn)(&format!("{} is ignored: {cause}", self.0.home.last_used().display()));
            usage::Times::new()
        });
        let manifests = Connectors(self.0).claimed_manifests()?;
        let status = |binding: Binding| {
            let users: Vec<_> =
                manifests.iter().filter(|manifest| binding.serves(manifest)).collect();
            Status {
                last_used: times.get(&binding.name).copied(),
                used_by: users.iter().map(|manifest| manifest.release.to_string()).collect(),
                stale: staleness(&binding, &users),
                binding,
            }
        };
        Ok(bindings.into_iter().map(status).collect())
    }
}

fn staleness(binding: &Binding, users: &[&Manifest]) -> Option<String> {
    let mend =
        |connector: &str| format!("run: aileron binding setup {connector} --use {}", binding.name);
    // Granting is for the newest version of a connector, so only that one is compared.
    let lacking = binding.grants.iter().find_map(|grant| {
        let newest = users.iter().rfind(|manifest| manifest.release.name == grant.connector)?;
        let (release, lacking) = (&newest.release, grant.lacks(&Grant::of(newest))?);
        Some(format!("{release} wants {lacking}; {}", mend(&release.name.to_string())))
    });
    let unconfirmed =
        binding.grants.iter().all(|grant| grant.hosts.is_empty() && grant.header.is_none());
    lacking
        .or_else(|| unconfirmed.then(|| format!("no hosts are confirmed; {}", mend("CONNECTOR"))))
}

impl Status {
    pub fn to_json(&self) -> Object {
        let binding = &self.binding;
        let [kind, service, identity] = binding.parts();
        object! {
            "name": &binding.name,
            "kind": kind,
            "service": service,
            "identity": identity,
            "connector_fqn": binding.grants.first().map(|grant| grant.connector.to_string()),
            "status": if self.stale.is_some() { "stale" } else { "active" },
            "stale_reason": self.stale.as_ref(),
            "scope": binding.scope(),
            "created_at": binding.created(),
            "last_used_at": self.last_used,
            "grants": binding.grants.iter().map(Grant::to_json).collect::<Value>(),
            "connectors": Value::from_iter(&self.used_by),
        }
    }
}
