//! A request that waits for the user's word.

use std::sync::Arc;
use std::time::Duration;

use miniserde::Serialize;

use super::lease::Lease;
use crate::approval::{self, Requester, Shown};
use crate::binding::api::{Api, KEY_MARK};
use crate::error::Result;
use crate::format::json::{self, Merged, Object, Omittable, Shared};
use crate::format::text;
use crate::format::time::Timestamp;
use crate::net::Request;
use crate::net::body::Framing;
use crate::store::Stores;
use crate::store::audit::{Event, MAX_FIELD};

/// How much of a body the user is shown.
const SHOWN: usize = 2048;

#[derive(Clone)]
pub struct Question {
    pub shown: Shown,
    lease: Arc<Lease>,
    subject: Subject,
}

/// On record, and what `approval approve --for` lets pass.
#[derive(Clone, Serialize)]
struct Subject {
    api: String,
    method: String,
    host: String,
    path: String,
}

#[derive(Serialize)]
struct Approval<'a> {
    approval: &'a str,
    for_seconds: Omittable<u32>,
}

impl Question {
    /// `None` if an earlier approval covers it. `framing` is the whole body's.
    pub(super) fn new(
        lease: &Arc<Lease>,
        api: &Api,
        request: &Request,
        framing: Framing,
    ) -> Result<Option<Self>> {
        let Request { method, url, headers, body, .. } = request;
        let spelt = |text: &str| text.replacen(KEY_MARK, "{key}", 1);
        let subject = Subject {
            api: api.name.clone(),
            method: method.clone(),
            host: url.endpoint().to_string(),
            path: spelt(url.path()),
        };
        if lease.lets_pass(&json::to_string(&subject)) {
            return Ok(None);
        }
        let (url, start) = (url.origin() + &spelt(url.target()), &body[..body.len().min(SHOWN)]);
        let label = match framing {
            Framing::Length(length) if length == start.len() as u64 => "Body".to_owned(),
            Framing::Length(length) => format!("The start of a body of {length} bytes"),
            _ => "The start of a body of unknown length".to_owned(),
        };
        let headers: String =
            headers.iter().flat_map(|(name, value)| [name, ": ", value, "\n"]).collect();
        let blocks =
            [("Headers".to_owned(), headers), (label, String::from_utf8_lossy(start).into_owned())];
        let blocks = blocks.iter().filter(|(_, text)| !text.is_empty());
        let shown = Shown {
            id: approval::new_id()?,
            action: format!("api {}", api.name),
            hash: api.hash(),
            intent: format!("{method} {url}"),
            args: Shared(
                [("lease", lease.id.as_str()), ("method", method), ("url", &url)]
                    .into_iter()
                    .collect::<Object>()
                    .into(),
            ),
            bindings: vec![api.binding()],
            preview_error: None,
            preview: blocks.clone().map(|(label, text)| (label, text.as_str())).collect(),
            multiline: blocks.map(|(label, _)| label.clone()).collect(),
            requested_by: Requester::Agent,
            expires_at: Timestamp::now().plus(lease.ask_timeout()),
        };
        Ok(Some(Self { shown, lease: lease.clone(), subject }))
    }

    pub fn record_asking(&self) -> Result<()> {
        self.record(&self.lease.broker.stores, Event::ApprovalRequested, None).map(drop)
    }

    /// For a denial or an expiry.
    pub fn record_end(&self, event: Event) -> Result<()> {
        self.record(&self.lease.of_user, event, None).map(drop)
    }

    /// The same method and path also pass for so long.
    pub fn grant(&self, for_seconds: Option<u32>) -> Result<String> {
        let audit_id = self.record(&self.lease.of_user, Event::ApprovalGranted, for_seconds)?;
        if let Some(seconds) = for_seconds {
            self.lease
                .let_pass(json::to_string(&self.subject), Duration::from_secs(seconds.into()));
        }
        Ok(audit_id)
    }

    /// Returns the record's id.
    fn record(&self, by: &Stores, event: Event, for_seconds: Option<u32>) -> Result<String> {
        let approval = Approval { approval: &self.shown.id, for_seconds: for_seconds.into() };
        let path = text::shorten(&self.subject.path, MAX_FIELD);
        by.audit.record(event, &Merged(Subject { path, ..self.subject.clone() }, approval))
    }
}
