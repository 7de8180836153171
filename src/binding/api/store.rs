//! APIs in the vault, each with its binding.

use std::sync::Arc;

use miniserde::Serialize;

use super::{Api, KEY_COUNT};
use crate::binding::store::new_id;
use crate::binding::{Material, status, usage};
use crate::crypto::Digest;
use crate::error::{Class, Error, Result};
use crate::format::time::Timestamp;
use crate::format::{json, text};
use crate::store::Stores;
use crate::store::audit::Event;
use crate::store::vault::{Editor, GRANTED_API, State};

pub struct Apis<'a>(pub &'a Stores);

#[derive(Serialize)]
struct Record<'a> {
    api: &'a str,
    binding: String,
    urls: &'a [super::Base],
    hash: Digest,
}

impl Apis<'_> {
    /// As the file claims them, for listings.
    pub fn peek(&self) -> Result<Vec<Api>> {
        let state = self.0.vault.claimed_state()?;
        state.apis.iter().flatten().map(|(_, text)| parse(text)).collect()
    }

    pub fn peek_one(&self, name: &str) -> Result<Api> {
        parse(find(&self.0.vault.claimed_state()?, name)?)
    }

    pub fn peek_each(&self, names: &[String]) -> Result<Vec<Api>> {
        let state = self.0.vault.claimed_state()?;
        names.iter().map(|name| parse(find(&state, name)?)).collect()
    }

    /// From the unlocked vault, with its text.
    pub fn current(&self, name: &str) -> Result<(String, Arc<Api>)> {
        let text = find(&self.0.vault.contents()?.state, name)?.clone();
        parse(&text).map(|api| (text, api.into()))
    }

    /// Reads it again, if it has changed.
    pub fn renew(&self, known: &mut (String, Arc<Api>)) -> Result<()> {
        if *find(&self.0.vault.contents()?.state, &known.1.name)? != known.0 {
            *known = self.current(&known.1.name)?;
        }
        Ok(())
    }

    /// `old` is what the user was shown of it, or `None` for a new one. Without `material`, the
    /// binding that is there stays.
    pub fn save(&self, api: &Api, old: Option<&Api>, material: Option<Material>) -> Result<()> {
        let binding = api.binding();
        self.0.update_vault(|vault| {
            let stored = vault
                .state()
                .apis
                .get_or_insert_default()
                .insert(api.name.clone(), json::to_string(api));
            if stored != old.map(|old| json::to_string(old)) {
                return Err(taken(&api.name));
            }
            if let Some(material) = material {
                if let Some(old) = old {
                    remove_binding(vault, old);
                }
                if vault.metadata(&binding).is_some() {
                    return Err(taken(&api.name));
                }
                put_binding(vault, api, material)?;
            } else if let Some(metadata) = vault.metadata(&binding) {
                status::waive_scopes(metadata);
            }
            if let Some(metadata) =
                vault.metadata(&binding).filter(|all| all.contains_key(KEY_COUNT))
            {
                metadata.insert(GRANTED_API.into(), api.name.clone());
            }
            let event = if old.is_some() { Event::ApiChanged } else { Event::ApiAdded };
            self.0.audit.record(event, &record(api)).map(drop)
        })
    }

    /// With its credential.
    pub fn remove(&self, name: &str) -> Result<()> {
        let api = self.0.update_vault(|vault| {
            let api = parse(find(vault.state(), name)?)?;
            vault.state().apis.get_or_insert_default().remove(name);
            remove_binding(vault, &api);
            Ok(api)
        })?;
        usage::set(&self.0.home, [api.binding().as_str()].into_iter(), None);
        self.0.record_or_warn(Event::ApiRemoved, &record(&api));
        Ok(())
    }

    pub fn check_bound(&self, api: &Api) -> Result<()> {
        if self.0.vault.contents()?.entries.contains_key(&api.binding()) {
            return Ok(());
        }
        Err(Error::new(
            Class::BindingRequired,
            format!("the credential of the API {} was revoked", api.name),
        )
        .advise(format!("The user can give it another with: aileron api edit {}", api.name)))
    }

    /// Lets a caller find out before it asks for a credential.
    pub fn refuse_existing(&self, name: &str) -> Result<()> {
        if find(&self.0.vault.claimed_state()?, name).is_ok() { Err(taken(name)) } else { Ok(()) }
    }
}

fn put_binding(vault: &mut Editor, api: &Api, material: Material) -> Result<()> {
    let facts = [
        ("kind", api.kind().to_string()),
        ("service", api.name.clone()),
        ("identity", "api".into()),
        ("encrypted", "true".into()),
        ("scope", format!("the API {}", api.name)),
        ("created_at", Timestamp::now().unix().to_string()),
        (KEY_COUNT, api.auth.len().to_string()),
    ];
    let facts = facts.map(|(key, value)| (key.to_owned(), value)).into_iter();
    vault.put(
        &api.binding(),
        facts.chain(material.facts).chain([new_id()?]).collect(),
        &material.value,
    )
}

/// A binding that merely has that name is someone else's.
fn remove_binding(vault: &mut Editor, api: &Api) {
    if vault.metadata(&api.binding()).is_some_and(|metadata| metadata.contains_key(KEY_COUNT)) {
        vault.remove(&api.binding());
    }
}

fn record(api: &Api) -> Record<'_> {
    Record { api: &api.name, binding: api.binding(), urls: &api.urls, hash: api.hash() }
}

fn parse(text: &str) -> Result<Api> {
    json::convert(&json::parse(text)?)
}

fn find<'a>(state: &'a State, name: &str) -> Result<&'a String> {
    state.apis.as_ref().and_then(|all| all.get(name)).ok_or_else(|| {
        Error::new(Class::NotFound, format!("there is no API {}", text::quote(name))).advise(
            "See what there is with `aileron api list`, or add it with: aileron api add NAME",
        )
    })
}

fn taken(name: &str) -> Error {
    Error::new(
        Class::AlreadyExists,
        format!("the API {name}, or its binding, exists or has just changed"),
    )
    .advise(format!("Choose another name, or change it with: aileron api edit {name}"))
}
