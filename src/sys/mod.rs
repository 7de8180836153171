//! Every `unsafe` block and every direct call into libc.

#![allow(unsafe_code)]

pub mod children;
pub mod confine;
pub mod heap;
pub mod image;
pub mod landlock;
pub mod loopback;
pub mod memory;
pub mod peer;
pub mod place;
mod pool;
pub mod process;
pub mod pty;
pub mod seccomp;
#[cfg(any(test, target_env = "musl"))]
mod short;
pub mod signals;
pub mod tcp;
pub mod terminal;

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

/// Turns the -1 of a failed call into its `errno`.
fn check<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// # Safety
///
/// `result` must be -1, or a descriptor that nothing else owns.
unsafe fn adopt(result: impl Into<libc::c_long>) -> io::Result<OwnedFd> {
    // SAFETY: the caller's.
    check(result.into()).map(|number| unsafe { OwnedFd::from_raw_fd(number as RawFd) })
}

/// Repeats a call that was cut short by a signal, or by being stopped and continued.
fn uninterrupted<T: PartialEq + From<i8>>(mut call: impl FnMut() -> T) -> io::Result<T> {
    loop {
        match check(call()) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

/// Whether a read would return at once, or does so within `wait`.
pub fn is_readable(descriptor: BorrowedFd, wait: Duration) -> io::Result<bool> {
    poll([descriptor], libc::POLLIN, Some(wait)).map(|[ready]| ready)
}

/// Waits until one of them can be read, or written if its flag is set. Says which.
pub fn await_any<const N: usize>(
    wanted: [Option<(BorrowedFd, bool)>; N],
    timeout: Option<Duration>,
) -> io::Result<[bool; N]> {
    let entry = |(fd, writes): (BorrowedFd, bool)| {
        (fd.as_raw_fd(), if writes { libc::POLLOUT } else { libc::POLLIN })
    };
    poll_each(wanted.map(|one| one.map_or((-1, 0), entry)), timeout)
}

/// Waits until one of the descriptors has one of `events` or hangs up, and says which did.
fn poll<const N: usize>(
    descriptors: [BorrowedFd; N],
    events: libc::c_short,
    timeout: Option<Duration>,
) -> io::Result<[bool; N]> {
    poll_each(descriptors.map(|fd| (fd.as_raw_fd(), events)), timeout)
}

fn poll_each<const N: usize>(
    wanted: [(RawFd, libc::c_short); N],
    timeout: Option<Duration>,
) -> io::Result<[bool; N]> {
    let mut polled = wanted.map(|(fd, events)| libc::pollfd { fd, events, revents: 0 });
    let timeout = timeout.map_or(-1, |span| span.as_millis().try_into().unwrap_or(i32::MAX));
    // SAFETY: the pointer and the count describe `polled`, which outlives the call.
    uninterrupted(|| unsafe { libc::poll(polled.as_mut_ptr(), N as libc::nfds_t, timeout) })?;
    Ok(polled.map(|entry| entry.revents != 0))
}
