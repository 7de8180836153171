//! `action run`

use std::path::Path;

use super::table::{Command, Flag, NO_DAEMON, YES, option};
use super::{Context, input, output, progress};
use crate::error::{Class, Error, Result};
use crate::json::{self, Object, Value, object};
use crate::package::Inputs;
use crate::runtime::{Choice, Plan, Runtime};
use crate::sandbox::MAX_MESSAGE;
use crate::text;

const ARG: Flag = option("arg", "NAME=VALUE...", "An argument, converted to its input's type");
const ARGS: Flag = option("args", "JSON|@FILE", "Arguments as a JSON object; @- reads stdin");
const BINDING: Flag =
    option("binding", "[ALIAS=]NAME...", "The binding to use, if there are several");

pub const COMMANDS: &[Command] = &[Command {
    name: "action run",
    operands: "NAME",
    flags: &[ARG, ARGS, BINDING, YES, NO_DAEMON],
    summary: "Run an action",
    example: "action run list-widgets --arg limit=10 --no-daemon",
    run,
}];

fn run(context: &Context) -> Result<()> {
    let name = context.args.operand();
    let choices = context.args.all(&BINDING, Choice::parse)?;
    let runtime = Runtime::new(context.stores.clone());
    let mut plan = runtime.plan(name, |action| arguments(context, &action.definition.inputs))?;

    let must_ask = plan.action.definition.needs_approval && !context.args.has(&YES);
    let can_run = !must_ask || input::is_interactive();
    // No passphrase is asked for a run that can only be refused.
    if can_run {
        if plan.needs_credential() && context.stores.vault.exists() {
            context.unlock()?;
        }
        runtime.bind(&mut plan, &choices)?;
    }
    let approver = match must_ask {
        true if can_run => Some(ask(&runtime, &plan).map(|()| "terminal")?),
        true => None,
        false => Some("--yes"),
    };
    let cleared = runtime.clear(plan, approver).map_err(|cause| match cause.class {
        Class::ApprovalRequired => cause.advise("Run it on a terminal, or approve it with --yes."),
        _ => cause,
    })?;

    let report = with_logs("Running", |logs| runtime.run(cleared, logs))?;
    let result = object! {
        "action": name,
        "output": report.output().clone(),
        "steps": report.steps,
        "audit_id": report.audit_id,
    };
    output::json(&result.into())
}

/// `--args`, with each `--arg` over it.
fn arguments(context: &Context, inputs: &Inputs) -> Result<Object> {
    let given = context.args.text(&ARGS)?.map(|text| read_object(&text)).transpose();
    let mut args = given.map_err(|cause| cause.context("--args"))?.unwrap_or_default();
    let mut seen = Vec::new();
    let split = |pair| str::split_once(pair, '=').ok_or(Error::invalid("it has no `=`"));
    for (name, text) in context.args.all(&ARG, split)? {
        if seen.contains(&name) {
            return Err(Error::invalid(format!("--arg {name} was given twice"))
                .advise(format!("Write a list as JSON: --arg '{name}=[\"a\",\"b\"]'")));
        }
        seen.push(name);
        args.set(name, inputs.convert(name, text));
    }
    Ok(args)
}

fn read_object(given: &str) -> Result<Object> {
    let text = match given.strip_prefix('@') {
        Some(path) => text::decode(&input::read(Path::new(path), MAX_MESSAGE)?)?,
        None => given.to_owned(),
    };
    match json::parse(&text) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(other) => Err(Error::invalid(format!("it is {}, not an object", other.type_name()))),
        Err(cause) => Err(cause),
    }
    .map_err(|cause| cause.advise(r#"Write it like: --args '{"name": "value"}'"#))
}

fn ask(runtime: &Runtime, plan: &Plan) -> Result<()> {
    let definition = &plan.action.definition;
    let preview = with_logs("Fetching the preview", |logs| runtime.preview(plan, logs));
    output::note(&format!("{} needs your approval.", definition.name));
    let facts = [("Intent", definition.intent.clone()), ("Arguments", plan.args.to_string())];
    let bindings = plan.bindings().map(|name| ("Binding", name.to_owned()));
    output::notes(output::indent(output::fields(facts.into_iter().chain(bindings))));
    let multiline = definition.preview.as_ref().map_or(&[][..], |preview| &preview.multiline);
    match preview {
        Ok(fields) => output::notes(output::indent(preview_lines(&fields, multiline))),
        Err(cause) => output::warn(&format!("there is no preview: {cause}")),
    }
    if input::yes_or_no("Run it?") { Ok(()) } else { Err(runtime.deny(plan)) }
}

/// Lines of a value are marked as such, so that they cannot pose as other fields.
fn preview_lines(fields: &Object, multiline: &[String]) -> Vec<String> {
    let mut lines = Vec::new();
    for (label, value) in fields.iter() {
        if multiline.iter().any(|name| name == label) {
            lines.push(format!("{label}:"));
            lines.extend(value.to_text().lines().map(|line| format!("  | {line}")));
        } else {
            lines.push(format!("{label}: {}", value.to_text()));
        }
    }
    lines
}

fn with_logs<T>(label: &str, work: impl FnOnce(&mut Vec<String>) -> T) -> T {
    let mut logs = Vec::new();
    let outcome = progress::during(label, || work(&mut logs));
    output::notes(logs.iter().map(|line| format!("[connector] {line}")));
    outcome
}
