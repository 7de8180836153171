//! Running an action: plan, bind, approve, run. `docs/runtime.md` gives the rules.

mod broker;
mod outcome;
mod plan;
mod redact;
mod request;
mod run;

pub use plan::{Choice, Plan};

use self::run::Run;
use crate::audit::{Audit, Event};
use crate::error::{Boundary, Class, Error, Result};
use crate::json::{Object, Value, object};
use crate::net::Client;
use crate::package::{Action, Actions, Step};
use crate::stores::Stores;

pub struct Runtime {
    stores: Stores,
    client: Client,
}

/// A plan that needs no approval or has had it. Nothing else runs.
pub struct Cleared(Plan);

/// A run that succeeded.
pub struct Report {
    pub audit_id: String,
    /// Each step's output by its id, in order.
    pub steps: Object,
}

impl Runtime {
    pub fn new(stores: Stores) -> Self {
        Self { stores, client: Client::new() }
    }

    /// Loads and checks everything but the bindings. `args` may depend on the inputs' types.
    pub fn plan(&self, name: &str, args: impl FnOnce(&Action) -> Result<Object>) -> Result<Plan> {
        let refuse = |cause| self.refuse(object! { "action": name }, cause);
        let keyring = self.stores.keyring()?;
        let action = match Actions(&self.stores).load(&keyring, name) {
            Err(cause) if cause.class == Class::NotFound => return Err(cause),
            outcome => outcome.map_err(refuse)?,
        };
        let args = args(&action)?;
        Plan::new(&self.stores, &keyring, action, &args).map_err(refuse)
    }

    /// The vault must be unlocked if the plan needs a credential.
    pub fn bind(&self, plan: &mut Plan, choices: &[Choice]) -> Result<()> {
        plan.bind(&self.stores, choices).map_err(|cause| self.refuse(plan.record(), cause))
    }

    /// The labelled values that the action shows to its approver, fetched now.
    pub fn preview(&self, plan: &Plan, logs: &mut Vec<String>) -> Result<Object> {
        let Some(preview) = &plan.action.definition.preview else { return Ok(Object::new()) };
        let report = self.perform(plan, Event::ActionPreview, [&preview.step], logs)?;
        let value = |path| report.output().at(path).cloned();
        Ok(preview.render.iter().map(|(label, path)| (label, value(path))).collect())
    }

    /// `approver` says how the user agreed. Without one, only an ungated action passes.
    pub fn clear(&self, plan: Plan, approver: Option<&str>) -> Result<Cleared> {
        match approver {
            _ if !plan.action.definition.needs_approval => {}
            Some(by) => drop(
                self.stores.audit.record(Event::ApprovalGranted, plan.record().with("by", by))?,
            ),
            None => {
                let problem = format!("{} needs approval", plan.action.definition.name);
                let error = Error::new(Class::ApprovalRequired, problem).at(Boundary::Action);
                return Err(self.stores.audit.record_failure(
                    Event::ApprovalRequested,
                    plan.record(),
                    error,
                ));
            }
        }
        Ok(Cleared(plan))
    }

    /// Records a no, and returns it as the run's failure.
    pub fn deny(&self, plan: &Plan) -> Error {
        let error = Error::new(Class::Declined, "not approved; the action did not run");
        self.stores.audit.record_failure(Event::ApprovalDenied, plan.record(), error)
    }

    pub fn run(&self, Cleared(plan): Cleared, logs: &mut Vec<String>) -> Result<Report> {
        self.perform(&plan, Event::ActionRun, &plan.action.definition.steps, logs)
    }

    fn perform<'a>(
        &self,
        plan: &Plan,
        event: Event,
        steps: impl IntoIterator<Item = &'a Step>,
        logs: &mut Vec<String>,
    ) -> Result<Report> {
        let audit_id = Audit::new_id()?;
        let mut run = Run::new(self, plan, &audit_id);
        let outcome = steps.into_iter().try_for_each(|step| run.step(step));
        logs.append(&mut run.logs);

        let class = outcome.as_ref().err().map(|cause| cause.class.name());
        let recorded =
            self.stores.audit.record_as(&audit_id, event, plan.record().with("class", class));
        let steps = run.outputs;
        match (outcome, recorded) {
            (Err(mut cause), recorded) => {
                cause.audit_id = recorded.ok().map(|()| audit_id);
                Err(cause)
            }
            // The work is done and its requests are on record, so its result must not be lost.
            (Ok(()), recorded) => {
                recorded.unwrap_or_else(|cause| (self.stores.warn)(cause.message()));
                Ok(Report { audit_id, steps })
            }
        }
    }

    fn refuse(&self, record: Object, cause: Error) -> Error {
        self.stores.audit.record_failure(Event::ActionRun, record, cause)
    }
}

impl Report {
    /// The last step's.
    pub fn output(&self) -> &Value {
        self.steps.iter().last().map_or(&Value::Null, |(_, output)| output)
    }
}
