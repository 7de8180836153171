//! A binding as it is shown: its metadata, its last use, and whether it needs attention.

use std::fmt;

use super::oauth::{
    EXPIRES_AT, HAS_REFRESH_TOKEN, OBTAINED_AT, REFRESH_REFUSED, SCOPES_ASKED, SCOPES_GIVEN,
    SCOPES_WAIVED,
};
use super::{Binding, Bindings, Grant, api, usage};
use crate::error::Result;
use crate::format::time::Timestamp;
use crate::os;
use crate::package::{Connectors, Kind, Manifest};
use crate::store::vault::Metadata;

const STALE_DAYS: u64 = 30;
/// Providers honour these without repeating them, or repeat them under other names.
const UNECHOED_SCOPES: [&str; 4] = ["openid", "email", "profile", "offline_access"];

pub struct Status {
    pub binding: Binding,
    pub last_used: Option<Timestamp>,
    /// The installed connectors that it is granted to.
    pub(super) used_by: Vec<String>,
    pub stale: Option<Stale>,
}

/// Why a binding needs attention.
pub struct Stale {
    pub problem: String,
    /// The command that mends it.
    pub mend: String,
}

/// An installed connector, with what each of its bindings is compared to and shown with.
struct User {
    release: String,
    wants: Grant,
    manifest: Manifest,
}

impl User {
    fn of(manifest: Manifest) -> Self {
        Self { release: manifest.release.to_string(), wants: Grant::of(&manifest), manifest }
    }
}

impl Bindings<'_> {
    pub fn status(&self, name: &str) -> Result<Status> {
        Ok(self.statuses(vec![self.peek_one(name)?])?.remove(0))
    }

    pub fn statuses(&self, bindings: Vec<Binding>) -> Result<Vec<Status>> {
        Ok(bindings.into_iter().map(self.judge()?).collect())
    }

    /// What `show` makes of each binding, in the order of their names. Only that is held.
    pub fn list<T>(&self, show: impl Fn(&Status) -> Option<T>) -> Result<Vec<T>> {
        let (judge, mut shown) = (self.judge()?, Vec::new());
        self.0.vault.survey(|name, facts| {
            if let Some(status) = Binding::of_facts(name, facts).map(&judge) {
                shown.extend(show(&status).map(|item| (status.binding.name, item)));
            }
        })?;
        shown.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(shown.into_iter().map(|(_, item)| item).collect())
    }

    fn judge(&self) -> Result<impl Fn(Binding) -> Status> {
        let times = usage::load(&self.0.home).unwrap_or_else(|cause| {
            (self.0.warn)(&format!("{} is ignored: {cause}", self.0.home.last_used().display()));
            usage::Times::new()
        });
        let (manifests, most_days) =
            (Connectors(self.0).claimed_manifests()?, stale_days(self.0.warn));
        let installed = Vec::from_iter(manifests.into_iter().map(User::of));
        Ok(move |binding: Binding| {
            let users: Vec<_> =
                installed.iter().filter(|user| binding.serves(&user.manifest)).collect();
            let of_tokens = token_trouble(&binding, &users, most_days);
            Status {
                last_used: times.get(&binding.name).copied(),
                used_by: users.iter().map(|user| user.release.clone()).collect(),
                stale: grant_trouble(&binding, &users).or(of_tokens),
                binding,
            }
        })
    }
}

/// A bad setting only warns: this also runs to describe a binding that has just been stored.
fn stale_days(warn: fn(&str)) -> u64 {
    let Some(text) = os::variable("AILERON_STALE_DAYS") else { return STALE_DAYS };
    text.to_str().and_then(|text| text.trim().parse().ok()).unwrap_or_else(|| {
        warn(&format!("AILERON_STALE_DAYS is not a whole number, so it counts as {STALE_DAYS}"));
        STALE_DAYS
    })
}

fn grant_trouble(binding: &Binding, users: &[&User]) -> Option<Stale> {
    let stale = |problem, connector: &dyn fmt::Display| Stale {
        problem,
        mend: format!("aileron binding setup {connector} --use {}", binding.name),
    };
    for grant in binding.grants.iter() {
        // Granting is for the newest version of a connector, so only that one is compared.
        if let Some(newest) = users.iter().rfind(|user| user.wants.connector == grant.connector)
            && let Some(lacking) = grant.lacks(&newest.wants)
        {
            return Some(stale(format!("{} wants {lacking}", newest.release), &grant.connector));
        }
    }
    let is_unconfirmed = |grant: &Grant| grant.hosts.is_empty() && grant.header.is_none();
    if binding.fact(api::KEY_COUNT).is_some() {
        let mend = format!("aileron api edit {}", binding.parts()[1]);
        return binding
            .api()
            .is_none()
            .then(|| Stale { problem: "its API is not confirmed".into(), mend });
    }
    let has_no_host = binding.grants.iter().all(is_unconfirmed);
    has_no_host.then(|| stale("no hosts are confirmed".into(), &"CONNECTOR"))
}

fn token_trouble(binding: &Binding, users: &[&User], most_days: u64) -> Option<Stale> {
    binding.kind().filter(|kind| *kind == Kind::OAuth2)?;
    let name = &binding.name;
    let rebind = |problem| Stale { problem, mend: format!("aileron binding rebind {name}") };
    if let Some(problem) = binding.dead_end() {
        return Some(rebind(problem.into()));
    }
    for User { manifest, .. } in users {
        let wanted = &manifest.credential.as_ref()?.oauth()?.scopes;
        if let Some(scope) = binding.unasked(wanted).find(|scope| !binding.is_given(scope)) {
            return Some(rebind(format!("{} wants the scope {scope}", manifest.release)));
        }
    }
    if let Some(scope) = binding.withheld_scopes().next() {
        let mend = match binding.grants.first() {
            Some(grant) => format!("aileron binding setup {} --use {name}", grant.connector),
            None => format!("aileron api edit {}", binding.parts()[1]),
        };
        let problem = format!(
            "the provider did not give the scope {scope}; ask again with \
             `aileron binding rebind {name}`, or confirm that it is implied or not needed"
        );
        return Some(Stale { problem, mend });
    }
    let days =
        Timestamp::now().since(binding.time(OBTAINED_AT).or(binding.time("created_at"))?).as_secs()
            / 86_400;
    (days >= most_days).then(|| rebind(format!("{days} days since refresh")))
}

impl Binding {
    pub fn needs_sign_in(&self) -> bool {
        self.dead_end().is_some()
    }

    /// Why no refresh can renew its tokens.
    fn dead_end(&self) -> Option<&'static str> {
        if self.fact(REFRESH_REFUSED).is_some() {
            return Some("its last refresh was refused");
        }
        let has_expired = self.time(EXPIRES_AT).is_some_and(|time| time <= Timestamp::now());
        (has_expired && self.fact(HAS_REFRESH_TOKEN) == Some("false"))
            .then_some("it has expired, and has no refresh token")
    }

    /// An adopted binding's scopes are not known without the passphrase.
    fn is_given(&self, scope: &str) -> bool {
        self.fact(SCOPES_GIVEN).is_none_or(|all| all.split(' ').any(|given| given == scope))
    }

    /// Those that were asked for, and that are neither given nor waived.
    pub fn withheld_scopes(&self) -> impl Iterator<Item = &str> {
        // Some providers want them joined by commas.
        self.words(SCOPES_ASKED).flat_map(|word| word.split(',')).filter(|scope| {
            let mut excused = self.words(SCOPES_WAIVED).chain(UNECHOED_SCOPES);
            !self.is_given(scope) && !excused.any(|other| other == *scope)
        })
    }
}

/// Notes that the user has seen which scopes are withheld. It changes only what listings say.
pub(super) fn waive_scopes(metadata: &mut Metadata) {
    let facts = (&*metadata).into();
    let binding = Binding { name: String::new(), grants: Default::default(), facts };
    let all = Vec::from_iter(binding.words(SCOPES_WAIVED).chain(binding.withheld_scopes()));
    metadata.extend((!all.is_empty()).then(|| (SCOPES_WAIVED.into(), all.join(" "))));
}

impl fmt::Display for Stale {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}; run: {}", self.problem, self.mend)
    }
}
