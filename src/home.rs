//! Where state lives.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Home {
    root: PathBuf,
    audit: PathBuf,
}

impl Home {
    pub fn from_env() -> Result<Self> {
        let root = match variable("AILERON_HOME") {
            Some(root) => absolute(root)?,
            None => env::home_dir().map(|home| home.join(".aileron")).ok_or_else(|| {
                Error::invalid("cannot find your home directory").advise("Set AILERON_HOME.")
            })?,
        };
        let audit =
            variable("AILERON_AUDIT_DIR").map_or_else(|| Ok(root.join("audit")), absolute)?;
        Ok(Self { root, audit })
    }

    pub fn vault(&self) -> PathBuf {
        self.root.join("secrets.json")
    }

    pub fn keyring(&self) -> PathBuf {
        self.root.join("keyring.json")
    }

    pub fn connectors(&self) -> PathBuf {
        self.root.join("store/connectors/sha256")
    }

    pub fn actions(&self) -> PathBuf {
        self.root.join("actions")
    }

    pub fn last_used(&self) -> PathBuf {
        self.root.join("last-used.json")
    }

    /// The locks of OAuth refreshes. One for each binding lies inside, and a shared one beside it.
    pub fn refreshes(&self) -> PathBuf {
        self.root.join("refreshes")
    }

    /// `daemon.json`, `daemon.lock` or `daemon.log`.
    pub fn daemon(&self, extension: &str) -> PathBuf {
        self.root.join("daemon").with_extension(extension)
    }

    pub fn audit(&self) -> PathBuf {
        self.audit.clone()
    }
}

/// An empty variable counts as unset, because CI systems fill in missing values that way.
pub fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

fn absolute(path: OsString) -> Result<PathBuf> {
    std::path::absolute(&path).map_err(|cause| Error::io("find", path.as_ref(), &cause))
}
