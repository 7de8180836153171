//! Bindings in the vault: found, made, granted, replaced and revoked, each on record.

use super::{Binding, Credential, Grant, Target, not_found, usage};
use crate::audit::Event;
use crate::crypto::Secret;
use crate::error::{Class, Error, Result};
use crate::json::object;
use crate::package::Manifest;
use crate::stores::Stores;
use crate::time::Timestamp;
use crate::vault::{Editor, Entry, GRANTS};

pub struct Bindings<'a>(pub &'a Stores);

impl Bindings<'_> {
    /// As the file claims them, for listings: this needs no passphrase and proves nothing.
    pub fn peek(&self) -> Result<Vec<Binding>> {
        Ok(bindings(self.0.vault.peek()?.iter()).collect())
    }

    pub fn peek_one(&self, name: &str) -> Result<Binding> {
        self.peek()?.into_iter().find(|binding| binding.name == name).ok_or_else(|| not_found(name))
    }

    /// The names of those granted to a connector, from the unlocked vault.
    pub fn candidates(&self, manifest: &Manifest) -> Result<Vec<String>> {
        let contents = self.0.vault.contents()?;
        let kind = manifest.credential.as_ref().map_or("", |need| need.kind().name());
        let of_kind = contents
            .entries
            .range(kind.to_owned()..)
            .take_while(|(name, _)| name.starts_with(kind));
        let granted = bindings(of_kind).filter(|binding| binding.serves(manifest));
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

    /// Stores each name with its value: all of them, or none.
    pub fn create(&self, target: &Target, new: &[(String, Secret)]) -> Result<()> {
        self.0.vault.update(|vault| {
            for (name, value) in new {
                if vault.metadata(name).is_some() {
                    return Err(taken(name));
                }
                vault.put(name, target.metadata(name), value)?;
            }
            let grant = Grant::of(target.manifest).to_json();
            let record = |name| {
                self.0.audit.record(Event::BindingCreated, grant.clone().with("binding", name))
            };
            new.iter().try_for_each(|(name, _)| record(name).map(drop))
        })?;
        new.iter().for_each(|(name, _)| usage::set(&self.0.home, name, None));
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

fn bindings<'a>(
    entries: impl Iterator<Item = (&'a String, &'a Entry)>,
) -> impl Iterator<Item = Binding> {
    entries.filter_map(|(name, entry)| Binding::of_entry(name, &entry.metadata))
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
