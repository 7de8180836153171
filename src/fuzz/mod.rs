//! A property for each parser, beyond that it does not panic. None of this is in the binary.
//!
//! `fuzz/` feeds them with libFuzzer. `cargo test` feeds them its corpus, and seeded changes of it.

#![allow(clippy::panic, clippy::unwrap_used, reason = "a property fails by panicking")]

mod gateway;
mod keys;
mod messages;
mod packages;
mod requests;
mod stores;

pub use gateway::{chunks, graphql, proxy_request, redaction, rules};
pub use keys::{aws_key, certificate};
pub use messages::messages;
pub use packages::{action, archive, hub_entry, manifest, names, segments};
pub use requests::{daemon_request, guest_request, policy_request};
pub use stores::{dotenv, envelope, json, keyring, policy, vault};

use crate::error::Result;
use crate::escape::is_invisible;

/// A refusal must be safe to show, whatever the input was.
fn accepted<T>(outcome: Result<T>) -> Option<T> {
    if let Err(cause) = &outcome {
        assert!(!cause.full_message().replace('\n', "").contains(is_invisible));
    }
    outcome.ok()
}

/// The bytes with one bit changed, at a place that they choose themselves.
fn altered(bytes: &[u8]) -> Vec<u8> {
    let bit = bytes.iter().fold(0usize, |sum, &byte| sum.wrapping_mul(31) ^ usize::from(byte));
    let mut altered = if bytes.is_empty() { vec![0] } else { bytes.to_vec() };
    altered[bit / 8 % bytes.len().max(1)] ^= 1 << (bit % 8);
    altered
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::store::files;

    /// Returns whether the parser accepted the input.
    type Property = fn(&[u8]) -> bool;

    const PROPERTIES: [(&str, Property); 23] = [
        ("action", action),
        ("archive", archive),
        ("aws_key", aws_key),
        ("certificate", certificate),
        ("chunks", chunks),
        ("daemon_request", daemon_request),
        ("dotenv", dotenv),
        ("envelope", envelope),
        ("graphql", graphql),
        ("guest_request", guest_request),
        ("hub_entry", hub_entry),
        ("json", json),
        ("keyring", keyring),
        ("manifest", manifest),
        ("messages", messages),
        ("names", names),
        ("policy", policy),
        ("policy_request", policy_request),
        ("proxy_request", proxy_request),
        ("redaction", redaction),
        ("rules", rules),
        ("segments", segments),
        ("vault", vault),
    ];

    /// Overwrites, drops or repeats a few bytes.
    fn change(bytes: &mut Vec<u8>, state: &mut u64) {
        let mut below = |bound: usize| {
            *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (*state >> 33) as usize % bound.max(1)
        };
        let [at, from] = [(); 2].map(|()| below(bytes.len()));
        let span = |start: usize, length: usize| start..bytes.len().min(start + length);
        let (old, new) = match below(3) {
            0 => (span(at, 1), vec![below(256) as u8]),
            1 => (span(at, below(8)), Vec::new()),
            _ => (span(at, 0), bytes[span(from, below(16))].to_vec()),
        };
        bytes.splice(old, new);
    }

    #[test]
    fn every_property_holds_for_its_corpus_and_for_seeded_changes_of_it() {
        let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/corpus");
        assert_eq!(files::list(&corpus).unwrap(), PROPERTIES.map(|(name, _)| name));
        for (name, property) in PROPERTIES {
            let (mut state, mut is_reached) = (1, false);
            for file in files::list(&corpus.join(name)).unwrap() {
                let seed = std::fs::read(corpus.join(name).join(file)).unwrap();
                is_reached |= property(&seed);
                for round in 0..300 {
                    let mut bytes = seed.clone();
                    (0..=round % 3).for_each(|_| change(&mut bytes, &mut state));
                    property(&bytes);
                }
            }
            assert!(is_reached, "nothing in the corpus of {name} is accepted");
        }
    }
}
