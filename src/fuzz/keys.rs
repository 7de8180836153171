//! Certificates and AWS keys, as people hand them in.

use super::accepted;
use crate::binding::aws_key::AwsKey;
use crate::format::json::{self, Object};
use crate::net::certificate::Certificate;
use crate::net::{der, pem};

/// Its times survive being written again, and no cut copy is taken for it.
pub fn certificate(bytes: &[u8]) -> bool {
    accepted(pem::decode(bytes)).and_then(|text| accepted(pem::certificates(&text)));
    let Some(certificate) = Certificate::parse(bytes) else { return false };
    for time in [certificate.not_before, certificate.not_after] {
        assert!(der::values(&der::time(time)).next().and_then(der::read_time) == Some(time));
    }
    let (tag, contents) = der::values(bytes).next().unwrap();
    let shortest = der::value(tag, contents);
    let again = Certificate::parse(&shortest).unwrap();
    assert_eq!(again.public_key, certificate.public_key);
    assert_eq!(again.common_name(), certificate.common_name());
    assert!(Certificate::parse(&shortest[..shortest.len() - 1]).is_none());
    true
}

/// No part could break a header, and a key reads the same as a profile and as JSON.
pub fn aws_key(bytes: &[u8]) -> bool {
    let read = |text: &str| {
        let AwsKey { id, secret, session_token } = accepted(AwsKey::read(text))?;
        Some([id, Some(secret), session_token])
    };
    let Some(parts) = read(&String::from_utf8_lossy(bytes)) else { return false };
    let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
    let named =
        names.into_iter().zip(&parts).filter_map(|(name, part)| Some((name, part.as_ref()?)));
    let named = Vec::from_iter(named);
    assert!(named.iter().all(|(_, part)| !part.is_empty() && !part.contains(char::is_control)));
    if named.iter().all(|(_, part)| part.chars().all(|c| c.is_ascii_alphanumeric() || c == '/')) {
        let profile =
            String::from_iter(named.iter().map(|(name, part)| format!("{name}={part}\n")));
        assert_eq!(read(&profile).unwrap(), parts);
        assert_eq!(read(&json::pretty(&Object::from_iter(named))).unwrap(), parts);
    }
    true
}
