//! Frames between the broker and a worker: a tag byte, a length of four bytes, and a payload.

use std::io::{self, ErrorKind, Read, Write};

use miniserde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::format::{json, text};

/// The limit on a guest's input and output, and on each of its requests and responses.
pub const MAX_MESSAGE: usize = 16 << 20;
pub const MAX_LOGS: usize = 256 << 10;

/// From the broker: the module, the memory limit in MiB as four bytes, and a byte that says whether
/// to prepare instances.
pub const LOAD: u8 = b'L';
/// From the broker: stdin for a fresh instance.
pub const CALL: u8 = b'C';
/// From the broker: an HTTP status, or what `http_request` returns if that is negative, as four
/// bytes; then the body.
pub const REPLY: u8 = b'R';

/// From the worker: it does nothing more until the next call.
pub const READY: u8 = b'r';
/// From the worker: the argument of `http_request`.
pub const REQUEST: u8 = b'q';
/// From the worker: text for the log.
pub const LOG: u8 = b'l';
/// From the worker: all of stdout.
pub const OUTPUT: u8 = b'o';
/// From the worker: an [`Ending`], which completes the call.
pub const END: u8 = b'e';

text::named_enum! {
    /// The limits that a guest can pass while the worker is watching.
    pub enum Limit {
        Memory = "memory",
        Output = "output",
        Logs = "logs",
        Request = "request",
    }
}

pub enum Stop {
    Exit(u32),
    Trap(String),
    Limit(Limit),
}

pub struct Ending {
    pub stop: Stop,
    pub memory_refused: bool,
}

pub fn send(mut stream: impl Write, tag: u8, parts: &[&[u8]]) -> io::Result<()> {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    let length = u32::try_from(length).map_err(|_| ErrorKind::InvalidInput)?;
    // One write for a small frame, since each write wakes the other side.
    let mut buffered = io::BufWriter::new(&mut stream);
    [&[tag][..], &length.to_le_bytes()]
        .iter()
        .chain(parts)
        .try_for_each(|p| buffered.write_all(p))?;
    buffered.flush()
}

pub fn receive(mut stream: impl Read, limit: usize) -> io::Result<(u8, Vec<u8>)> {
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    let [tag, length @ ..] = head;
    let length = u32::from_le_bytes(length) as usize;
    if length > limit {
        return Err(ErrorKind::InvalidData.into());
    }
    let mut payload = vec![0; length];
    stream.read_exact(&mut payload).map(|()| (tag, payload))
}

/// An [`Ending`] as JSON. It has one of the first three.
#[derive(Default, Serialize, Deserialize)]
struct Encoded {
    exit: Option<u32>,
    trap: Option<String>,
    limit: Option<Limit>,
    memory_refused: bool,
}

impl Ending {
    pub fn encode(&self) -> Vec<u8> {
        let mut encoded = Encoded { memory_refused: self.memory_refused, ..Default::default() };
        match &self.stop {
            Stop::Exit(status) => encoded.exit = Some(*status),
            Stop::Trap(why) => encoded.trap = Some(why.clone()),
            Stop::Limit(limit) => encoded.limit = Some(*limit),
        }
        json::to_string(&encoded).into_bytes()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let Encoded { exit, trap, limit, memory_refused } =
            json::convert(&json::parse_bytes(bytes)?)?;
        let stop = exit.map(Stop::Exit).or(trap.map(Stop::Trap)).or(limit.map(Stop::Limit));
        Ok(Self { stop: stop.ok_or_else(|| Error::invalid("no cause was given"))?, memory_refused })
    }
}
