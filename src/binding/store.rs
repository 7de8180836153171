//! Bindings in the vault: found, made, granted, replaced and revoked, each on record.

use miniserde::Serialize;

use super::api::Apis;
use super::oauth::{REFRESH_REFUSED, REFRESHED_AT};
use super::{
    Binding, CREDENTIAL_ID, Credential, Grant, Material, Naming, Target, not_found, status, usage,
};
use crate::crypto;
use crate::error::{Class, Error, Result};
use crate::format::json::Merged;
use crate::format::time::Timestamp;
use crate::package::{self, Connector, Connectors, Kind, Manifest, OAuth};
use crate::store::Stores;
use crate::store::audit::Event;
use crate::store::vault::{Editor, GRANTS};

pub struct Bindings<'a>(pub &'a Stores);

/// What a record is about.
#[derive(Serialize)]
pub(super) struct Subject<'a> {
    pub binding: &'a str,
}

impl Bindings<'_> {
    /// As the file claims them, for listings: this needs no passphrase and proves nothing.
    pub fn peek(&self) -> Result<Vec<Binding>> {
        let entries = self.0.vault.peek()?.into_iter();
        Ok(entries.filter_map(|(name, entry)| Binding::of_entry(name, &entry.metadata)).collect())
    }

    pub fn peek_one(&self, name: &str) -> Result<Binding> {
        Ok(self.peek_each([name])?.remove(0))
    }

    /// The names must differ.
    pub fn peek_each<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<Vec<Binding>> {
        let mut entries = self.0.vault.peek()?;
        let mut take =
            |name| Binding::of_entry(String::from(name), &entries.remove(name)?.metadata);
        names.into_iter().map(|name| take(name).ok_or_else(|| not_found(name))).collect()
    }

    /// The names of those granted to a connector, from the unlocked vault.
    pub fn candidates(&self, manifest: &Manifest) -> Result<Vec<String>> {
        let contents = self.0.vault.contents()?;
        let kind = manifest.credential.as_ref().map_or("", |need| need.kind().name());
        let of_kind = contents
            .entries
            .range(kind.to_owned()..)
            .take_while(|(name, _)| name.starts_with(kind));
        let granted = of_kind
            .filter_map(|(name, entry)| Binding::of_entry(name.clone(), &entry.metadata))
            .filter(|binding| binding.serves(manifest));
        Ok(granted.map(|binding| binding.name).collect())
    }

    /// Tells a binding from a later one of the same name. One that is gone or adopted has none.
    pub fn credential_id(&self, name: &str) -> Result<Option<String>> {
        let contents = self.0.vault.contents()?;
        Ok(contents.entries.get(name).and_then(|entry| entry.metadata.get(CREDENTIAL_ID)).cloned())
    }

    pub fn open(&self, name: &str) -> Result<Credential> {
        let (metadata, value) = self.0.vault.open(name)?.ok_or_else(|| not_found(name))?;
        let binding = Binding::of_entry(name.into(), &metadata).ok_or_else(|| not_found(name))?;
        Ok(Credential { binding, value })
    }

    /// Lets a caller find out before it asks for a credential, unless a provider may yet choose
    /// the identity.
    pub fn refuse_existing(&self, target: &Target, naming: &Naming) -> Result<()> {
        let name = target.name(naming, None)?;
        let is_final = naming.identity.is_some() || target.need.oauth().is_none();
        if is_final && self.0.vault.peek()?.contains_key(&name) {
            Err(taken(&name))
        } else {
            Ok(())
        }
    }

    /// Stores each name with its value: all of them, or none.
    pub fn create(&self, target: &Target, new: &[(String, Material)]) -> Result<()> {
        self.0.update_vault(|vault| {
            for (name, material) in new {
                if vault.metadata(name).is_some() {
                    return Err(taken(name));
                }
                let metadata = target.metadata(name).into_iter().chain(material.facts.clone());
                vault.put(name, metadata.chain([new_id()?]).collect(), &material.value)?;
            }
            let grant = Grant::of(target.manifest);
            for (binding, _) in new {
                self.0.audit.record(Event::BindingCreated, &Merged(&grant, Subject { binding }))?;
            }
            Ok(())
        })?;
        usage::set(&self.0.home, new.iter().map(|(name, _)| name.as_str()), None);
        Ok(())
    }

    /// Grants an existing binding for all that a connector now asks, in place of its last grant.
    pub fn grant(&self, target: &Target, name: &str) -> Result<()> {
        self.0.update_vault(|vault| {
            let binding = find(vault, name)?;
            if binding.kind() != Some(target.need.kind()) {
                let (connector, kind) = (&target.manifest.release, target.need.kind().name());
                return Err(Error::invalid(format!(
                    "{connector} needs {kind}, which {name} is not"
                ))
                .advise(format!("See those that fit with: aileron binding list --kind {kind}")));
            }
            let (mut grant, mut grants) = (Grant::of(target.manifest), binding.grants.to_vec());
            let old = grants.iter_mut().find(|old| old.connector == grant.connector);
            if let Some(old) = &old {
                grant.keep(old, &Connectors(self.0).claimed_manifests()?);
            }
            self.0
                .audit
                .record(Event::BindingGranted, &Merged(&grant, Subject { binding: name }))?;
            // The first grant stays first: a rebind signs in through its connector.
            match old {
                Some(old) => *old = grant,
                None => grants.push(grant),
            }
            let metadata = vault.metadata(name).ok_or_else(|| not_found(name))?;
            metadata.insert(GRANTS.into(), Grant::encode(&grants));
            status::waive_scopes(metadata);
            Ok(())
        })
    }

    /// Replaces the credential, and widens nothing.
    pub fn rebind(&self, name: &str, material: Material) -> Result<()> {
        self.0.update_vault(|vault| {
            find(vault, name)?;
            let mut metadata = vault.metadata(name).cloned().unwrap_or_default();
            metadata.retain(|key, _| {
                !["account", REFRESHED_AT, REFRESH_REFUSED].contains(&key.as_str())
            });
            metadata.extend(material.facts.into_iter().chain([new_id()?]));
            vault.put(name, metadata, &material.value)?;
            self.0.audit.record(Event::BindingRebound, &Subject { binding: name }).map(drop)
        })
    }

    /// Whether nothing is put before that key of a binding in its header.
    pub fn is_whole_header(&self, binding: &Binding, index: usize) -> bool {
        match binding.api() {
            Some(name) => {
                Apis(self.0).current(name).is_ok_and(|(_, api)| api.is_whole_header(index))
            }
            None => binding
                .grants
                .iter()
                .any(|grant| grant.formats.get().is_some_and(|all| all == &["{key}"])),
        }
    }

    /// Where an OAuth binding's new tokens come from, with the scopes of every installed version
    /// of its connectors.
    pub fn oauth_for_rebind(&self, old: &Credential) -> Result<Option<OAuth>> {
        if old.binding.kind() != Some(Kind::OAuth2) {
            return Ok(None);
        }
        if let Some(name) = old.binding.api() {
            let client_secret = old.tokens().ok().and_then(|tokens| tokens.client_secret());
            return Ok(Apis(self.0).current(name)?.1.browser_flow(client_secret));
        }
        let (store, keyring) = (Connectors(self.0), self.0.keyring()?);
        let accepted = store
            .all(&keyring)?
            .flat_map(|one| one.package)
            .filter(|one| self.check_accepted(one).is_ok());
        let installed = Vec::from_iter(accepted.filter_map(|one| {
            Some((
                one.manifest.release.name.clone(),
                one.manifest.credential.as_ref()?.oauth()?.clone(),
            ))
        }));
        let mut all = old.binding.grants.iter().flat_map(|grant| {
            let newest_first = installed.iter().rev().filter(|(name, _)| *name == grant.connector);
            newest_first.map(|(_, oauth)| oauth.clone())
        });
        let mut oauth = all.next().ok_or_else(|| {
            Error::new(
                Class::NotFound,
                "none of the binding's connectors is installed, or accepted",
            )
            .advise(
                "Install one, or grant it to one with: aileron binding setup CONNECTOR --use NAME",
            )
        })?;
        for scope in all.flat_map(|other| other.scopes) {
            oauth.scopes.extend((!oauth.scopes.contains(&scope)).then_some(scope));
        }
        // A manifest that named its own endpoint would be handed the code, and so the tokens.
        let origin = oauth.token_url.origin();
        if old.tokens().is_ok_and(|tokens| tokens.token_url().origin() != origin) {
            let why = format!("its connector now gets tokens from {origin}");
            return Err(old.failed(&why).advise("If that is right, revoke it and set it up anew."));
        }
        Ok(Some(oauth))
    }

    /// A manifest names where its tokens come from, so under lockdown it must be an accepted one.
    pub fn check_accepted(&self, connector: &Connector) -> Result<()> {
        match self.0.vault.contents()?.state.active_lockdown() {
            Some(lockdown) if !connector.is_accepted(lockdown) => {
                Err(package::unaccepted(&connector.manifest.release))
            }
            _ => Ok(()),
        }
    }

    pub fn revoke(&self, name: &str) -> Result<()> {
        self.0.update_vault(|vault| find(vault, name).map(|_| vault.remove(name)))?;
        self.0.record_or_warn(Event::BindingRevoked, &Subject { binding: name });
        Ok(())
    }

    pub fn note_use(&self, name: &str) {
        usage::set(&self.0.home, [name].into_iter(), Some(Timestamp::now()));
    }
}

pub(super) fn new_id() -> Result<(String, String)> {
    Ok((CREDENTIAL_ID.into(), crypto::random_id::<8>()?))
}

fn find(vault: &mut Editor, name: &str) -> Result<Binding> {
    let binding =
        vault.metadata(name).and_then(|metadata| Binding::of_entry(name.into(), metadata));
    binding.ok_or_else(|| not_found(name))
}

fn taken(name: &str) -> Error {
    Error::new(Class::AlreadyExists, format!("the binding {name} exists already")).advise(format!(
        "Choose another --identity, or replace its credential with: aileron binding rebind {name}"
    ))
}
