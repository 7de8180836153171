//! `run`: a confined command with a lease in its environment.

mod dry_run;
mod flags;
mod profile;
mod variables;

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use self::flags::{DRY_RUN, NO_CONFINE, PROFILE, SAVE_PROFILE};
use crate::binding::api::Apis;
use crate::cli::args::Args;
use crate::cli::child::{catch_signals_for_command, end_like, supervise};
use crate::cli::table::Command;
use crate::cli::{Context, output};
use crate::confine::{self, Ending, Plan, Snapshot, Temporary};
use crate::daemon::Client;
use crate::error::{Error, Result};
use crate::format::text;
use crate::gateway::Terms;
use crate::net::{proxy, tls};
use crate::sys::signals::Signals;

pub const COMMANDS: &[Command] = &[Command {
    name: "run",
    operands: "[COMMAND...]",
    flags: flags::ALL,
    summary: "Run a program, confined, that uses APIs without holding their keys",
    example: "run --api github -- gh pr list",
    run,
}];

fn run(context: &Context) -> Result<()> {
    let (args, home) = (&with_profile(context)?, &context.stores.home);
    let saved = args.get(&SAVE_PROFILE, |name| profile::path(home, name))?;
    let terms = flags::terms(args)?;
    let client = context.unattended_client()?;
    client.may_lease()?;
    let apis = Apis(&context.stores).peek_each(&terms.apis)?;
    if saved.is_some() && args.has(&NO_CONFINE) {
        return Err(
            Error::usage("a profile cannot hold --no-confine").advise("Pass that each time.")
        );
    }
    if args.has(&DRY_RUN) {
        return dry_run::show(context, terms, apis, plan(context, args)?.as_ref());
    }
    if let Some(path) = &saved {
        confine::check_paths(home, &flags::wishes(args, context.passphrase_path())?)?;
        profile::save(args, path)?;
        output::note(&format!("Saved the profile in {}.", path.display()));
    }
    match (args.command_line(), saved) {
        ([], Some(_)) => Ok(()),
        ([], None) => {
            Err(Error::usage("COMMAND is missing")
                .advise("Usage: aileron run --api NAME -- COMMAND…"))
        }
        _ => {
            let ending = run_leased(context, &client, &terms, plan(context, args)?)?;
            end_like(ending.status, ending.took_interrupt)
        }
    }
}

fn with_profile(context: &Context) -> Result<Args> {
    let mut args = context.args.clone();
    if let Some(name) = args.text(&PROFILE)? {
        profile::add_to(&mut args, &context.stores.home, &name)?;
    }
    Ok(args)
}

fn plan(context: &Context, args: &Args) -> Result<Option<Plan>> {
    if args.has(&NO_CONFINE) {
        output::warn("the command is not confined: it can read your files and reach the network");
        return Ok(None);
    }
    let plan = Plan::new(&context.stores.home, flags::wishes(args, context.passphrase_path())?)?;
    plan.warnings.iter().for_each(|warning| output::warn(warning));
    if proxy::is_on_loopback() && !plan.wishes.open_network {
        output::warn(
            "HTTPS_PROXY is on loopback, so the command can reach all that it does, past the gateway",
        );
    }
    Ok(Some(plan))
}

fn run_leased(
    context: &Context,
    client: &Client,
    terms: &Terms,
    plan: Option<Plan>,
) -> Result<Ending> {
    context.unlock_for(client)?;
    if !matches!(client, Client::InProcess(_)) {
        context.stores.lock_vault();
    }
    let signals = catch_signals_for_command(context)?;
    let held = client.lease(terms)?;
    let temporary = Temporary::new()?;
    // A confined command could not read the user's own roots where they lie.
    let authority = held.granted.authority.as_deref().or(plan.as_ref().map(|_| ""));
    let roots = authority.map(|own| [own.as_bytes(), &tls::system_bundle()].concat());
    let roots = roots.map(|roots| temporary.write("roots.pem", &roots)).transpose()?;
    let variables = variables::of(&held.granted, roots.as_deref());

    let ending = match plan {
        Some(plan) => confined(context, plan, variables, &temporary, &signals),
        None => unconfined(context, variables, &signals),
    }?;
    match held.release() {
        Ok(refusals) => refusals.iter().for_each(tell),
        Err(_) => output::warn("the daemon ended before the command did, and the lease with it"),
    }
    context.stores.lock_vault();
    Ok(ending)
}

fn confined(
    context: &Context,
    mut plan: Plan,
    variables: Vec<(String, OsString)>,
    temporary: &Temporary,
    signals: &Signals,
) -> Result<Ending> {
    variables.iter().for_each(|(name, value)| plan.set(name, value));
    let streams =
        streams(context).map_err(|cause| Error::io("pass on", "stdin".as_ref(), &cause))?;
    let before = Snapshot::take(&plan.wishes.folder);
    let ending = plan.launch(context.args.command_line(), temporary, streams)?.wait(Some(signals));

    let changes = Vec::from_iter(before.changes().iter().map(|path| path.display().to_string()));
    if !changes.is_empty() {
        let changes = text::shorten(&changes.join(", "), 1000);
        output::warn(&format!(
            "the command changed what your own tools may run unconfined; read it first: {changes}"
        ));
    }
    let ending = ending?;
    let Ending { refused, warnings, .. } = &ending;
    warnings.iter().for_each(|warning| output::warn(warning));
    if !refused.is_empty() {
        tell(
            &Error::invalid(format!(
                "the command tried to reach {} past the gateway",
                refused.join(", ")
            ))
            .advise(
                "Have it use localhost, or $HTTPS_PROXY with --allow-host. Or add: --open-network",
            ),
        );
    }
    Ok(ending)
}

fn streams(context: &Context) -> io::Result<[File; 3]> {
    let input = match context.is_passphrase_on_stdin() {
        true => File::open("/dev/null")?,
        false => io::stdin().as_fd().try_clone_to_owned()?.into(),
    };
    let output = io::stdout().as_fd().try_clone_to_owned()?;
    Ok([input, output.into(), io::stderr().as_fd().try_clone_to_owned()?.into()])
}

fn unconfined(
    context: &Context,
    variables: Vec<(String, OsString)>,
    signals: &Signals,
) -> Result<Ending> {
    let words = context.args.command_line();
    let failed = |cause| Error::io("run", words[0].as_ref(), &cause);
    let mut command = context.child(&words[0]).map_err(failed)?;
    command.args(&words[1..]).env_remove("ALL_PROXY").env_remove("all_proxy").envs(variables);
    let status = supervise(&mut command, signals, || {}).map_err(failed)?;
    Ok(Ending { status, ..Ending::default() })
}

fn tell(refusal: &Error) {
    output::note(&format!("aileron: {}", refusal.message()));
    output::notes(output::indent(refusal.advice().map(String::from)));
}
