//! Cutting a child process loose from what it inherited.

use std::io;
use std::os::fd::BorrowedFd;

use super::poll;

/// Closes every descriptor above stderr. Call it before the process has opened anything.
///
/// Ours are all close-on-exec, but one that a shell gave to our parent, such as the pipe behind
/// `--passphrase-file <(…)`, is not.
pub fn close_inherited() -> io::Result<()> {
    let open: Vec<_> = std::fs::read_dir("/proc/self/fd")?.collect::<io::Result<_>>()?;
    let numbers = open.into_iter().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    for descriptor in numbers.filter(|&number| number > 2).collect::<Vec<libc::c_int>>() {
        // SAFETY: no Rust value owns these. The listing's own descriptor is already closed, so
        // closing it again only fails.
        unsafe { libc::close(descriptor) };
    }
    Ok(())
}

/// Returns when the other end of a socket has been closed. Data on it does not count.
pub fn wait_for_hangup(socket: BorrowedFd) -> io::Result<()> {
    poll([socket], 0, None).map(drop)
}
