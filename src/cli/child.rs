//! Staying behind while another command runs.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use super::{Context, input};
use crate::error::{Error, Result};
use crate::sys::signals::{Signal, Signals};

/// From here on the process serves, so the passphrase also leaves its environment.
pub fn catch_signals(context: &Context) -> Result<Signals> {
    context.forget_passphrase()?;
    // This keeps the passphrase file from every later child, such as that of `--notify`.
    context
        .child("sh")
        .map_err(|cause| Error::io("close", "the passphrase file".as_ref(), &cause))?;
    Signals::catch().map_err(|cause| Error::io("catch", "signals".as_ref(), &cause))
}

/// For a process that only stands in for its command, and so passes on the user's own signals too.
pub fn catch_signals_for_command(context: &Context) -> Result<Signals> {
    let signals = catch_signals(context)?;
    signals.add(&[libc::SIGUSR1, libc::SIGUSR2, libc::SIGALRM]);
    Ok(signals)
}

/// A request to end is the command's to answer.
pub fn supervise(
    command: &mut Command,
    signals: &Signals,
    mut chores: impl FnMut(),
) -> io::Result<ExitStatus> {
    let (mut child, start) = (command.spawn()?, Instant::now());
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        match signals.poll() {
            Some(signal) if signal.is_from_keyboard() && input::Terminal::open().is_some() => {}
            Some(signal) => signal.send_to(child.id())?,
            // A brief command is not kept waiting.
            None => std::thread::sleep(Duration::from_millis(20).min(start.elapsed() / 8)),
        }
        chores();
    }
}

/// As a shell tells it.
pub fn code_of(status: ExitStatus) -> i32 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1)
}

/// Ends this process as the command ended. A shell stops its loop only for a real Ctrl-C,
/// which it must also have had itself.
pub fn end_like(status: ExitStatus, owes_interrupt: bool) -> ! {
    if let Some(signal) = status.signal().map(Signal) {
        signal.suffer(owes_interrupt && signal.is_from_keyboard());
    }
    std::process::exit(code_of(status))
}
