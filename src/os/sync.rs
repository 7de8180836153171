//! Threads and locks, without the panics.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{Builder, Scope, ScopedJoinHandle};

use crate::error::{Class, Error, Result};
use crate::sys::memory::scrubbed;

/// A panic ends the whole process, so no lock is ever found poisoned.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The C library keeps the stacks of ended threads, so each is wiped.
pub fn spawn(work: impl FnOnce() + Send + 'static) -> Result<()> {
    Builder::new().spawn(|| scrubbed(work)).map(drop).map_err(no_thread)
}

/// The same, for work that borrows.
pub fn spawn_in<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> Result<()> {
    Builder::new().spawn_scoped(scope, || scrubbed(work)).map(drop).map_err(no_thread)
}

fn no_thread(cause: io::Error) -> Error {
    Error::new(Class::Io, format!("cannot start a thread: {cause}"))
        .advise("Check the limits on processes and memory.")
}

/// Does two things at once, or one after the other if no thread can be had.
pub fn both<A, B: Send>(first: impl FnOnce() -> A, second: impl Fn() -> B + Sync) -> (A, B) {
    std::thread::scope(|scope| {
        let thread = Builder::new().spawn_scoped(scope, &second);
        (first(), finish(thread, &second))
    })
}

/// Maps a list on all cores, and keeps its order.
pub fn map<I: Sync, T: Send>(items: &[I], work: impl Fn(&I) -> T + Sync) -> Vec<T> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let work = &|part: &[I]| Vec::from_iter(part.iter().map(&work));
    std::thread::scope(|scope| {
        let start = |part| (part, Builder::new().spawn_scoped(scope, move || work(part)));
        let parts: Vec<_> = items.chunks(items.len().div_ceil(cores).max(1)).map(start).collect();
        parts.into_iter().flat_map(|(part, thread)| finish(thread, || work(part))).collect()
    })
}

/// Work that got no thread is done here.
fn finish<T>(thread: io::Result<ScopedJoinHandle<T>>, work: impl FnOnce() -> T) -> T {
    thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(work)
}
