//! A TLS client certificate and its key.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use crate::crypto::Secret;
use crate::error::{Error, Result};

pub struct Identity {
    pub(super) certified: Arc<CertifiedKey>,
    private_key: Secret,
}

impl Identity {
    /// Reads a PEM chain, the leaf first, and an unencrypted key that belongs to it.
    pub fn parse(pem: &[u8]) -> Result<Self> {
        let refuse = |problem: &str| {
            Error::invalid(problem)
                .advise("Give one PEM file: cat certificate.pem unencrypted-key.pem")
        };
        let chain: std::result::Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| refuse("there is no whole PEM certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(pem)
            .map_err(|_| refuse("there is no unencrypted private key"))?;
        let private_key = key.secret_der().to_vec().into();
        let certified =
            CertifiedKey::from_der(chain, key, &super::tls::provider()).map_err(|cause| {
                refuse(&format!("the key does not fit the first certificate: {cause}"))
            })?;
        Ok(Self { certified: certified.into(), private_key })
    }

    /// In DER.
    pub fn private_key(&self) -> &[u8] {
        self.private_key.expose()
    }
}
