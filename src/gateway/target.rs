//! What a request's head asks of the gateway, and the token that it shows.

use miniserde::Serialize;

use crate::error::{Class, Error, Result};
use crate::format::json::Omittable;
use crate::format::{encoding, text};
use crate::net::http::Head;
use crate::net::{Endpoint, Url};
use crate::store::audit::MAX_FIELD;

pub enum Target {
    /// `CONNECT host:port`
    Tunnel(Endpoint),
    /// A whole URL, as a proxy is sent it.
    Url(Url),
    /// `/TOKEN/API/…`
    Base { api: String, rest: String },
    /// `/v1/…`
    Route,
}

/// What the log keeps of a request that reached no API. It has no token and no query.
#[derive(Serialize)]
pub struct Asked {
    api: Omittable<String>,
    method: String,
    host: Omittable<String>,
    path: Omittable<String>,
}

impl Asked {
    pub fn new(head: &Head, target: Option<&Target>) -> Self {
        let (api, host, path) = match target {
            Some(Target::Tunnel(endpoint)) => (None, Some(endpoint), None),
            Some(Target::Url(url)) => (None, Some(url.endpoint()), Some(url.path())),
            Some(Target::Base { api, rest }) => (Some(api), None, rest.split('?').next()),
            Some(Target::Route) | None => (None, None, None),
        };
        Self {
            api: api.map(|name| text::shorten(name, 64)).into(),
            method: text::shorten(&head.method, 64),
            host: host.map(Endpoint::to_string).into(),
            path: path.map(|path| text::shorten(path, MAX_FIELD)).into(),
        }
    }
}

/// The token is empty if there is none.
pub fn read(head: &Head) -> Result<(String, Target)> {
    let credentials = |name, scheme: &str| {
        let (theirs, value) = head.headers.all(name).next()?.split_once(' ')?;
        theirs.eq_ignore_ascii_case(scheme).then_some(value.trim())
    };
    if head.path.starts_with("/v1/") {
        return Ok((
            credentials("authorization", "bearer").unwrap_or_default().into(),
            Target::Route,
        ));
    }
    if let Some(path) = head.path.strip_prefix('/') {
        let (token, path) = path.split_once('/').unwrap_or((path, ""));
        let (api, rest) = path.split_at(path.find('/').unwrap_or(path.len()));
        return Ok((token.into(), Target::Base { api: api.into(), rest: with_query(rest, head) }));
    }
    let pair = credentials("proxy-authorization", "basic")
        .and_then(encoding::from_any_base64)
        .unwrap_or_default();
    let token = String::from_utf8_lossy(&pair).split_once(':').unwrap_or_default().1.to_owned();
    match head.method.as_str() {
        "CONNECT" => Ok((token, Target::Tunnel(Endpoint::parse(&head.path)?))),
        _ => Ok((token, Target::Url(agreeing(Url::parse(&with_query(&head.path, head))?, head)?))),
    }
}

/// For a request inside a tunnel to this origin.
pub fn within(origin: &Url, head: &Head) -> Result<Url> {
    let url = match head.path.starts_with('/') {
        true => origin.with_target(&head.path, &head.query)?,
        false => Url::parse(&with_query(&head.path, head))?,
    };
    if url.origin() == origin.origin() { agreeing(url, head) } else { Err(other_host(origin)) }
}

fn with_query(path: &str, head: &Head) -> String {
    if head.query.is_empty() { path.into() } else { format!("{path}?{}", head.query) }
}

fn agreeing(url: Url, head: &Head) -> Result<Url> {
    let scheme = if url.is_secure() { "https" } else { "http" };
    let agrees = |host| {
        Url::parse(&format!("{scheme}://{host}/"))
            .is_ok_and(|theirs| theirs.endpoint() == url.endpoint() && theirs.target() == "/")
    };
    if head.headers.all("host").all(agrees) { Ok(url) } else { Err(other_host(&url)) }
}

fn other_host(url: &Url) -> Error {
    Error::new(
        Class::CapabilityDenied,
        format!("a request to {} names another host", url.endpoint()),
    )
    .advise("Send each request to the host that it is for.")
}
