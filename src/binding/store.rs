//! Bindings in the vault: found, made, granted, replaced and revoked, each on record.

use super::credential::{self, Credential};
use super::{Binding, Grant, not_found, usage};
use crate::audit::Event;
use crate::crypto::Secret;
use crate::error::{Class, Error, Result};
use crate::json::object;
use crate::package::{Connector, Kind, Manifest, Need};
use crate::stores::Stores;
use crate::text;
use crate::time::Timestamp;
use crate::vault::{Editor, Entries, GRANTS, Metadata};

pub struct Bindings<'a>(pub &'a Stores);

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

impl Bindings<'_> {
    /// As the file claims them, for listings: this needs no passphrase and proves nothing.
    pub fn peek(&self) -> Result<Vec<Binding>> {
        Ok(bindings(&self.0.vault.peek()?).collect())
    }

    pub fn peek_one(&self, name: &str) -> Result<Binding> {
        self.peek()?.into_iter().find(|binding| binding.name == name).ok_or_else(|| not_found(name))
    }

    /// The names of those granted to a connector, from the unlocked vault.
    pub fn candidates(&self, manifest: &Manifest) -> Result<Vec<String>> {
        let contents = self.0.vault.contents()?;
        let granted = bindings(&contents.entries).filter(|binding| binding.serves(manifest));
        Ok(granted.map(|binding| binding.name).collect())
    }

    pub fn open(&self, name: &str) -> Result<Credential> {
        let (metadata, value) = self.0.vault.open(name)?.ok_or_else(|| not_found(name))?;
        let binding = Binding::of_entry(name, &metadata).ok_or_else(|| not_found(name))?;
        Ok(Credential { binding, value })
    }

    /// Lets a caller find out before it asks for a credential.
    pub fn refuse_existing(&self, name: &str) -> Result<()> {
        if self.0.vault.peek()?.contains_key(name) { Err(taken(name)) } else { Ok(()) }
    }

    pub fn create(&self, target: &Target, name: &str, value: &Secret) -> Result<()> {
        let grant = Grant::of(target.manifest);
        let mut metadata: Metadata = ["kind", "service", "identity"]
            .into_iter()
            .zip(name.splitn(3, '/'))
            .chain([("encrypted", "true"), ("scope", &target.need.scope)])
            .map(|(key, value)| (key.to_owned(), value.to_owned()))
            .collect();
        metadata.insert("created_at".into(), Timestamp::now().unix().to_string());
        metadata.insert("connector_fqn".into(), grant.connector.to_string());
        let record = grant.to_json().with("binding", name);
        metadata.insert(GRANTS.into(), Grant::encode(&[grant]));
        self.0.vault.update(|vault| {
            if vault.metadata(name).is_some() {
                return Err(taken(name));
            }
            vault.put(name, metadata, value)?;
            self.0.audit.record(Event::BindingCreated, record)
        })?;
        usage::set(&self.0.home, name, None);
        Ok(())
    }

    /// Grants an existing binding for all that a connector now asks, in place of its last grant.
    pub fn grant(&self, target: &Target, name: &str) -> Result<()> {
        self.0.vault.update(|vault| {
            let mut binding = find(vault, name)?;
            if binding.kind() != Some(target.need.kind()) {
                let (connector, kind) = (&target.manifest.release, target.need.kind().name());
                return Err(Error::invalid(format!(
                    "{connector} needs {kind}, which {name} is not"
                ))
                .advise(format!("See those that fit with: aileron binding list --kind {kind}")));
            }
            let grant = Grant::of(target.manifest);
            self.0.audit.record(Event::BindingGranted, grant.to_json().with("binding", name))?;
            binding.grants.retain(|old| old.connector != grant.connector);
            binding.grants.push(grant);
            let metadata = vault.metadata(name).ok_or_else(|| not_found(name))?;
            metadata.insert(GRANTS.into(), Grant::encode(&binding.grants));
            Ok(())
        })
    }

    /// Replaces the credential, and widens nothing.
    pub fn rebind(&self, name: &str, value: &Secret) -> Result<()> {
        self.0.vault.update(|vault| {
            let binding = find(vault, name)?;
            vault.put(name, binding.metadata, value)?;
            self.0.audit.record(Event::BindingRebound, object! { "binding": name }).map(drop)
        })
    }

    pub fn revoke(&self, name: &str) -> Result<()> {
        self.0.vault.update(|vault| find(vault, name).map(|_| vault.remove(name)))?;
        self.0.record_or_warn(Event::BindingRevoked, object! { "binding": name });
        Ok(())
    }

    pub fn note_use(&self, name: &str) {
        usage::set(&self.0.home, name, Some(Timestamp::now()));
    }
}

fn bindings(entries: &Entries) -> impl Iterator<Item = Binding> {
    entries.iter().filter_map(|(name, entry)| Binding::of_entry(name, &entry.metadata))
}

fn find(vault: &mut Editor, name: &str) -> Result<Binding> {
    let binding = vault.metadata(name).and_then(|metadata| Binding::of_entry(name, metadata));
    binding.ok_or_else(|| not_found(name))
}

fn taken(name: &str) -> Error {
    Error::new(Class::AlreadyExists, format!("the binding {name} exists already")).advise(format!(
        "Choose another --identity, or replace its credential with: aileron binding rebind {name}"
    ))
}
