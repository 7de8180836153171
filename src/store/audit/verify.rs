//! Checking the chain, from its first line or from where an archive ends.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::archive::Archived;
use super::keyed::Checker;
use super::lines::{Forwards, MOST_TORN, day_of, place};
use super::{Audit, Event, Record, Resumed, START, Vouched, days_in};
use crate::crypto::Digest;
use crate::error::{Class, Error, Result};
use crate::format::json;

/// What the log is held to, beside its own links.
#[derive(Default)]
pub struct Demands {
    /// Lines noted earlier. The log may have grown since, but must still hold them.
    pub lines: Vec<Digest>,
    /// The last line of a daemon that runs. It may have been archived.
    pub daemon: Option<Digest>,
    /// Folders with the days that come before.
    pub archives: Vec<PathBuf>,
}

const NAME_ARCHIVES: &str = "Name each folder that has earlier days with: --archive FOLDER";
const COMPARE: &str =
    "Lines were changed, added or removed. Compare the log with a copy kept elsewhere.";

/// A chain that holds from its first line to its last.
pub struct Chain {
    pub head: Digest,
    pub records: usize,
    /// How many of them have a MAC.
    pub keyed: usize,
    /// Whether it was held to a head in the vault.
    pub is_sealed: bool,
    /// The place of each line that a crash cut short.
    pub torn: Vec<String>,
    /// Its first day, and where the days before that went.
    pub continues: Option<(String, String)>,
}

pub(super) struct Walk<'a> {
    pub chain: Chain,
    pub last_whole: Digest,
    pub checker: Option<Checker<'a>>,
    demands: Demands,
    /// The last whole line before each day, with that day's index.
    borders: BTreeMap<Digest, usize>,
    day: usize,
    /// The first record's day and place, if something came before it.
    late_start: Option<(String, String)>,
    archived_to: Option<String>,
    /// Whether the word of such a record is not enough: only a checked MAC shows that a line noted
    /// earlier still has all that came before it.
    needs_start: bool,
}

impl Audit {
    /// Without `vouched`, no MAC is checked.
    pub fn verify(&self, demands: Demands, vouched: Option<&Vouched>) -> Result<Chain> {
        let mut days = BTreeMap::new();
        // A day is in both places while it is being moved.
        for folder in demands.archives.iter().chain([&self.folder]) {
            days.extend(days_in(folder)?.into_iter().map(|path| (day_of(&path).to_owned(), path)));
        }
        let mut walk = Walk::new(demands, vouched);
        days.values().try_for_each(|path| walk.day(path))?;
        walk.finish()
    }
}

impl<'a> Walk<'a> {
    pub fn new(mut demands: Demands, vouched: Option<&'a Vouched>) -> Self {
        let is_sealed = vouched.is_some_and(|vouched| vouched.head.is_some());
        let chain = Chain {
            head: START,
            records: 0,
            keyed: 0,
            is_sealed,
            torn: Vec::new(),
            continues: None,
        };
        demands.lines.retain(|hash| *hash != START);
        let needs_start = !demands.lines.is_empty() || !demands.archives.is_empty();
        let (checker, borders) = (vouched.map(Checker::new), BTreeMap::new());
        Self {
            chain,
            last_whole: START,
            checker,
            demands,
            borders,
            day: 0,
            late_start: None,
            archived_to: None,
            needs_start,
        }
    }

    pub fn day(&mut self, path: &Path) -> Result<()> {
        let failed = |cause| Error::io("read", path, &cause);
        let (mut lines, mut number) = (Forwards::open(path, 0).map_err(failed)?, 0);
        while let Some((line, _)) = lines.next().map_err(failed)? {
            number += 1;
            self.line(line, path, number)?;
        }
        self.day += 1;
        self.borders.insert(self.last_whole, self.day);
        Ok(())
    }

    fn line(&mut self, line: &[u8], path: &Path, number: u64) -> Result<()> {
        let (hash, here) = (Digest::of(line), || place(path, number));
        let mut before = std::mem::replace(&mut self.chain.head, hash);
        self.demands.lines.retain(|wanted| *wanted != hash);
        self.demands.daemon.take_if(|wanted| *wanted == hash);
        let Some(record) = Record::parse(line) else {
            self.chain.torn.extend((self.chain.torn.len() < MOST_TORN).then(here));
            return Ok(());
        };
        let prev = Digest::parse(&record.prev)?;
        let resumed = (record.event_type == Event::AuditResumed.name())
            .then(|| json::convert(&record.payload).ok());
        // It may one day stand first, and be taken at its word. So it must be true wherever it stands.
        let follows =
            resumed.flatten().map_or(Ok(prev), |Resumed { last_whole }| Digest::parse(&last_whole));
        let follows = follows.unwrap_or(prev);
        if self.chain.records == 0 && follows != START {
            self.last_whole = follows;
            self.borders.insert(follows, self.day);
            self.late_start = Some((day_of(path).into(), here()));
            before = if before == START { prev } else { before };
        }
        if prev != before || follows != self.last_whole {
            let error = broken(format!("the chain breaks at {}", here()));
            return Err(match number == 1 && !self.demands.archives.is_empty() {
                true => error.advise(format!("{NAME_ARCHIVES}. If none is left out: {COMPARE}")),
                false => error,
            });
        }
        if let Some(checker) = &mut self.checker {
            checker.check(line, hash, &record, self.day, here).map_err(broken)?;
        }
        if record.event_type == Event::AuditArchived.name() {
            json::convert(&record.payload)
                .iter()
                .for_each(|archived| self.heed(archived, record.mac.is_present()));
        }
        self.chain.keyed += usize::from(record.mac.is_present());
        self.chain.records += 1;
        self.last_whole = hash;
        Ok(())
    }

    /// Whoever can write the log can add such a record. So once there are keyed ones, it must be one.
    fn heed(&mut self, archived: &Archived, is_keyed: bool) {
        let is_credible = is_keyed || self.checker.is_none() || self.chain.keyed == 0;
        let Some(&day) = self.borders.get(&archived.through).filter(|_| is_credible) else {
            return;
        };
        self.archived_to.get_or_insert(archived.to.clone());
        self.demands.daemon.take_if(|wanted| archived.carried.contains(wanted));
        if let Some(checker) =
            self.checker.as_mut().filter(|_| is_keyed && self.late_start.is_some())
        {
            checker.excuse(day, &archived.carried);
            self.needs_start = !self.demands.archives.is_empty();
        }
    }

    pub fn finish(mut self) -> Result<Chain> {
        if let Some((day, place)) = self.late_start {
            let to =
                self.archived_to.ok_or_else(|| broken(format!("the chain breaks at {place}")))?;
            if self.needs_start {
                return Err(broken(format!(
                    "the days before {day} are missing; they were moved to {to}"
                ))
                .advise(NAME_ARCHIVES));
            }
            self.chain.continues = Some((day, to));
        }
        self.checker.map(Checker::finish).transpose().map_err(broken)?;
        let Some(lacking) = self.demands.lines.pop().or(self.demands.daemon) else {
            return Ok(self.chain);
        };
        let error = broken(format!("no line of the log has the hash {}", lacking.hex()));
        Err(match self.chain.continues {
            Some(_) => error.advise("If it was archived, add: --archive FOLDER"),
            None => error,
        })
    }
}

fn broken(message: String) -> Error {
    Error::new(Class::AuditBroken, message).advise(COMPARE)
}
