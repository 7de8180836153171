//! The broker's end of a worker. Nothing that comes from the other end is trusted.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use super::wire::{self, Ending, Limit, MAX_LOGS, MAX_MESSAGE};
use super::{ARGUMENT, out_of_time, passed};
use crate::error::{Class, Error, Result};
use crate::format::time::left_until;
use crate::os::cancel;
use crate::package::Limits;
use crate::sys::{self, image};

/// A process that runs one connector. Dropping this kills it.
pub struct Worker {
    process: Child,
    socket: UnixStream,
    pub(super) limits: Limits,
    /// Whether it was closed to other processes from its first instruction.
    pub(super) is_hidden: bool,
    deadline: Instant,
}

/// The broker's answer to `http_request`.
pub enum Reply {
    Response { status: u16, body: Vec<u8> },
    Failed,
    Malformed,
}

/// A call that the guest itself ended, well or badly.
pub struct Finished {
    pub stdout: Vec<u8>,
    pub ending: Ending,
}

impl Worker {
    pub(super) fn start(
        wasm: &[u8],
        limits: Limits,
        prepares: bool,
        deadline: Instant,
    ) -> Result<Self> {
        let is_hidden = image::is_hidden();
        let (process, socket) = spawn(ARGUMENT)?;
        let mut worker = Self { process, socket, limits, is_hidden, deadline };
        worker.send(wire::LOAD, &[wasm, &limits.memory_mib.to_le_bytes(), &[prepares.into()]])?;
        Ok(worker)
    }

    /// Runs a fresh instance. An error from `broker` ends the call at once. After any error the
    /// worker is in an unknown state, and must be dropped.
    pub fn call(
        &mut self,
        stdin: &[u8],
        deadline: Instant,
        logs: &mut Vec<u8>,
        mut broker: impl FnMut(&[u8]) -> Result<Reply>,
    ) -> Result<Finished> {
        self.deadline = deadline;
        self.send(wire::CALL, &[stdin])?;
        let mut stdout = Vec::new();
        loop {
            self.await_frame()?;
            let frame = wire::receive(&mut *self, MAX_MESSAGE).map_err(|e| self.lost(&e))?;
            match frame {
                (wire::REQUEST, request) => {
                    let (code, body) = match broker(&request)? {
                        Reply::Response { status, body } => (i32::from(status), body),
                        Reply::Failed => (-1, Vec::new()),
                        Reply::Malformed => (-2, Vec::new()),
                    };
                    self.send(wire::REPLY, &[&code.to_le_bytes(), &body])?;
                }
                (wire::LOG, text) if logs.len() + text.len() > MAX_LOGS => {
                    return Err(passed(Limit::Logs, self.limits));
                }
                (wire::LOG, text) => logs.extend(text),
                (wire::READY, _) => {}
                (wire::OUTPUT, bytes) => stdout = bytes,
                (tag, bytes) => {
                    let ending = Ending::decode(&bytes).ok().filter(|_| tag == wire::END);
                    let ending = ending.ok_or_else(|| self.lost(&ErrorKind::InvalidData.into()))?;
                    return Ok(Finished { stdout, ending });
                }
            }
        }
    }

    /// A guest that only computes or sleeps can be called off too.
    fn await_frame(&self) -> Result<()> {
        let is_quiet =
            || !sys::is_readable(self.socket.as_fd(), Duration::from_millis(50)).unwrap_or(true);
        while cancel::is_possible() && Instant::now() < self.deadline && is_quiet() {
            cancel::check()?;
        }
        Ok(())
    }

    /// Whether an instance that it has started ahead is still running.
    pub(super) fn is_busy(&self) -> bool {
        !sys::is_readable(self.socket.as_fd(), Duration::ZERO).unwrap_or(false)
    }

    pub fn is_alive(&mut self) -> bool {
        matches!(self.process.try_wait(), Ok(None))
    }

    fn send(&mut self, tag: u8, parts: &[&[u8]]) -> Result<()> {
        wire::send(&mut *self, tag, parts).map_err(|cause| self.lost(&cause))
    }

    fn lost(&self, cause: &io::Error) -> Error {
        if matches!(cause.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock) {
            return out_of_time(self.limits);
        }
        Error::new(Class::ConnectorRuntime, format!("the sandbox process broke off: {cause}"))
            .advise("Check that the machine has memory to spare, then try again.")
    }
}

/// Starts this binary again with nothing but a socket, and returns it with the other end.
pub(super) fn spawn(argument: &str) -> Result<(Child, UnixStream)> {
    let start = |(ours, theirs): (UnixStream, UnixStream)| {
        let mut command = image::command();
        command.arg(argument).env_clear().current_dir("/");
        command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(Stdio::null());
        Ok((command.spawn()?, ours))
    };
    UnixStream::pair().and_then(start).map_err(|cause| {
        Error::new(Class::Io, format!("cannot start the sandbox process: {cause}"))
            .advise("Check that /proc is mounted, and the limit on processes.")
    })
}

// The deadline is renewed for each read and write, so a trickle cannot outlast it.
impl Read for Worker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(Some(left_until(self.deadline)?))?;
        self.socket.read(buffer)
    }
}

impl Write for Worker {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(Some(left_until(self.deadline)?))?;
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // These fail only if it is gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
