//! Everything about a run that is settled before any guest starts.

use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use crate::binding::Bindings;
use crate::error::{Boundary, Class, Error, Result};
use crate::json::{Object, Value, object};
use crate::keyring::Keyring;
use crate::package::{Action, Actions, Connector, Connectors, Step};
use crate::stores::Stores;
use crate::text;

/// A verified action with checked arguments, its verified connectors, and their bindings.
pub struct Plan {
    pub action: Arc<Action>,
    pub args: Object,
    /// By the index of the requirement. One that no step uses is left out.
    pub(super) slots: BTreeMap<usize, Slot>,
}

pub(super) struct Slot {
    pub connector: Arc<Connector>,
    pub binding: Option<String>,
}

/// `[ALIAS=]NAME`: a binding that the caller picks.
pub struct Choice {
    alias: Option<String>,
    binding: String,
}

impl From<&str> for Choice {
    fn from(text: &str) -> Self {
        let (alias, binding) = text.split_once('=').map_or((None, text), |(a, b)| (Some(a), b));
        Self { alias: alias.map(str::to_owned), binding: binding.to_owned() }
    }
}

impl Plan {
    pub(super) fn new(
        stores: &Stores,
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
                let connector = Connectors(stores).required(keyring, requirement)?;
                slot.insert(Slot { connector, binding: None });
            }
        }
        Ok(Self { action, args, slots })
    }

    pub fn needs_credential(&self) -> bool {
        self.slots.values().any(|slot| slot.connector.manifest.credential.is_some())
    }

    pub fn bindings(&self) -> impl Iterator<Item = &str> {
        self.slots.values().filter_map(|slot| slot.binding.as_deref())
    }

    /// Gives each connector the one binding that was granted to it, or chosen from those.
    pub(super) fn bind(&mut self, stores: &Stores, choices: &[Choice]) -> Result<()> {
        let definition = &self.action.definition;
        let aimed =
            |choice: &Choice| choice.alias.as_deref().map(|a| definition.find_requirement(a));
        let aims =
            choices.iter().map(|choice| aimed(choice).transpose()).collect::<Result<Vec<_>>>()?;
        let mut first_need = None;
        for (&index, slot) in &mut self.slots {
            let manifest = &slot.connector.manifest;
            let Some(need) = &manifest.credential else { continue };
            let candidates = if stores.vault.exists() {
                Bindings(stores).candidates(manifest)?
            } else {
                Vec::new()
            };
            let wanted = Wanted {
                connector: manifest.release.name.to_string(),
                alias: definition.requires[index].alias.clone(),
                kind: need.kind().name(),
                candidates,
            };
            let chosen = |aim| {
                choices.iter().zip(&aims).filter(move |(_, a)| **a == aim).map(|(c, _)| &c.binding)
            };
            slot.binding =
                Some(wanted.pick(chosen(Some(index)).collect(), chosen(None).collect())?);
            first_need.get_or_insert(wanted);
        }
        // Going on with another binding than the one that was named would be a guess.
        match choices.iter().find(|choice| !self.bindings().any(|name| name == choice.binding)) {
            Some(choice) => Err(first_need.map_or_else(
                || Error::invalid("this action uses no binding").advise("Leave out --binding."),
                |wanted| wanted.not_granted(&choice.binding),
            )),
            None => Ok(()),
        }
    }

    /// Fails if a package has been changed, removed or distrusted since the plan was made.
    pub(super) fn check_current(&self, stores: &Stores) -> Result<()> {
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

    /// What the audit log says about a run. It has no argument.
    pub(super) fn record(&self) -> Object {
        let connectors =
            self.slots.values().map(|slot| slot.connector.manifest.release.to_string());
        object! {
            "action": &self.action.definition.name,
            "hash": self.action.verified().hash().to_string(),
            "connectors": connectors.collect::<Value>(),
            "bindings": self.bindings().collect::<Value>(),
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
    Err(error.detail("op", &step.op).advise("Ask the action's publisher for a corrected package."))
}

/// A connector's need for a binding, and those that were granted to it.
struct Wanted {
    connector: String,
    alias: Option<String>,
    kind: &'static str,
    candidates: Vec<String>,
}

impl Wanted {
    /// `aimed` were chosen for this very connector, and `loose` for any that they fit.
    fn pick(&self, aimed: Vec<&String>, loose: Vec<&String>) -> Result<String> {
        if let Some(name) = aimed.iter().find(|name| !self.candidates.contains(name)) {
            return Err(self.not_granted(name));
        }
        let among = |names: &[&String]| -> Vec<&String> {
            self.candidates.iter().filter(|name| names.contains(name)).collect()
        };
        let narrowed = [among(&aimed), among(&loose), self.candidates.iter().collect()];
        let Self { connector, kind, .. } = self;
        match narrowed.iter().find(|names| !names.is_empty()).map(Vec::as_slice) {
            Some([only]) => Ok((*only).clone()),
            Some(_) => {
                let aim = self.alias.as_ref().map_or(String::new(), |alias| format!("{alias}="));
                let list = self.candidates.join(", ");
                Err(self
                    .error(format!("{connector} has several bindings: {list}"))
                    .advise(format!("Choose one with --binding {aim}NAME.")))
            }
            None => Err(self
                .error(format!("{connector} needs a credential ({kind}), and has no binding"))
                .advise(format!("Bind one with: aileron binding setup {connector}"))),
        }
    }

    fn not_granted(&self, name: &str) -> Error {
        let connector = &self.connector;
        self.error(format!("no binding {} is granted to {connector}", text::quote(name))).advise(
            format!("See those that are with: aileron binding list --connector {connector}"),
        )
    }

    fn error(&self, problem: String) -> Error {
        Error::new(Class::BindingRequired, problem)
            .detail("connector", &self.connector)
            .detail("alias", self.alias.as_ref())
            .detail("kind", self.kind)
            .detail("candidates", Value::from_iter(&self.candidates))
    }
}
