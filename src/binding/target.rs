//! The connector that a new binding is for, and what follows from it.

use super::{Grant, credential};
use crate::error::{Error, Result};
use crate::package::{Connector, Kind, Manifest, Need};
use crate::text;
use crate::time::Timestamp;
use crate::vault::{GRANTS, Metadata};

/// A verified connector that asks for a credential.
pub struct Target<'a> {
    pub manifest: &'a Manifest,
    pub need: &'a Need,
}

impl<'a> Target<'a> {
    /// `None` if it needs no credential.
    pub fn of(connector: &'a Connector) -> Result<Option<Self>> {
        let manifest = &connector.manifest;
        let Some(need) = &manifest.credential else { return Ok(None) };
        if need.kind() != Kind::ApiKey {
            return Err(credential::unsupported(need.kind()));
        }
        connector.check_module().map(|()| Some(Self { manifest, need }))
    }

    pub fn required(connector: &'a Connector) -> Result<Self> {
        let problem = || format!("{} needs no credential", connector.manifest.release);
        Self::of(connector)?.ok_or_else(|| Error::invalid(problem()))
    }

    pub(super) fn metadata(&self, name: &str) -> Metadata {
        let parts =
            ["kind", "service", "identity"].into_iter().zip(name.splitn(3, '/').map(String::from));
        let rest = [
            ("encrypted", "true".to_owned()),
            ("scope", self.need.scope.clone()),
            ("created_at", Timestamp::now().unix().to_string()),
            ("connector_fqn", self.manifest.release.name.to_string()),
            (GRANTS, Grant::encode(&[Grant::of(self.manifest)])),
        ];
        parts.chain(rest).map(|(key, value)| (key.to_owned(), value)).collect()
    }

    /// The name of a new binding.
    pub fn name(&self, service: Option<&str>, identity: Option<&str>) -> Result<String> {
        let repo = self.manifest.release.name.repo().to_ascii_lowercase();
        let short = repo.strip_prefix("aileron-connector-").filter(|rest| !rest.is_empty());
        let parts = [service.or(short).unwrap_or(&repo), identity.unwrap_or("default")];
        let allowed = |c: char| c.is_alphanumeric() || "._-@+".contains(c);
        let is_bad = |part: &str| part.len() > 256 || part.chars().all(|c| c == '.');
        match parts.into_iter().find(|part| is_bad(part) || !part.chars().all(allowed)) {
            Some(part) => Err(Error::invalid(format!(
                "{} cannot be part of a binding's name",
                text::quote(part)
            ))
            .advise("Use up to 256 letters, digits and . _ - @ +")),
            None => Ok(format!("{}/{}", self.need.kind().name(), parts.join("/"))),
        }
    }
}
