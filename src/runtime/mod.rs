//! Running an action: plan, bind, approve, run. `docs/runtime.md` gives the rules.

mod choice;
mod host_calls;
mod outcome;
mod plan;
mod preload;
pub mod request;
mod run;

use std::sync::Arc;

use miniserde::{Deserialize, Serialize};

use self::run::Run;
use crate::broker::Broker;
use crate::crypto::Digest;
use crate::error::{Boundary, Class, Error, Result};
use crate::format::json::{Merged, Object, Omittable, Value};
use crate::package::{Actions, Step};
use crate::sandbox::Pool;
use crate::store::Stores;
use crate::store::audit::{Actor, Audit, Event};

pub use choice::Choice;
pub use plan::Plan;

#[derive(Clone)]
pub struct Runtime {
    pub broker: Broker,
    pub workers: Arc<Pool>,
}

/// A plan that needs no approval or has had it. Nothing else runs.
pub struct Cleared(Plan);

/// A run that succeeded.
#[derive(Clone)]
pub struct Report {
    pub audit_id: String,
    pub result: RunResult,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RunResult {
    pub action: String,
    /// The last step's.
    pub output: Value,
    /// Each step's output by its id, in order.
    pub steps: Object,
}

/// A run that was refused before it had a plan.
#[derive(Serialize)]
struct Unplanned<'a> {
    action: &'a str,
}

/// How the user agreed: an approval's id, or words.
#[derive(Serialize)]
struct Consent<'a> {
    approval: &'a str,
    /// Equal for equal arguments. It has a key, or short ones could be guessed from it.
    args_digest: Omittable<Digest>,
}

#[derive(Serialize)]
struct Ending {
    class: Option<Class>,
}

impl Runtime {
    pub fn new(stores: Stores, workers: Pool) -> Self {
        Self { broker: Broker::new(stores), workers: workers.into() }
    }

    pub fn stores(&self) -> &Stores {
        &self.broker.stores
    }

    /// Shares the vault, the workers and the open connections.
    pub fn acting_as(&self, actor: Actor) -> Self {
        Self { broker: self.broker.acting_as(actor), workers: self.workers.clone() }
    }

    /// Loads and checks everything but the bindings.
    pub fn plan(&self, name: &str, args: &Object) -> Result<Plan> {
        let refuse = |cause| self.refuse(Unplanned { action: name }, cause);
        let keyring = self.stores().keyring()?;
        let action = match Actions(self.stores()).load(&keyring, name) {
            Err(cause) if cause.class == Class::NotFound => return Err(cause),
            outcome => outcome.map_err(refuse)?,
        };
        Plan::new(self, &keyring, action, args).map_err(refuse)
    }

    /// The vault must be unlocked if the plan needs a credential.
    pub fn bind(&self, plan: &mut Plan, choices: &[Choice]) -> Result<()> {
        plan.bind(self.stores(), choices).map_err(|cause| self.refuse(plan.record(), cause))
    }

    /// The labelled values that the action shows to its approver, fetched now.
    pub fn preview(&self, plan: &Plan) -> Result<Object> {
        let Some(preview) = &plan.action.definition.preview else { return Ok(Object::new()) };
        let report = self.perform(plan, Event::ActionPreview, [&preview.step], &mut Vec::new())?;
        let value = |path| report.result.output.at(path).cloned();
        Ok(preview.render.iter().map(|(label, path)| (label, value(path))).collect())
    }

    /// `approval` says how the user agreed. Without one, only an ungated action passes.
    pub fn clear(&self, plan: Plan, approval: Option<&str>) -> Result<Cleared> {
        if plan.action.definition.needs_approval {
            let approval = approval.ok_or_else(|| self.unapproved(&plan))?;
            plan.check_credentials(self.stores())
                .map_err(|cause| self.refuse(plan.record(), cause))?;
            self.record_approval(Event::ApprovalGranted, &plan, approval)?;
        }
        Ok(Cleared(plan))
    }

    /// The failure of a gated run that nobody can be asked about.
    pub fn unapproved(&self, plan: &Plan) -> Error {
        let problem = format!("{} needs approval", plan.action.definition.name);
        let error = Error::new(Class::ApprovalRequired, problem).at(Boundary::Action);
        self.refuse(plan.record(), error.advise("Run it on a terminal, or approve it with --yes."))
    }

    pub fn record_approval(&self, event: Event, plan: &Plan, id: &str) -> Result<()> {
        self.stores().audit.record(event, &self.approval_record(plan, id)).map(drop)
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

        let class = outcome.as_ref().err().map(|cause| cause.class);
        let recorded = self.stores().audit.record_as(
            &audit_id,
            event,
            &Merged(plan.record(), Ending { class }),
        );
        let steps = run.outputs;
        match (outcome, recorded) {
            (Err(mut cause), recorded) => {
                cause.audit_id = recorded.ok().map(|()| audit_id);
                Err(cause)
            }
            // The work is done and its requests are on record, so its result must not be lost.
            (Ok(()), recorded) => {
                recorded.unwrap_or_else(|cause| (self.stores().warn)(cause.message()));
                let output = steps.iter().last().map_or(Value::Null, |(_, last)| last.clone());
                let action = plan.action.definition.name.clone();
                Ok(Report { audit_id, result: RunResult { action, output, steps } })
            }
        }
    }

    fn approval_record<'a>(&self, plan: &'a Plan, approval: &'a str) -> impl Serialize + use<'a> {
        let key = self.stores().vault.subkey("aileron-arguments").ok();
        let args_digest = key.map(|key| key.mac(plan.args.to_string().as_bytes())).into();
        Merged(plan.record(), Consent { approval, args_digest })
    }

    fn refuse(&self, record: impl Serialize, cause: Error) -> Error {
        self.stores().audit.record_failure(Event::ActionRun, &record, cause)
    }
}
