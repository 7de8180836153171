//! A sign of life on a terminal, for work that takes longer than a second.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use super::output;

/// `work` must not prompt.
pub fn during<T>(label: &str, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (working, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        // Without a thread there is no progress line, and the work goes on.
        let _ = thread::Builder::new().spawn_scoped(scope, move || {
            let mut seconds = 0;
            while finished.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                seconds += 1;
                output::raw(&format!("\r{label}… {seconds} s\r"));
            }
            output::raw(if seconds > 0 { "\x1b[K" } else { "" });
        });
        // Dropped when the work ends, which ends the thread.
        let _working = working;
        work()
    })
}
