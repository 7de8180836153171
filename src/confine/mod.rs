//! The walls around a leased program: Landlock for files and processes, seccomp for the rest.
//! See `docs/confinement.md`.
//!
//! `run` plans the walls and starts a supervisor, which is a second process of ours. That starts the
//! command inside them, answers the calls that the filter hands over, and ends all that is left.

// What the command gets
mod environment;
mod git;
mod grants;
mod kernel;
mod protected;
mod toolchains;

// In `run`
mod changes;
mod launch;
mod relay;
mod temporary;

// In the supervisor
mod filter;
mod mediator;
mod messages;
mod supervisor;

// For `doctor`
mod trial;

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use self::grants::Grants;
use self::kernel::Kernel;
use self::protected::Protected;
use crate::error::{Error, Result};
use crate::format::text;
use crate::store::home::Home;

pub use changes::Snapshot;
pub use grants::{Access, Grant};
pub use launch::Ending;
pub use supervisor::{SUPERVISOR, supervise};
pub use temporary::Temporary;
pub use trial::{TRIAL, try_each_wall, try_from_inside};

/// What the user has asked for.
#[derive(Default)]
pub struct Wishes {
    pub folder: PathBuf,
    pub program: Option<OsString>,
    pub profile: Option<String>,
    pub read: Vec<PathBuf>,
    pub write: Vec<PathBuf>,
    /// Patterns of names.
    pub keep_variables: Vec<String>,
    pub open_network: bool,
    pub unix_sockets: bool,
    pub passphrase_file: Option<PathBuf>,
}

/// All that the command gets, apart from its lease. Making it changes nothing.
pub struct Plan {
    pub wishes: Wishes,
    pub private_home: PathBuf,
    pub grants: Vec<Grant>,
    pub never: Vec<PathBuf>,
    pub variables: BTreeMap<OsString, OsString>,
    pub warnings: Vec<String>,
    kernel: Kernel,
}

/// Fails, with the cause, on a kernel that cannot confine.
pub fn check_kernel() -> Result<()> {
    Kernel::detect().map(drop)
}

/// Fails for a path of `--read` or `--write` that would be refused in any working folder.
pub fn check_paths(home: &Home, wishes: &Wishes) -> Result<()> {
    let protected = Protected::new(home, wishes.passphrase_file.as_deref())?;
    Grants::new(&protected, home.private_homes()).add_flagged(wishes)
}

impl Plan {
    pub fn new(home: &Home, wishes: Wishes) -> Result<Self> {
        let kernel = Kernel::detect()?;
        let protected = Protected::new(home, wishes.passphrase_file.as_deref())?;
        let private_home = home.private_home(wishes.profile.as_deref());
        let mut grants = Grants::new(&protected, home.private_homes());
        grants.add_named(&wishes, &private_home)?;
        grants.add_system();
        let roots = toolchains::add(&mut grants, wishes.program.as_deref());

        let mut variables = environment::kept(&wishes.keep_variables);
        variables.extend(roots.into_iter().map(|(name, path)| (name.into(), path.into())));
        variables.insert("HOME".into(), private_home.clone().into());
        variables.insert("PWD".into(), wishes.folder.clone().into());

        let (grants, mut warnings) = grants.finish();
        warnings.extend(kernel.shortfalls(wishes.unix_sockets).map(String::from));
        if wishes.unix_sockets {
            warnings.push(
                "with --allow-unix-sockets, the command can leave its confinement through D-Bus, \
                 tmux or Docker, and use your SSH agent"
                    .into(),
            );
        }
        let never = protected.secret_paths();
        Ok(Self { wishes, private_home, grants, never, variables, warnings, kernel })
    }

    pub fn is_kept_by_wish(&self, variable: &str) -> bool {
        self.wishes.keep_variables.iter().any(|pattern| text::matches(pattern, variable))
    }

    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.variables.insert(name.into(), value.as_ref().into());
    }

    /// Refuses a folder that the command may not have.
    fn check_temporary(&self, path: &Path) -> Result<()> {
        match self.never.iter().find(|secret| path.starts_with(secret)) {
            Some(secret) => Err(Error::invalid(format!("TMPDIR lies in {}", secret.display()))
                .advise("Set TMPDIR to another folder.")),
            None => Ok(()),
        }
    }
}
