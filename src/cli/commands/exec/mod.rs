//! `exec`: secrets for a child process

mod files;
mod mask;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;

use crate::cli::Context;
use crate::cli::child::{catch_signals_for_command, end_like};
use crate::cli::table::{Command, Flag, option, switch};
use crate::error::{Class, Error, Result};
use crate::format::text;
use crate::store::vault::SecretName;

pub use files::{HOLDER, hold};

/// The kernel's limit on one variable.
const MAX_VARIABLE: usize = 128 << 10;

const ENV: Flag = option("env", "VAR=NAME...", "Put a secret into a variable, less one line end");
const FILE: Flag =
    option("file", "VAR=NAME...", "Put the path of an in-memory file into a variable");
const SERVICE: Flag =
    option("service", "SERVICE...", "Put each of its secrets into the variable of its name");
const MASK: Flag = switch("mask", "Overwrite the secrets in the command's output");

pub const COMMANDS: &[Command] = &[Command {
    name: "exec",
    operands: "COMMAND...",
    flags: &[ENV, FILE, SERVICE, MASK],
    summary: "Become a command, with secrets in its environment",
    example: "exec --env TOKEN=ci/token --file SSH_KEY=ci/deploy-key -- ./deploy --all",
    run,
}];

/// A secret, and how the command gets it.
struct Wanted {
    variable: String,
    name: SecretName,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Line,
    Exact,
    File,
}

fn run(context: &Context) -> Result<()> {
    let mut wanted = context.args.all(&ENV, |text| assignment(text, Form::Line))?;
    wanted.extend(context.args.all(&FILE, |text| assignment(text, Form::File))?);
    refuse_repeats(&wanted)?;
    context.unlock()?;
    wanted.extend(of_services(context, &wanted)?);
    refuse_repeats(&wanted)?;
    let program = context.args.operand();
    let values = context.stores.secrets_for(program, wanted.iter().map(|one| &one.name))?;
    context.stores.lock_vault();

    let failed = |cause| Error::io("run", program.as_ref(), &cause);
    let words = context.args.command_line();
    let mut command = context.child(&words[0]).map_err(failed)?;
    command.args(&words[1..]);
    let (in_files, as_text): (Vec<_>, Vec<_>) =
        wanted.iter().zip(&values).partition(|(one, _)| one.form == Form::File);
    for (one, value) in as_text {
        command.env(&one.variable, one.text(value.expose())?);
    }
    let contents = Vec::from_iter(in_files.iter().map(|(_, value)| value.expose()));
    let (paths, folder) =
        if contents.is_empty() { Default::default() } else { files::provide(&contents)? };
    command.envs(in_files.iter().map(|(one, _)| &one.variable).zip(paths));

    if !context.args.has(&MASK) {
        return Err(failed(command.exec()));
    }
    let signals = catch_signals_for_command(context)?;
    let status = mask::run(command, &values, &signals).map_err(failed)?;
    drop(folder);
    end_like(status, false)
}

/// Each key under its own name, unless a flag has `named` that variable.
fn of_services(context: &Context, named: &[Wanted]) -> Result<Vec<Wanted>> {
    let (contents, mut all) = (context.stores.vault.contents()?, Vec::new());
    for service in context.args.texts(&SERVICE)? {
        let keys = Vec::from_iter(SecretName::keys_of(&service, &contents.entries));
        if keys.is_empty() {
            return Err(Error::new(
                Class::NotFound,
                format!("the service {} has no secret", text::quote(&service)),
            )
            .advise("See what there is with: aileron secret list"));
        }
        for variable in keys.into_iter().filter(|key| named.iter().all(|one| one.variable != *key))
        {
            all.push(Wanted {
                name: SecretName::in_service(&service, &variable)?,
                variable,
                form: Form::Exact,
            });
        }
    }
    Ok(all)
}

fn refuse_repeats(wanted: &[Wanted]) -> Result<()> {
    let mut seen = BTreeSet::new();
    match wanted.iter().find(|one| !seen.insert(&one.variable)) {
        Some(Wanted { variable, .. }) => Err(Error::usage(format!("{variable} is set twice"))
            .advise("Give each secret a variable of its own.")),
        None => Ok(()),
    }
}

impl Wanted {
    fn text<'a>(&self, bytes: &'a [u8]) -> Result<&'a OsStr> {
        let Self { variable, name, form } = self;
        if variable.contains('=') {
            return Err(Error::invalid(format!("no variable can be called as {name} is"))
                .advise("Pass it with --env."));
        }
        if bytes.contains(&0) || variable.len() + bytes.len() + 2 > MAX_VARIABLE {
            return Err(Error::invalid(format!(
                "{name} has a NUL byte or passes 128 KiB, so no variable can hold it"
            ))
            .advise(format!("Pass it as a file: --file {variable}={name}")));
        }
        let line = bytes.strip_suffix(b"\r\n").or(bytes.strip_suffix(b"\n"));
        Ok(OsStr::from_bytes(line.filter(|_| *form == Form::Line).unwrap_or(bytes)))
    }
}

fn assignment(text: &str, form: Form) -> Result<Wanted> {
    let parts = text.split_once('=').filter(|(variable, _)| !variable.is_empty());
    let (variable, name) = parts.ok_or_else(|| Error::invalid("it must be VAR=NAME"))?;
    Ok(Wanted { variable: variable.into(), name: SecretName::parse(name)?, form })
}
