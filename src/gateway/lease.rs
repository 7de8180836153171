//! A random token for just these APIs, actions and hosts.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use miniserde::{Deserialize, Serialize};

use super::hosts::HostPattern;
use super::pass::Pass;
use crate::binding::api::{Api, Apis, Base};
use crate::broker::Broker;
use crate::crypto::{self, Secret};
use crate::error::{Class, Error, Result};
use crate::format::json::{Input, Strings};
use crate::format::time::Timestamp;
use crate::format::{Failure, text};
use crate::net::authority::Authority;
use crate::os::sync::lock;
use crate::store::Stores;
use crate::store::audit::{Actor, Event};

const ASK_TIMEOUT: u64 = 120;
const MOST_REFUSALS: usize = 50;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Terms {
    pub apis: Strings,
    /// Patterns of their names.
    pub actions: Strings,
    pub hosts: Strings,
    pub seconds: Option<u32>,
    pub ask_timeout_seconds: Option<u32>,
}

impl Input for Terms {
    const REQUIRED: &[&str] = &[];
}

#[derive(Serialize, Deserialize)]
pub struct Granted {
    pub id: String,
    pub url: Pass,
    /// In PEM. There is none if no API has https.
    pub authority: Option<String>,
    pub apis: Vec<Api>,
}

#[derive(Serialize, Deserialize)]
pub struct LeaseView {
    pub id: String,
    pub apis: Strings,
    pub actions: Strings,
    pub hosts: Strings,
    pub expires_at: Option<Timestamp>,
}

pub struct Lease {
    pub id: String,
    /// For what the command does. Its records name the lease.
    pub broker: Broker,
    /// The same, for what the user does: granting and ending the lease, and deciding its requests.
    pub(super) of_user: Stores,
    pub(super) token: Secret,
    pub(super) pass: Pass,
    pub(super) authority: Option<Authority>,
    pub(super) hosts: Vec<HostPattern>,
    terms: Terms,
    expires_at: Option<Timestamp>,
    is_over: AtomicBool,
    /// Each as it was last read, with its text.
    known: Mutex<BTreeMap<String, (String, Arc<Api>)>>,
    /// What `approval approve --for` lets pass, and until when.
    standing: Mutex<BTreeMap<String, Timestamp>>,
    refusals: Mutex<Vec<Error>>,
}

#[derive(Serialize)]
struct Ended<'a> {
    reason: &'a str,
}

impl Lease {
    pub(super) fn new(
        broker: &Broker,
        terms: Terms,
        address: SocketAddr,
    ) -> Result<(Self, Granted)> {
        broker.stores.vault.contents()?;
        let read = |name: &String| Ok((name.clone(), Apis(&broker.stores).current(name)?));
        let known: BTreeMap<_, _> = terms.apis.iter().map(read).collect::<Result<_>>()?;
        let apis: Vec<Api> = known.values().map(|(_, api)| Api::clone(api)).collect();
        refuse_overlap(&apis)?;

        let (id, token) =
            (format!("lease-{}", crypto::random_id::<8>()?), crypto::random_id::<16>()?);
        let bases = apis.iter().flat_map(|api| &api.urls).filter(|base| base.is_secure());
        let name =
            |base: &Base| format!("{}{}", if base.is_wildcard { "*." } else { "" }, base.host());
        let names: Vec<String> = bases.map(name).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let (authority, pem) =
            (!names.is_empty()).then(|| Authority::new(&id, &names)).transpose()?.unzip();
        let pass = Pass { address, token: token.clone() };
        let broker = broker.under_lease(&id);
        let lease = Self {
            id: id.clone(),
            broker: broker.acting_as(Actor::Agent),
            of_user: broker.stores,
            token: token.into(),
            pass: pass.clone(),
            authority,
            hosts: terms
                .hosts
                .iter()
                .map(|text| HostPattern::parse(text))
                .collect::<Result<_>>()?,
            expires_at: terms
                .seconds
                .map(|span| Timestamp::now().plus(Duration::from_secs(span.into()))),
            terms,
            is_over: false.into(),
            known: known.into(),
            standing: Mutex::default(),
            refusals: Mutex::default(),
        };
        Ok((lease, Granted { id, url: pass, authority: pem, apis }))
    }

    pub fn has_action(&self, name: &str) -> bool {
        self.terms.actions.iter().any(|pattern| text::matches(pattern, name))
    }

    /// As they are now. One that has been removed is left out.
    pub fn apis(&self) -> Result<Vec<Arc<Api>>> {
        let is_removed =
            |api: &Result<_>| api.as_ref().is_err_and(|cause| cause.class == Class::NotFound);
        let names: Vec<String> = lock(&self.known).keys().cloned().collect();
        names.iter().map(|name| self.api(name)).filter(|api| !is_removed(api)).collect()
    }

    pub(super) fn api(&self, name: &str) -> Result<Arc<Api>> {
        let mut known = lock(&self.known);
        let entry = known.get_mut(name).ok_or_else(|| {
            lacks(
                &format!("the API {}", text::quote(name)),
                &format!("--api {}", text::shell_word(name)),
            )
        })?;
        Apis(&self.broker.stores).renew(entry)?;
        Ok(entry.1.clone())
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.has_ended() {
            return Err(Error::new(Class::Forbidden, format!("{} has ended", self.id))
                .advise("Ask the user to start the program again with `aileron run`, or with a longer --for."));
        }
        self.broker.stores.vault.contents().map(drop)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.is_over.load(Ordering::SeqCst)
            || self.expires_at.is_some_and(|time| Timestamp::now() >= time)
    }

    pub(super) fn record_start(&self) -> Result<()> {
        self.of_user.audit.record(Event::LeaseStarted, &self.terms).map(drop)
    }

    pub(super) fn end(&self, reason: &str) {
        if !self.is_over.swap(true, Ordering::SeqCst) {
            self.of_user.record_or_warn(Event::LeaseEnded, &Ended { reason });
        }
    }

    pub(super) fn view(&self) -> LeaseView {
        let Terms { apis, actions, hosts, .. } = self.terms.clone();
        LeaseView { id: self.id.clone(), apis, actions, hosts, expires_at: self.expires_at }
    }

    pub(super) fn ask_timeout(&self) -> Duration {
        Duration::from_secs(self.terms.ask_timeout_seconds.map_or(ASK_TIMEOUT, u64::from))
    }

    pub(super) fn let_pass(&self, request: String, span: Duration) {
        lock(&self.standing).insert(request, Timestamp::now().plus(span));
    }

    pub(super) fn lets_pass(&self, request: &str) -> bool {
        lock(&self.standing).get(request).is_some_and(|&until| Timestamp::now() < until)
    }

    /// Keeps it for `run` to tell at its end.
    pub(super) fn note(&self, refusal: &Error) {
        let mut all = lock(&self.refusals);
        if all.len() < MOST_REFUSALS && all.iter().all(|old| old.message() != refusal.message()) {
            all.push(refusal.clone());
        }
    }

    pub(super) fn refusals(&self) -> Vec<Failure> {
        lock(&self.refusals).iter().map(Failure::from).collect()
    }
}

/// The refusal of something that another flag of `run` would allow.
pub fn lacks(what: &str, flag: &str) -> Error {
    Error::new(Class::CapabilityDenied, format!("{what} is not in the lease"))
        .advise(format!("Ask the user to add to `aileron run`: {flag}"))
}

fn refuse_overlap(apis: &[Api]) -> Result<()> {
    for (index, api) in apis.iter().enumerate() {
        for other in &apis[..index] {
            let base =
                api.urls.iter().find(|base| other.urls.iter().any(|theirs| theirs.overlaps(base)));
            let variable = api.url_env.iter().find(|name| other.url_env.contains(name));
            if let Some(shared) = base.map(Base::to_string).or(variable.cloned()) {
                return Err(Error::usage(format!(
                    "{} and {} both claim {shared}",
                    other.name, api.name
                ))
                .advise("Lease one of them at a time."));
            }
        }
    }
    Ok(())
}
