//! A binding is the vault entry `kind/service/identity`: a credential, and who may use it where.

pub mod api;
mod api_credential;
pub mod aws_key;
mod credential;
mod grant;
mod material;
mod oauth;
mod sigv4;
mod slips;
mod status;
mod store;
mod target;
mod upgrade;
mod usage;
mod view;

pub use aws_key::is_temporary;
pub use credential::{Credential, Grantee};
pub use grant::Grant;
pub use material::{Material, Source};
pub use oauth::{Consent, Minted};
pub use sigv4::Scope;
pub use status::Status;
pub use store::Bindings;
pub use target::{Naming, Target};
pub use upgrade::pin_formats;
pub use view::BindingView;

use std::sync::Arc;

use crate::error::{Class, Error, Result};
use crate::format::json::{Omittable, Pairs};
use crate::format::text;
use crate::format::time::Timestamp;
use crate::package::{Kind, Manifest, Name, Selector};
use crate::store::vault::{GRANTED_API, GRANTS, Metadata, SEALED_POLICY, SecretName};

/// The metadata key of a random id that is new with each setup and rebind, but not with a refresh.
const CREDENTIAL_ID: &str = "credential_id";

pub struct Binding {
    pub name: String,
    pub grants: Arc<Vec<Grant>>,
    /// The entry's metadata.
    facts: Pairs,
}

impl Binding {
    fn of_entry(name: String, metadata: &Metadata) -> Option<Self> {
        Self::of_facts(name, metadata.into())
    }

    /// Every entry that has no other use is a binding, so that none is out of the user's reach.
    fn of_facts(name: String, facts: Pairs) -> Option<Self> {
        if SecretName::of_entry(&name).is_some() || name == SEALED_POLICY {
            return None;
        }
        let grants = match facts.get(GRANTS) {
            Some(text) => Grant::decode(text).ok(),
            // An adopted binding names its connector, but has no hosts until they are confirmed.
            None => facts.get("connector_fqn").and_then(|name| {
                let connector = Selector::parse(name).ok()?.name;
                Some(
                    vec![Grant {
                        connector,
                        hosts: Vec::new(),
                        header: None,
                        formats: Omittable::ABSENT,
                    }]
                    .into(),
                )
            }),
        };
        Some(Self { name, grants: grants.unwrap_or_default(), facts })
    }

    /// The kind, the service and the identity.
    pub fn parts(&self) -> [&str; 3] {
        let mut parts = self.name.splitn(3, '/');
        [(); 3].map(|()| parts.next().unwrap_or_default())
    }

    pub fn kind_name(&self) -> &str {
        let end = self.name.bytes().position(|byte| byte == b'/');
        &self.name[..end.unwrap_or(self.name.len())]
    }

    /// `None` for a kind that only another implementation knows.
    pub fn kind(&self) -> Option<Kind> {
        Kind::parse(self.kind_name()).ok()
    }

    pub fn known_kind(&self) -> Result<Kind> {
        let advice = format!("Remove it with: aileron binding revoke {}", self.name);
        Kind::parse(self.kind_name()).map_err(|cause| cause.context(&self.name).advise(advice))
    }

    /// The OAuth scopes, or else the manifest's words.
    pub fn scope(&self) -> String {
        let given = Vec::from_iter(self.words(oauth::SCOPES_GIVEN)).join(", ");
        if given.is_empty() { self.fact("scope").unwrap_or_default().to_owned() } else { given }
    }

    fn fact(&self, key: &str) -> Option<&str> {
        self.facts.get(key)
    }

    fn words(&self, key: &str) -> impl Iterator<Item = &str> {
        self.fact(key).unwrap_or_default().split_whitespace()
    }

    fn time(&self, key: &str) -> Option<Timestamp> {
        self.fact(key)?.parse().ok().map(Timestamp::from_unix)
    }

    /// Those of `scopes` that the user has never been asked about.
    fn unasked<'a>(&self, scopes: &'a [String]) -> impl Iterator<Item = &'a String> {
        scopes.iter().filter(|scope| !self.words(oauth::SCOPES_ASKED).any(|asked| asked == *scope))
    }

    /// The API that it is granted to.
    pub fn api(&self) -> Option<&str> {
        self.fact(GRANTED_API)
    }

    pub fn grant(&self, connector: &Name) -> Option<&Grant> {
        self.grants.iter().find(|grant| grant.connector == *connector)
    }

    /// Whether the user gave this to that very connector. Kind or scope alone never counts.
    pub fn serves(&self, manifest: &Manifest) -> bool {
        let wanted = manifest.credential.as_ref().map(|need| need.kind());
        wanted.is_some() && wanted == self.kind() && self.grant(&manifest.release.name).is_some()
    }
}

fn not_found(name: &str) -> Error {
    Error::new(Class::NotFound, format!("there is no binding {}", text::quote(name)))
        .advise("See what there is with: aileron binding list")
}
