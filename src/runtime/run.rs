//! The steps of one run: each one's arguments, its guest, and its output.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::Instant;

use miniserde::Serialize;

use super::host_calls::{HostCalls, Terms};
use super::plan::{Plan, check_op};
use super::{Runtime, outcome};
use crate::binding::Grantee;
use crate::broker::{Access, Session};
use crate::error::{Boundary, Class, Error, Result};
use crate::format::json::{self, Object, Value};
use crate::format::text;
use crate::os::cancel;
use crate::package::template::{self, Reference};
use crate::package::{Limits, Release, Step};
use crate::redact::Redactor;
use crate::sandbox::{MAX_MESSAGE, Stop};

const MAX_MESSAGE_SHOWN: usize = 4096;

pub struct Run<'a> {
    runtime: &'a Runtime,
    plan: &'a Plan,
    id: &'a str,
    /// Knows each credential that the run has touched, since one step's may turn up in another's.
    redactor: Redactor,
    pub outputs: Object,
    /// What the guests logged, line by line and redacted.
    pub logs: Vec<String>,
}

/// Installed guests rely on this order of the members.
#[derive(Serialize)]
struct Stdin<'a> {
    op: &'a str,
    args: Object<Cow<'a, Value>>,
    handles: Object,
}

/// What the record of each request begins with.
#[derive(Serialize)]
struct Origin<'a> {
    run: &'a str,
    action: &'a str,
    connector: &'a Release,
}

impl<'a> Run<'a> {
    pub fn new(runtime: &'a Runtime, plan: &'a Plan, id: &'a str) -> Self {
        let (redactor, outputs, logs) = Default::default();
        Self { runtime, plan, id, redactor, outputs, logs }
    }

    /// Runs a step, and keeps its output under its id.
    pub fn step(&mut self, step: &Step) -> Result<()> {
        let mut logs = Vec::new();
        let outcome = self.call(step, &mut logs);
        let logs = self.redactor.bytes(&logs);
        self.logs.extend(String::from_utf8_lossy(&logs).lines().map(str::to_owned));

        let redact = |text: &str| self.redactor.text(text);
        let mut output = outcome.map_err(|cause| {
            let error = cause.rewrite(|text| text::shorten(&redact(text), MAX_MESSAGE_SHOWN));
            let error = error.detail(|facts| facts.step = Some(step.id.clone()));
            error.or_advise("Report it to the connector's publisher.")
        })?;
        output.rewrite_strings(&redact);
        self.outputs.set(&step.id, output);
        Ok(())
    }

    fn call(&mut self, step: &Step, logs: &mut Vec<u8>) -> Result<Value> {
        cancel::check()?;
        check_op(&self.plan.action, step)?;
        self.plan.check_current(self.runtime.stores())?;
        let args = self.arguments(step).map_err(|cause| cause.at(Boundary::Action))?;
        let slot = &self.plan.slots[&step.requirement];
        let manifest = &slot.connector.manifest;
        let limits = Limits::of(&self.runtime.stores().home, manifest)?;
        let deadline = Instant::now() + limits.time;
        let action = &self.plan.action.definition.name;
        let origin = Origin { run: self.id, action, connector: &manifest.release };
        let access = slot.binding.as_deref().zip(manifest.credential.as_ref());
        let access = access.map(|(binding, need)| Access {
            binding,
            grantee: Grantee::Connector(&manifest.release, need),
        });
        let session = Session::new(&self.runtime.broker, &origin, access, &mut self.redactor)?;
        let terms = Terms { manifest, limits, may_retry: step.idempotent, deadline };
        let mut host = HostCalls::new(session, terms)?;

        let stdin = json::to_string(&Stdin { op: &step.op, args, handles: host.handles() });
        if stdin.len() > MAX_MESSAGE {
            return Err(too_large());
        }
        // What a person approved must not fall to a worker that an earlier call has subverted.
        let mut worker = match self.plan.action.definition.needs_approval {
            true => self.runtime.workers.fresh(slot.connector.wasm(), limits, deadline)?,
            false => self.runtime.workers.take(&slot.connector, limits, deadline)?,
        };
        let finished = worker.call(stdin.as_bytes(), deadline, logs, |bytes| host.serve(bytes))?;
        if matches!(finished.ending.stop, Stop::Exit(_)) {
            self.runtime.workers.keep(&slot.connector, worker);
        }
        let output = outcome::judge(&finished, host.trouble.clone(), host.status, limits)?;
        // A guest may pass on a 401 as its output.
        if let Some(rejection) = host.trouble.filter(|cause| cause.class == Class::BindingFailed) {
            (self.runtime.stores().warn)(&rejection.full_message().replace('\n', ". "));
        }
        Ok(output)
    }

    /// The caller's arguments under the step's own. A key that the step names is the step's, even
    /// if it ends up being left out.
    fn arguments(&self, step: &Step) -> Result<Object<Cow<'a, Value>>> {
        let mut size = 0;
        let fixed = template::fill(&step.inputs, &mut |reference| {
            let value = self.look_up(reference)?;
            size += value.map_or(0, |value| value.to_string().len());
            if size > MAX_MESSAGE { Err(too_large()) } else { Ok(value.cloned()) }
        })?;
        let named: BTreeSet<&str> = step.inputs.iter().map(|(name, _)| name).collect();
        let free =
            self.plan.args.iter().filter(|(name, _)| step.inherits_args && !named.contains(name));
        let free = free.map(|(name, value)| (name.to_owned(), Cow::Borrowed(value)));
        let fixed = fixed.into_iter().map(|(name, value)| (name, Cow::Owned(value)));
        Ok(Vec::from_iter(free.chain(fixed)).into())
    }

    fn look_up(&self, reference: Reference) -> Result<Option<&Value>> {
        let inputs = &self.plan.action.definition.inputs;
        let (whole, within) = match inputs.locate(reference.path) {
            Some((name, within)) if reference.root == "args" => (self.plan.args.get(name), within),
            _ => (self.outputs.get(reference.root), Some(reference.path)),
        };
        let (Some(whole), Some(path)) = (whole, within) else { return Ok(whole) };
        whole.at(path).map(Some).ok_or_else(|| {
            Error::invalid(format!("{reference} refers to nothing"))
                .advise("Check the arguments. If they are right, tell the action's publisher.")
        })
    }
}

fn too_large() -> Error {
    let limit = text::size(MAX_MESSAGE);
    Error::limit("input", format!("a step's arguments pass the limit of {limit}"))
        .advise("Handle less at a time.")
}
