//! Guests run in a worker: this binary started again, with no key and one socket to the broker.

// In the broker's process
mod pool;
mod worker;

// Between the two
mod probe;
mod wire;

// In the worker's process
mod guest;
mod host;
pub mod segments;
mod serve;
mod wasi;

pub use pool::Pool;
pub use probe::{PROBE, probe, try_escapes};
pub use serve::serve;
pub use wire::{Limit, MAX_MESSAGE, Stop};
pub use worker::{Finished, Reply, Worker};

use crate::error::{Boundary, Error};
use crate::format::text;
use crate::package::Limits;

/// The only argument of a worker process.
pub const ARGUMENT: &str = "__worker";

pub fn passed(limit: Limit, limits: Limits) -> Error {
    let (size, advice) = match limit {
        Limit::Memory => ((limits.memory_mib as usize) << 20, RAISE),
        Limit::Logs => (wire::MAX_LOGS, "Report it to the connector's publisher."),
        Limit::Output | Limit::Request => (MAX_MESSAGE, "Handle less at a time."),
    };
    let (name, size) = (limit.name(), text::size(size));
    let error = Error::limit(name, format!("the connector passed its {name} limit of {size}"));
    error.at(Boundary::Sandbox).advise(advice)
}

pub fn out_of_time(limits: Limits) -> Error {
    let message = format!("the connector passed its time limit of {} s", limits.time.as_secs());
    Error::limit("wall_time", message).at(Boundary::Sandbox).advise(RAISE)
}

const RAISE: &str =
    "Handle less at a time, or raise it: aileron connector limits NAME --timeout 2m --memory 256";
