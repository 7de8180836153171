//! Threads and locks, without the panics.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Class, Error, Result};

/// A panic ends the whole process, so no lock is ever found poisoned.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn spawn(work: impl FnOnce() + Send + 'static) -> Result<()> {
    std::thread::Builder::new().spawn(work).map(drop).map_err(|cause| {
        Error::new(Class::Io, format!("cannot start a thread: {cause}"))
            .advise("Check the limits on processes and memory.")
    })
}
