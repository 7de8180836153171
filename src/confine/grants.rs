//! Which files the command may use.

use std::fs;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Wishes;
use super::kernel::Kernel;
use super::protected::{Identity, Place, Protected};
use crate::error::{Error, Result};
use crate::format::text::named_enum;
use crate::sys::landlock::{self, Ruleset};
use crate::sys::process;

/// Landlock itself keeps the memory, environment and descriptors of other processes in /proc closed.
const SYSTEM: [&str; 17] = [
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/etc",
    "/opt",
    "/proc",
    "/sys",
    "/snap",
    "/nix/store",
    "/gnu/store",
    "/run/current-system",
    "/var/lib/dpkg",
    "/var/cache/fontconfig",
    // It is often a link into /run.
    "/etc/resolv.conf",
];
/// Root owns these, and so needs no capability to read them.
const KEPT_FROM_ROOT: [&str; 8] = [
    "/etc/shadow",
    "/etc/shadow-",
    "/etc/gshadow",
    "/etc/gshadow-",
    "/etc/ssh",
    "/etc/krb5.keytab",
    "/etc/ssl/private",
    "/etc/pki/tls/private",
];
/// `/dev/tty` is always the opener's own terminal.
const DEVICES: [&str; 7] =
    ["/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty", "/dev/ptmx"];
const SHARED_MEMORY: &str = "/dev/shm";

named_enum! {
    pub enum Access {
        Write = "write",
        Read = "read",
        List = "list",
        Unlisted = "write-unlisted",
    }
}

pub struct Grant {
    pub path: PathBuf,
    pub access: Access,
    /// What lay there when it was judged, if anything did.
    pub(super) judged: Option<Identity>,
}

pub struct Grants<'a> {
    protected: &'a Protected,
    /// No default grant holds one of these.
    private: Vec<Place>,
    given: Vec<(Place, Access)>,
    warnings: Vec<String>,
}

impl<'a> Grants<'a> {
    pub fn new(protected: &'a Protected, private_homes: PathBuf) -> Self {
        let mut private = vec!["/tmp".into(), private_homes];
        private.extend(std::env::home_dir().filter(|home| home.is_absolute()));
        if process::user() == 0 {
            private.extend(KEPT_FROM_ROOT.map(PathBuf::from));
        }
        let private = private.iter().map(|path| Place::of(path)).filter(Place::exists).collect();
        Self { protected, private, given: Vec::new(), warnings: Vec::new() }
    }

    /// What the user has chosen is given whole, or refused.
    pub fn add_named(&mut self, wishes: &Wishes, private_home: &Path) -> Result<()> {
        self.add_whole("the working folder", &wishes.folder, Access::Write).map_err(|cause| {
            cause.advise("Run the command in a folder of its own, or move that.")
        })?;
        self.add_whole("the private home", private_home, Access::Write)
            .map_err(|cause| cause.advise("Set XDG_STATE_HOME to another folder."))?;
        self.add_flagged(wishes)?;
        let is_anothers = |found: fs::Metadata| found.uid() != 0 && found.mode() & 0o002 == 0;
        if process::user() == 0 && fs::metadata(&wishes.folder).is_ok_and(is_anothers) {
            self.warnings.push(
                "root is confined without its capabilities, so the working folder's owner and \
                 mode count; run aileron as that owner"
                    .into(),
            );
        }
        self.refuse_planted_links(wishes)?;
        refuse_unnamed_home(wishes)
    }

    pub fn add_flagged(&mut self, wishes: &Wishes) -> Result<()> {
        for (flag, paths, access) in
            [("--write", &wishes.write, Access::Write), ("--read", &wishes.read, Access::Read)]
        {
            for path in paths {
                fs::metadata(path).map_err(|cause| Error::io("grant", path, &cause))?;
                self.add_whole(flag, path, access)
                    .map_err(|cause| cause.advise("No flag grants that. Name a narrower path."))?;
            }
        }
        Ok(())
    }

    fn add_whole(&mut self, what: &str, path: &Path, access: Access) -> Result<()> {
        let place = Place::of(path);
        if let Some(overlap) = self.protected.overlap(&place, access == Access::Write) {
            return Err(Error::usage(format!("{what} {} overlaps {overlap}", path.display())));
        }
        self.given.push((place, access));
        Ok(())
    }

    /// In one run the command could point a link elsewhere, and the next would grant that.
    fn refuse_planted_links(&self, wishes: &Wishes) -> Result<()> {
        for path in wishes.write.iter().chain(&wishes.read) {
            let place = Place::of(path);
            if self.writable().any(|folder| folder.steers(&place) && !folder.holds(&place)) {
                let (path, target) = (path.display(), place.path.display());
                return Err(Error::usage(format!(
                    "{path} leads to {target} by a symlink that the command can change"
                ))
                .advise("If you mean that target, name it."));
            }
        }
        Ok(())
    }

    pub fn add_system(&mut self) {
        SYSTEM.iter().for_each(|path| self.add_around(Place::of(path.as_ref())));
        let devices = DEVICES.map(|path| Place::of(path.as_ref()));
        self.given
            .extend(devices.into_iter().filter(Place::exists).map(|place| (place, Access::Write)));
        let shared = Place::of(SHARED_MEMORY.as_ref());
        match self.protected.overlap(&shared, true) {
            Some(overlap) => self.warnings.push(format!(
                "the command gets no {SHARED_MEMORY}, which Python's multiprocessing needs: it holds {overlap}"
            )),
            None if shared.exists() => self.given.push((shared, Access::Unlisted)),
            None => {}
        }
    }

    /// Lets the command read a place that nobody has named. Returns it if it is a new grant.
    pub fn offer(&mut self, path: &Path) -> Option<PathBuf> {
        let place = Place::of(path);
        // What the command can write must not choose what a later one reads.
        if !path.is_absolute()
            || !place.exists()
            || self.writable().any(|folder| folder.steers(&place))
            || self.private.iter().any(|private| place.holds(private))
            || self.covers(&place)
        {
            return None;
        }
        let path = place.path.clone();
        self.add_around(place);
        Some(path)
    }

    /// Landlock cannot take anything out of a grant, so a folder that holds something private is
    /// granted entry by entry.
    fn add_around(&mut self, place: Place) {
        let is_within_secret = self.protected.secrets().any(|secret| secret.holds(&place));
        let is_private = self.private.iter().any(|private| private.path == place.path);
        if !place.exists() || is_within_secret || is_private || self.covers(&place) {
            return;
        }
        let holds_secret = self.protected.secrets().any(|secret| place.holds(secret));
        if !holds_secret && !self.private.iter().any(|private| place.holds(private)) {
            return self.given.push((place, Access::Read));
        }
        for entry in fs::read_dir(&place.path).into_iter().flatten().flatten() {
            // A link's target is judged where it lies.
            if entry.file_type().is_ok_and(|kind| !kind.is_symlink()) {
                self.add_around(place.child(&entry));
            }
        }
        // The right to list reaches all that lies below, which for a home would tell too much.
        if !holds_secret && place.path.starts_with("/etc") {
            self.given.push((place, Access::List));
        }
    }

    fn covers(&self, place: &Place) -> bool {
        let reads = |access| matches!(access, Access::Read | Access::Write);
        self.given.iter().any(|(given, access)| reads(*access) && given.is_above(place))
    }

    fn writable(&self) -> impl Iterator<Item = &Place> {
        self.given.iter().filter(|(_, access)| *access == Access::Write).map(|(place, _)| place)
    }

    pub fn finish(self) -> (Vec<Grant>, Vec<String>) {
        let grant =
            |(place, access): (Place, _)| Grant { path: place.path, access, judged: place.own };
        (self.given.into_iter().map(grant).collect(), self.warnings)
    }
}

/// A shell starts in the home, so being there shows no wish to hand over `~/.ssh`.
fn refuse_unnamed_home(wishes: &Wishes) -> Result<()> {
    let Some(home) = std::env::home_dir().map(|home| Place::of(&home)) else { return Ok(()) };
    let holds_home = |path: &PathBuf| Place::of(path).holds(&home);
    if holds_home(&wishes.folder) && !wishes.write.iter().any(holds_home) {
        return Err(Error::usage(format!(
            "the working folder holds your whole home, {}",
            home.path.display()
        ))
        .advise("Run the command in a folder of its own. If you mean it, add: --write ."));
    }
    Ok(())
}

impl Grant {
    pub fn add_to(&self, rules: &Ruleset, kernel: Kernel) -> io::Result<()> {
        use landlock::*;

        let mut rights = match self.access {
            Access::Write => !(MAKE_CHAR | MAKE_BLOCK),
            Access::Read => READ_FILE | READ_DIR | EXECUTE,
            Access::List => READ_DIR,
            Access::Unlisted => READ_FILE | WRITE_FILE | TRUNCATE | MAKE_REG | REMOVE_FILE,
        };
        let place = locate(&self.path)?;
        let found = place.metadata()?;
        if self.judged.is_some_and(|judged| judged != (found.dev(), found.ino())) {
            return Err(io::Error::other("it was replaced after it was checked"));
        }
        if !found.is_dir() {
            rights &= OF_FILES;
        }
        rules.allow(place.as_fd(), rights & kernel.rights())
    }
}
