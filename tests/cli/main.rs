//! Black-box tests. Each drives the real binary in a temporary home, on loopback only.

mod support;

mod approvals;
mod audit;
mod bindings;
mod broker;
mod conventions;
mod daemon;
mod durability;
mod formats;
mod guests;
mod keyring;
mod launch;
mod mcp;
mod network;
mod packages;
mod passphrase;
mod routes;
mod runs;
mod source;
mod terminal;
mod vault;
