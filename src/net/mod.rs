//! HTTP and TLS, in and out.

// Both ways
pub mod body;
pub mod der;
pub mod header;
pub mod http;
pub mod socket;
mod url;

// In
pub mod authority;
pub mod limit;

// Out
pub mod certificate;
mod client;
pub mod dial;
mod identity;
pub mod overrides;
pub mod pem;
mod pinning;
pub mod proxy;
mod roots;
pub mod tls;
mod transport;

pub use client::{Client, Request, Response};
pub use identity::Identity;
pub use url::{Endpoint, Url, without_dot_segments};
