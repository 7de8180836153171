//! Black-box tests. Each drives the real binary in a temporary home, on loopback only.

mod support;

mod audit;
mod bindings;
mod broker;
mod conventions;
mod durability;
mod formats;
mod guests;
mod keyring;
mod network;
mod packages;
mod passphrase;
mod runs;
mod source;
mod terminal;
mod vault;
