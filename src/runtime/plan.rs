//! Everything about a run that is settled before any guest starts.

use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use miniserde::Serialize;

use super::Runtime;
use super::choice::{Choice, Wanted};
use crate::binding::Bindings;
use crate::crypto::Digest;
use crate::error::{Boundary, Class, Error, Result};
use crate::format::json::Object;
use crate::format::text;
use crate::package::{self, Action, Actions, Connector, Connectors, Release, Step};
use crate::store::Stores;
use crate::store::keyring::Keyring;

/// A verified action with checked arguments, its verified connectors, and their bindings.
pub struct Plan {
    pub action: Arc<Action>,
    pub args: Arc<Object>,
    /// By the index of the requirement. One that no step uses is left out.
    pub(super) slots: BTreeMap<usize, Slot>,
}

pub(super) struct Slot {
    pub connector: Arc<Connector>,
    pub binding: Option<String>,
    credential_id: Option<String>,
}

/// What the audit log says about a run. It has no argument.
#[derive(Serialize)]
pub(super) struct Record<'a> {
    action: &'a str,
    hash: Digest,
    connectors: Vec<&'a Release>,
    bindings: Vec<&'a str>,
}

impl Plan {
    pub(super) fn new(
        runtime: &Runtime,
        keyring: &Keyring,
        action: Arc<Action>,
        args: &Object,
    ) -> Result<Self> {
        let definition = &action.definition;
        let args = definition.inputs.check(args).map_err(|cause| {
            cause.or_advise(format!("See its inputs with: aileron action show {}", definition.name))
        })?;
        let mut slots = BTreeMap::new();
        // A run that could never finish must not be half done.
        for step in &definition.steps {
            check_op(&action, step)?;
            if let Entry::Vacant(slot) = slots.entry(step.requirement) {
                let requirement = &definition.requires[step.requirement];
                // An approved run takes no kept worker.
                let connector = match definition.needs_approval {
                    true => Connectors(runtime.stores()).required(keyring, requirement)?,
                    false => runtime.preload(keyring, requirement)?,
                };
                slot.insert(Slot { connector, binding: None, credential_id: None });
            }
        }
        Ok(Self { action, args: args.into(), slots })
    }

    pub fn needs_credential(&self) -> bool {
        self.slots.values().any(|slot| slot.connector.manifest.credential.is_some())
    }

    pub fn bindings(&self) -> impl Iterator<Item = &str> {
        self.slots.values().filter_map(|slot| slot.binding.as_deref())
    }

    /// Gives each connector the one binding that was granted to it, or chosen from those.
    pub(super) fn bind(&mut self, stores: &Stores, choices: &[Choice]) -> Result<()> {
        self.check_accepted(stores)?;
        let definition = &self.action.definition;
        let aimed =
            |choice: &Choice| choice.alias.as_deref().map(|a| definition.find_requirement(a));
        let aims =
            choices.iter().map(|choice| aimed(choice).transpose()).collect::<Result<Vec<_>>>()?;
        let mut needs = Vec::new();
        for (&index, slot) in &mut self.slots {
            let wanted = Wanted::of(stores, &definition.requires[index], &slot.connector.manifest)?;
            needs.extend(wanted.map(|wanted| (index, slot, wanted)));
        }
        // Going on with another binding than the one that was named would be a guess.
        let is_unknown =
            |choice: &&Choice| !needs.iter().any(|(.., wanted)| wanted.offers(&choice.binding));
        if let Some(choice) = choices.iter().find(is_unknown) {
            return Err(needs.first().map_or_else(
                || Error::invalid("this action uses no binding").advise("Leave out --binding."),
                |(.., wanted)| wanted.not_granted(&choice.binding),
            ));
        }
        for (index, slot, wanted) in needs {
            let chosen = |aim| {
                choices.iter().zip(&aims).filter(move |(_, a)| **a == aim).map(|(c, _)| &c.binding)
            };
            let name = wanted.pick(chosen(Some(index)).collect(), chosen(None).collect())?;
            (slot.credential_id, slot.binding) =
                (Bindings(stores).credential_id(&name)?, Some(name));
        }
        match choices.iter().find(|choice| !self.bindings().any(|name| name == choice.binding)) {
            Some(Choice { binding, .. }) => {
                Err(Error::new(Class::BindingRequired, format!("{binding} would go unused"))
                    .advise("Name one binding for each connector, with --binding ALIAS=NAME."))
            }
            None => Ok(()),
        }
    }

    /// A connector without a credential counts too: it is handed what the others have read.
    fn check_accepted(&self, stores: &Stores) -> Result<()> {
        if !self.needs_credential() || !stores.vault.is_unlocked() {
            return Ok(());
        }
        let contents = stores.vault.contents()?;
        let Some(lockdown) = contents.state.active_lockdown() else { return Ok(()) };
        if !self.action.is_accepted(lockdown) {
            return Err(package::unaccepted(&self.action.definition.name));
        }
        match self.slots.values().find(|slot| !slot.connector.is_accepted(lockdown)) {
            Some(slot) => Err(package::unaccepted(&slot.connector.manifest.release)),
            None => Ok(()),
        }
    }

    /// Fails if a binding's name has come to stand for another credential since the plan was made.
    pub(super) fn check_credentials(&self, stores: &Stores) -> Result<()> {
        for Slot { binding, credential_id, .. } in self.slots.values() {
            let Some(name) = binding else { continue };
            let now = Bindings(stores).credential_id(name)?;
            if now.is_some() && now != *credential_id {
                let problem = format!("{name} was replaced after this run was asked for");
                return Err(Error::new(Class::BindingFailed, problem).advise("Run it again."));
            }
        }
        Ok(())
    }

    /// Fails if a package has been changed, removed or distrusted since the plan was made.
    pub(super) fn check_current(&self, stores: &Stores) -> Result<()> {
        self.check_accepted(stores)?;
        let (keyring, definition) = (stores.keyring()?, &self.action.definition);
        let installed = Actions(stores).load(&keyring, &definition.name)?;
        if installed.verified().hash() != self.action.verified().hash() {
            let problem = format!("{} was replaced after this run was asked for", definition.name);
            return Err(Error::new(Class::HashMismatch, problem).advise("Run it again."));
        }
        self.slots.iter().try_for_each(|(&index, slot)| {
            Connectors(stores).required(&keyring, &definition.requires[index])?;
            keyring.still_trusts(slot.connector.verified())
        })
    }

    pub(super) fn record(&self) -> Record<'_> {
        Record {
            action: &self.action.definition.name,
            hash: self.action.verified().hash(),
            connectors: self.slots.values().map(|slot| &slot.connector.manifest.release).collect(),
            bindings: self.bindings().collect(),
        }
    }
}

pub(super) fn check_op(action: &Action, step: &Step) -> Result<()> {
    if action.definition.allows(step) {
        return Ok(());
    }
    let problem =
        format!("the op {} is not among the action's `capabilities`", text::quote(&step.op));
    let error = Error::new(Class::CapabilityDenied, problem).at(Boundary::Action);
    let error = error.detail(|facts| facts.op = Some(step.op.clone()));
    Err(error.advise("Ask the action's publisher for a corrected package."))
}
