//! The flags of `run`, and what they ask for.

use std::path::{Path, PathBuf};

use crate::cli::args::Args;
use crate::cli::table::{Flag, NO_DAEMON, option, switch};
use crate::confine::Wishes;
use crate::error::{Error, Result};
use crate::gateway::Terms;

const API: Flag = option("api", "NAME...", "An API that the command may use");
const ACTION: Flag = option("action", "PATTERN...", "Actions that it may run, such as list-*");
const ALLOW_HOST: Flag =
    option("allow-host", "HOST[:PORT]...", "A host that it may reach, with no credential");
const FOR: Flag = option("for", "DURATION", "End the lease after so long, such as 8h");
const ASK_TIMEOUT: Flag =
    option("ask-timeout", "DURATION", "How long a request waits for approval; by default 2m");
pub const READ: Flag = option("read", "PATH...", "A file or folder that it may also read");
pub const WRITE: Flag = option("write", "PATH...", "A file or folder that it may also change");
const KEEP_ENV: Flag = option("keep-env", "NAME...", "A variable that it keeps, such as 'MY_*'");
const OPEN_NETWORK: Flag = switch("open-network", "Let it reach any address directly");
const UNIX_SOCKETS: Flag =
    switch("allow-unix-sockets", "Let it reach Unix sockets, which are a way out");
pub const PROFILE: Flag = option("profile", "NAME", "Add the flags of a profile, and use its HOME");
pub const SAVE_PROFILE: Flag = option("save-profile", "NAME", "Keep these flags as a profile");
pub const DRY_RUN: Flag = switch("dry-run", "Print all that it would get, and run nothing");
pub const NO_CONFINE: Flag = switch("no-confine", "Leave it your files and your network");

pub const ALL: &[Flag] = &[
    API,
    ACTION,
    ALLOW_HOST,
    FOR,
    ASK_TIMEOUT,
    READ,
    WRITE,
    KEEP_ENV,
    OPEN_NETWORK,
    UNIX_SOCKETS,
    PROFILE,
    SAVE_PROFILE,
    DRY_RUN,
    NO_CONFINE,
    NO_DAEMON,
];
/// Those that say what the command gets.
pub const OF_PROFILES: &[Flag] =
    &[API, ACTION, ALLOW_HOST, FOR, ASK_TIMEOUT, READ, WRITE, KEEP_ENV, OPEN_NETWORK, UNIX_SOCKETS];

pub fn terms(args: &Args) -> Result<Terms> {
    Ok(Terms {
        apis: args.texts(&API)?.into(),
        actions: args.texts(&ACTION)?.into(),
        hosts: args.texts(&ALLOW_HOST)?.into(),
        seconds: args.seconds(&FOR)?,
        ask_timeout_seconds: args.seconds(&ASK_TIMEOUT)?,
    })
}

pub fn wishes(args: &Args, passphrase_file: Option<&Path>) -> Result<Wishes> {
    Ok(Wishes {
        folder: absolute(".".as_ref())?,
        program: args.command_line().first().cloned(),
        profile: args.text(&SAVE_PROFILE)?.or(args.text(&PROFILE)?),
        read: args.all(&READ, |path| absolute(path.as_ref()))?,
        write: args.all(&WRITE, |path| absolute(path.as_ref()))?,
        keep_variables: args.texts(&KEEP_ENV)?,
        open_network: args.has(&OPEN_NETWORK),
        unix_sockets: args.has(&UNIX_SOCKETS),
        passphrase_file: passphrase_file.map(absolute).transpose()?,
    })
}

/// A shell leaves `~` as it is after `--read=`, and so does a profile.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => Ok(home.join(rest)),
        _ => std::path::absolute(path).map_err(|cause| Error::io("find", path, &cause)),
    }
}
