//! One instance's state inside the worker, and checked access to its memory.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wasmi::ResourceLimiter;
use wasmi::errors::LimiterError;

use super::wire::{self, Limit, MAX_LOGS, Stop};
use crate::sys;

const MAX_TABLE_ENTRIES: usize = 1 << 20;

/// A guest may cope with being refused memory. One that keeps asking is stopped.
const MAX_REFUSALS: u32 = 1000;

/// An import's work. Each argument is zero-extended.
pub type Handler = fn(&mut Guest, Memory, &[u64]) -> Result<i32, Stop>;

pub struct Guest {
    pub broker: Arc<UnixStream>,
    pub started: Instant,
    pub stdin: io::Cursor<Vec<u8>>,
    /// The input of a call that came before the instance started.
    early_call: Option<Vec<u8>>,
    /// How long it ran before it needed its call. `None` until it has that.
    pub head_start: Option<Duration>,
    /// For the log of each call.
    warning: Option<String>,
    pub stdout: Vec<u8>,
    /// Of stdin, stdout and stderr.
    pub is_open: [bool; 3],
    /// The last response's status and body.
    pub response: Option<(i32, Vec<u8>)>,
    /// Why an import ended the guest.
    pub stop: Option<Stop>,
    pub refusals: u32,
    memory_limit: usize,
}

/// A pointer out of range ends the guest, as it would in one of its own loads.
pub struct Memory<'a>(pub &'a mut [u8]);

impl Guest {
    pub fn new(
        broker: Arc<UnixStream>,
        early_call: Option<Vec<u8>>,
        warning: Option<String>,
        memory_limit: usize,
    ) -> Self {
        Self {
            broker,
            started: Instant::now(),
            stdin: Default::default(),
            early_call,
            head_start: None,
            warning,
            stdout: Vec::new(),
            is_open: [true; 3],
            response: None,
            stop: None,
            refusals: 0,
            memory_limit,
        }
    }

    /// Stops the instance until a call is its own. Its forward clock stops too.
    pub fn await_call(&mut self) -> io::Result<()> {
        if self.head_start.is_some() {
            return Ok(());
        }
        let (head_start, stopped) = (self.started.elapsed(), Instant::now());
        *self.stdin.get_mut() =
            self.early_call.take().map_or_else(|| next_call(&self.broker), Ok)?;
        (self.head_start, self.started) = (Some(head_start), self.started + stopped.elapsed());
        self.warning
            .iter()
            .try_for_each(|text| wire::send(&*self.broker, wire::LOG, &[text.as_bytes()]))
    }

    pub fn log(&self, parts: &[&[u8]]) -> Result<(), Stop> {
        if parts.iter().map(|part| part.len()).sum::<usize>() > MAX_LOGS {
            return Err(Stop::Limit(Limit::Logs));
        }
        wire::send(&*self.broker, wire::LOG, parts).map_err(broker_gone)
    }

    fn allow(&mut self, fits: bool) -> Result<bool, LimiterError> {
        self.refusals += u32::from(!fits);
        match self.refusals {
            ..MAX_REFUSALS => Ok(fits),
            _ => Err(LimiterError::ResourceLimiterDeniedAllocation),
        }
    }
}

/// Waits for its input. It says so first, since the pool ends a worker that stays silent.
pub fn next_call(broker: &UnixStream) -> io::Result<Vec<u8>> {
    if !sys::is_readable(broker.as_fd(), Duration::ZERO)? {
        wire::send(broker, wire::READY, &[])?;
    }
    Ok(wire::receive(broker, usize::MAX)?.1)
}

pub fn broker_gone(cause: io::Error) -> Stop {
    Stop::Trap(format!("the broker is gone: {cause}"))
}

impl ResourceLimiter for Guest {
    fn memory_growing(
        &mut self,
        _: usize,
        to: usize,
        _: Option<usize>,
    ) -> Result<bool, LimiterError> {
        self.allow(to <= self.memory_limit)
    }

    fn table_growing(
        &mut self,
        _: usize,
        to: usize,
        _: Option<usize>,
    ) -> Result<bool, LimiterError> {
        self.allow(to <= MAX_TABLE_ENTRIES)
    }

    fn instances(&self) -> usize {
        1
    }

    fn tables(&self) -> usize {
        4
    }

    fn memories(&self) -> usize {
        1
    }
}

impl Memory<'_> {
    pub fn slice(&mut self, start: u64, length: u64) -> Result<&mut [u8], Stop> {
        let range = start as usize..start.saturating_add(length) as usize;
        self.0.get_mut(range).ok_or_else(|| Stop::Trap("it passed a pointer out of range".into()))
    }

    /// A little-endian number of up to eight bytes.
    pub fn number(&mut self, start: u64, length: u64) -> Result<u64, Stop> {
        Ok(self.slice(start, length)?.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    pub fn put(&mut self, start: u64, bytes: &[u8]) -> Result<(), Stop> {
        self.slice(start, bytes.len() as u64).map(|place| place.copy_from_slice(bytes))
    }
}
