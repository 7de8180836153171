//! A binding's value: checked on its way in, and attached to a request on its way out.

use zeroize::Zeroizing;

use super::{Binding, Grant};
use crate::crypto::Secret;
use crate::error::{Class, Error, Result};
use crate::net::Request;
use crate::package::{Kind, Manifest, Method};
use crate::text;

/// A binding and its value, from one authenticated state of the vault.
pub struct Credential {
    pub binding: Binding,
    pub(super) value: Secret,
}

/// Cleans up a key as people paste or save it. No error quotes it.
pub fn api_key(given: &Secret) -> Result<Secret> {
    let text = Zeroizing::new(text::decode(given.expose()).map_err(|e| e.context("the key"))?);
    let problem = match text.trim() {
        "" => "the key is empty",
        key if key.contains(text::is_deceptive) => "the key has a line break or control character",
        key => return Ok(key.to_owned().into()),
    };
    Err(Error::invalid(problem).advise("Give the key alone, on one line."))
}

pub(super) fn unsupported(kind: Kind) -> Error {
    Error::invalid(format!("this aileron cannot use credentials of the kind {}", kind.name()))
        .advise("Use a connector that takes an api_key.")
}

impl Credential {
    /// What must never reach a guest.
    pub fn secrets(&self) -> Vec<&[u8]> {
        vec![self.value.expose().trim_ascii()]
    }

    /// Adds the credential to a request, if the user granted it for that connector and host.
    pub fn attach(&self, manifest: &Manifest, request: &mut Request) -> Result<()> {
        let (name, connector) = (&self.binding.name, &manifest.release.name);
        let wanted = Grant { hosts: vec![request.url.endpoint().clone()], ..Grant::of(manifest) };
        let grant = self.binding.grant(connector).filter(|_| self.binding.serves(manifest));
        let lacking = grant.map_or(Some(connector.to_string()), |grant| grant.lacks(&wanted));
        let (None, Some(need)) = (&lacking, &manifest.credential) else {
            let problem = format!("{name} was not granted for {}", lacking.unwrap_or_default());
            return Err(Error::new(Class::BindingFailed, problem).detail("binding", name).advise(
                format!(
                    "Review and grant it with: aileron binding setup {connector} --use {name} \
                     (to replace the credential instead: aileron binding rebind {name})"
                ),
            ));
        };
        let Method::ApiKey { header, format } = &need.method else {
            return Err(unsupported(need.kind()));
        };
        // An adopted key has not been through `api_key` yet.
        let key = api_key(&self.value).map_err(|cause| self.failed(cause.message()))?;
        let value = format.replace("{key}", &String::from_utf8_lossy(key.expose()));
        request.headers.push((header.clone(), value));
        Ok(())
    }

    pub fn failed(&self, why: &str) -> Error {
        let name = &self.binding.name;
        Error::new(Class::BindingFailed, format!("the binding {name} failed: {why}"))
            .detail("binding", name)
            .advise(format!("Replace its credential with: aileron binding rebind {name}"))
    }
}
