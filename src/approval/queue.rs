//! The approval queue. An entry holds the very request that was shown, and gives it up once.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use miniserde::Serialize;

use super::Shown;
use crate::error::{Class, Error, Result};
use crate::format::json::{self, Object};
use crate::format::time::Timestamp;
use crate::format::{Failure, text};
use crate::os::sync::lock;

const CAPACITY: usize = 256;
const BUDGET: usize = 64 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How long a result is kept, and by default how long a request waits.
pub const LIFETIME: Duration = Duration::from_secs(3600);

/// `R` is a request, and `T` what comes of one that is approved.
pub struct Queue<R, T> {
    entries: Mutex<Vec<Entry<R, T>>>,
    settled: Condvar,
}

#[derive(Clone)]
pub enum Outcome<T> {
    Pending,
    Running,
    Completed(T),
    /// With the approver's reason.
    Denied(Option<String>),
    Failed(Error),
}

struct Entry<R, T> {
    id: String,
    expires_at: Timestamp,
    /// The memory that its request or its result holds.
    weight: usize,
    /// There for as long as the outcome is pending.
    waiting: Option<(R, Shown)>,
    outcome: Outcome<T>,
}

impl<R, T: Clone + Serialize> Queue<R, T> {
    pub fn new() -> Self {
        Self { entries: Mutex::new(Vec::new()), settled: Condvar::new() }
    }

    /// Lets a caller find out before it fetches a preview.
    pub fn check_room(&self, args: &Object) -> Result<()> {
        make_room(&mut lock(&self.entries), json::weight(args))
    }

    /// `record` runs once the entry is sure of its place.
    pub fn add(
        &self,
        request: R,
        shown: Shown,
        record: impl FnOnce(&R) -> Result<()>,
    ) -> Result<()> {
        let (weight, mut entries) = (json::weight(&shown), lock(&self.entries));
        make_room(&mut entries, weight)?;
        record(&request)?;
        let (id, expires_at) = (shown.id.clone(), shown.expires_at);
        let waiting = Some((request, shown));
        entries.push(Entry { id, expires_at, weight, waiting, outcome: Outcome::Pending });
        Ok(())
    }

    /// Oldest first.
    pub fn pending(&self) -> Vec<Shown> {
        let (entries, now) = (lock(&self.entries), Timestamp::now());
        let current = entries.iter().filter(|entry| !entry.has_expired(now));
        current.filter_map(|entry| Some(entry.waiting.as_ref()?.1.clone())).collect()
    }

    /// Unless `check` refuses it, the caller must then [`Self::settle`] the entry.
    pub fn claim(&self, id: &str, check: impl FnOnce(&Shown) -> Result<()>) -> Result<R> {
        let mut entries = lock(&self.entries);
        let entry = find(&mut entries, id)?;
        if let Some((_, shown)) = &entry.waiting {
            check(shown)?;
        }
        let Some((request, _)) = entry.waiting.take() else {
            return Err(Error::new(
                Class::AlreadyExists,
                format!("{id} has been decided already, or withdrawn"),
            )
            .advise(format!("See how with: aileron approval wait {id}")));
        };
        entry.outcome = Outcome::Running;
        Ok(request)
    }

    pub fn settle(&self, id: &str, outcome: Outcome<T>) {
        let weight = match &outcome {
            Outcome::Completed(result) => json::weight(result),
            Outcome::Failed(cause) => json::weight(&Failure::from(cause)),
            _ => 0,
        };
        let mut entries = lock(&self.entries);
        entries.retain(|entry| entry.id != id);
        // The work is done, so its result is kept even where there is no room.
        let _ = make_room(&mut entries, weight);
        let expires_at = Timestamp::now().plus(LIFETIME);
        entries.push(Entry { id: id.into(), expires_at, weight, waiting: None, outcome });
        self.settled.notify_all();
    }

    /// If it `waits`, that is to the end of a run, but only briefly for a decision: a stop waits
    /// for this call too.
    pub fn outcome(&self, id: &str, waits: bool) -> Result<Outcome<T>> {
        let give_up = Instant::now() + LONGEST_WAIT;
        let mut entries = lock(&self.entries);
        loop {
            let entry = find(&mut entries, id)?;
            let wait = match entry.outcome {
                Outcome::Pending => give_up.saturating_duration_since(Instant::now()),
                Outcome::Running => LONGEST_WAIT,
                _ => Duration::ZERO,
            };
            if !waits || wait.is_zero() {
                return Ok(entry.outcome.clone());
            }
            let waited = self.settled.wait_timeout(entries, wait);
            (entries, _) = waited.unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Returns the requests that nobody decided, with their ids.
    pub fn expire(&self, now: Timestamp) -> Vec<(String, R)> {
        let mut entries = lock(&self.entries);
        let expired = entries.extract_if(.., |entry| entry.has_expired(now));
        expired.filter_map(|entry| Some((entry.id, entry.waiting?.0))).collect()
    }
}

impl<R, T> Entry<R, T> {
    fn is_settled(&self) -> bool {
        !matches!(self.outcome, Outcome::Pending | Outcome::Running)
    }

    fn has_expired(&self, now: Timestamp) -> bool {
        now >= self.expires_at && !matches!(self.outcome, Outcome::Running)
    }
}

fn find<'a, R, T>(entries: &'a mut [Entry<R, T>], id: &str) -> Result<&'a mut Entry<R, T>> {
    let is_it = |entry: &&mut Entry<R, T>| entry.id == id && !entry.has_expired(Timestamp::now());
    entries.iter_mut().find(is_it).ok_or_else(|| unknown(id))
}

/// An old result gives way. A request that waits for its answer never does.
fn make_room<R, T>(entries: &mut Vec<Entry<R, T>>, weight: usize) -> Result<()> {
    let passed = |count: usize, held: usize| match (count >= CAPACITY, held + weight > BUDGET) {
        (true, _) => Some(CAPACITY.to_string()),
        (_, true) => Some(text::size(BUDGET)),
        _ => None,
    };
    let open = entries.iter().filter(|entry| !entry.is_settled());
    if let Some(limit) = passed(open.clone().count(), open.map(|entry| entry.weight).sum()) {
        let problem = format!("the approval queue is at its limit of {limit}");
        return Err(Error::limit("approvals", problem)
            .advise("Decide some of them with: aileron approval watch"));
    }
    while passed(entries.len(), entries.iter().map(|entry| entry.weight).sum()).is_some()
        && let Some(oldest) = entries.iter().position(Entry::is_settled)
    {
        entries.remove(oldest);
    }
    Ok(())
}

fn unknown(id: &str) -> Error {
    let problem = format!("there is no approval {}; it may have expired", text::quote(id));
    Error::new(Class::NotFound, problem).advise("See those that wait with: aileron approval list")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_expires_after_an_hour_unless_it_is_running() {
        let (queue, since) = (Queue::<(), ()>::new(), Timestamp::now());
        for (id, outcome) in [("old", Outcome::Completed(())), ("busy", Outcome::Running)] {
            lock(&queue.entries).push(Entry {
                id: id.into(),
                expires_at: since.plus(LIFETIME),
                weight: 0,
                waiting: None,
                outcome,
            });
        }
        let is_there = |id| queue.outcome(id, false).is_ok();
        queue.expire(since.plus(LIFETIME - Duration::from_secs(1)));
        assert!(is_there("old"));
        queue.expire(since.plus(LIFETIME));
        assert!(!is_there("old") && is_there("busy"));
    }
}
