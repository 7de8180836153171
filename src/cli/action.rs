//! `action add`, `list`, `show` and `remove`

use super::install::{self, FILE, Offer};
use super::table::{Command, Flag, NO_DAEMON, YES, switch};
use super::{Context, binding, output};
use crate::error::Result;
use crate::json::object;
use crate::package::{Action, Actions, Connectors, Definition, Requirement, Standing};
use crate::text;

const FORCE: Flag = switch("force", "Replace an action of the same name from another source");
const NO_BIND: Flag = switch("no-bind", "Do not offer to bind credentials");

pub const COMMANDS: &[Command] = &[
    Command {
        name: "action add",
        operands: "[NAME@VERSION]",
        flags: &[FILE, YES, FORCE, NO_BIND, NO_DAEMON],
        summary: "Verify and install an action",
        example: "action add --file aileron.tar.gz",
        run: add,
    },
    Command {
        name: "action list",
        operands: "",
        flags: &[],
        summary: "List the installed actions",
        example: "action list",
        run: list,
    },
    Command {
        name: "action show",
        operands: "NAME",
        flags: &[],
        summary: "Show an action's inputs and steps",
        example: "action show list-widgets",
        run: show,
    },
    Command {
        name: "action remove",
        operands: "NAME",
        flags: &[YES],
        summary: "Remove an action",
        example: "action remove list-widgets",
        run: remove,
    },
];

fn add(context: &Context) -> Result<()> {
    let (store, force) = (Actions(&context.stores), context.args.has(&FORCE));
    let (archive, requested) = install::archive(context)?;
    let (action, standing) = store.admit(&archive, requested.as_ref(), force)?;
    let Definition { name, source, warnings, requires, .. } = &action.definition;
    let change = match standing {
        Standing::Installed => {
            let line = format!("✓ {name} is already installed");
            return context.report(action.to_json().with("changed", false), [line]);
        }
        Standing::New => None,
        Standing::Follows(old) => Some((old.definition.source.clone(), action.news_since(&old))),
    };
    Offer { release: source, facts: facts(&action), warnings, change }.ask(context)?;
    store.add(&action, force)?;
    context.report(action.to_json().with("changed", true), [format!("✓ Added {name}")])?;
    requires.iter().for_each(|requirement| follow_up(context, requirement));
    Ok(())
}

/// Says what is still missing before the action can run. The action stays, whatever happens here.
fn follow_up(context: &Context, requirement: &Requirement) {
    let stores = &context.stores;
    let outcome =
        stores.keyring().and_then(|keyring| Connectors(stores).required(&keyring, requirement));
    let outcome = outcome.and_then(|connector| match context.args.has(&NO_BIND) {
        true => Ok(()),
        false => binding::offer(context, &connector),
    });
    if let Err(cause) = outcome {
        output::warn_of(&cause);
    }
}

fn list(context: &Context) -> Result<()> {
    let all = Actions(&context.stores).all(&*context.stores.keyring()?)?;
    let headings = ["NAME", "VERSION", "APPROVAL", "INTENT"];
    let if_empty = "No actions. Add one with: aileron action add";
    install::list(context, &all, Action::to_json, (headings, if_empty), |action| {
        let Definition { name, source, intent, .. } = &action.definition;
        [name.clone(), source.version.to_string(), approval(action), text::shorten(intent, 60)]
    })
}

fn show(context: &Context) -> Result<()> {
    let action =
        Actions(&context.stores).load(&*context.stores.keyring()?, context.args.operand())?;
    let definition = &action.definition;
    let inputs = definition.inputs.iter().map(|input| {
        let need = if input.required { "required" } else { "optional" };
        [&input.name, input.kind.name(), need, &input.description].map(str::to_owned)
    });
    let steps = definition.steps.iter().map(|step| {
        let inputs = if step.inputs.is_empty() { String::new() } else { step.inputs.to_string() };
        [step.id.clone(), definition.requires[step.requirement].label(), step.op.clone(), inputs]
    });
    let body = definition.body.lines().map(|line| line.replace('\t', "    ")).collect();

    let mut lines = facts(&action);
    let sections =
        [("Inputs", output::columns(inputs)), ("Steps", output::columns(steps)), ("About", body)];
    for (title, section) in sections.into_iter().filter(|(_, section)| !section.is_empty()) {
        lines.extend([String::new(), format!("{title}:")]);
        lines.extend(output::indent(section));
    }
    context.report(action.to_json(), lines)
}

fn remove(context: &Context) -> Result<()> {
    let name = context.args.operand();
    context.confirm_if_interactive(&format!("Remove {name}?"))?;
    Actions(&context.stores).remove(name)?;
    context.report(object! { "name": name }, [format!("✓ Removed {name}")])
}

fn facts(action: &Action) -> Vec<String> {
    let definition = &action.definition;
    let uses = definition.requires.iter().map(|Requirement { release, ops, .. }| {
        ("Uses", format!("{release} ({})", ops.join(", ")))
    });
    let fields = [
        ("Action", definition.name.clone()),
        ("Source", definition.source.to_string()),
        ("Publisher", definition.source.name.authority().owner_only().to_string()),
        ("Fingerprint", action.verified().signer().to_string()),
        ("Intent", definition.intent.clone()),
        ("Approval", approval(action)),
        ("Call before approval", definition.preview.iter().map(ToString::to_string).collect()),
    ];
    output::fields(fields.into_iter().chain(uses))
}

fn approval(action: &Action) -> String {
    if action.definition.needs_approval { "required" } else { "none" }.to_owned()
}
