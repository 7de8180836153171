//! One caller's requests, with the one binding that it may use.

use std::borrow::Cow;
use std::time::Instant;

use miniserde::Serialize;

use super::Broker;
use crate::binding::api::{KEY_MARK, OAuthSettings};
use crate::binding::{Bindings, Credential, Grantee};
use crate::error::{Boundary, Class, Error, Result};
use crate::format::json::{Merged, Omittable};
use crate::format::text;
use crate::net::{Request, Response};
use crate::redact::Redactor;
use crate::store::audit::{Event, MAX_FIELD};

/// A binding, and the one for whom it is to be used. Its grant is checked for each request.
#[derive(Clone, Copy)]
pub struct Access<'a> {
    pub binding: &'a str,
    pub grantee: Grantee<'a>,
}

/// What each of a caller's audit records begins with.
pub type Origin<'a> = &'a dyn Serialize;

pub struct Session<'a> {
    pub(super) broker: &'a Broker,
    origin: Origin<'a>,
    access: Option<Access<'a>>,
    /// Learns each credential that is opened.
    pub redactor: &'a mut Redactor,
    /// A token is refreshed after a 401 only once.
    has_refreshed: bool,
    /// A request that may have changed something has gone out.
    has_written: bool,
    /// Set when an API turns the credential down.
    pub rejection: Option<Error>,
    /// The status of a streamed answer that is still being passed on.
    pub(super) unrecorded: Option<(Option<Credential>, u16)>,
}

/// A request on record: without its query, its headers and its body.
#[derive(Serialize)]
struct Summary<'a> {
    binding: Option<&'a str>,
    method: String,
    host: String,
    path: String,
}

#[derive(Serialize)]
struct Ending {
    status: Omittable<u16>,
    class: Omittable<Class>,
}

impl<'a> Session<'a> {
    pub fn new(
        broker: &'a Broker,
        origin: Origin<'a>,
        access: Option<Access<'a>>,
        redactor: &'a mut Redactor,
    ) -> Result<Self> {
        let mut session = Self {
            broker,
            origin,
            access,
            redactor,
            has_refreshed: false,
            has_written: false,
            rejection: None,
            unrecorded: None,
        };
        // Opened now, so that it is also redacted from responses to a connector's requests without
        // it.
        if let Some(access @ Access { grantee: Grantee::Connector(..), .. }) = access {
            session.open(access)?;
        }
        Ok(session)
    }

    /// Checks, records and sends one request, in that order. `limit` bounds the response's body,
    /// which comes back redacted.
    pub fn send(
        &mut self,
        request: &Request,
        with_credential: bool,
        deadline: Instant,
        limit: usize,
    ) -> Result<Response> {
        let (outgoing, credential) =
            self.begin(request, with_credential).map_err(|cause| self.marked(cause))?;
        let mut outcome = self.broker.client().send(&outgoing, deadline, limit);
        if outcome.as_mut().is_ok_and(|response| self.redact(response)) {
            self.broker.hang_up();
        }
        let status = outcome.as_ref().map(|response| response.status);
        self.has_written |= !request.is_read() && status.ok() != Some(401);
        if self.conclude(request, credential, status).map_err(|cause| self.marked(cause))? {
            return self.send(request, with_credential, deadline, limit);
        }
        outcome
    }

    /// Returns the request as it goes out, and the credential that it carries. It is on record by
    /// then.
    pub(super) fn begin(
        &mut self,
        request: &Request,
        with_credential: bool,
    ) -> Result<(Request, Option<Credential>)> {
        let mut outgoing = request.clone();
        let attached = with_credential.then(|| self.attach(&mut outgoing)).transpose();
        let credential = attached.map_err(|cause| self.refuse(request, with_credential, cause))?;
        self.broker
            .stores
            .audit
            .record(Event::HttpRequest, &self.record(request, with_credential))?;
        Ok((outgoing, credential))
    }

    /// Records how it went. Returns whether a new token makes it worth sending again.
    pub(super) fn conclude(
        &mut self,
        request: &Request,
        credential: Option<Credential>,
        status: std::result::Result<u16, &Error>,
    ) -> Result<bool> {
        self.record_end(request, credential.as_ref(), status.ok(), status.err());
        let Some(credential) = credential.filter(|_| status.ok() == Some(401)) else {
            return Ok(false);
        };
        if !std::mem::replace(&mut self.has_refreshed, true) {
            self.broker.minted.forget(&credential.binding.name);
            if self.client_credentials().is_some()
                || Bindings(&self.broker.stores).refresh(&credential)?.is_some()
            {
                return Ok(true);
            }
        }
        let why = format!("{} answered HTTP 401", request.url.endpoint());
        self.rejection = Some(self.marked(credential.failed(&why).at(Boundary::External)));
        Ok(false)
    }

    pub(super) fn record_end(
        &self,
        request: &Request,
        credential: Option<&Credential>,
        status: Option<u16>,
        failure: Option<&Error>,
    ) {
        let stores = &self.broker.stores;
        let ending =
            Ending { status: status.into(), class: failure.map(|cause| cause.class).into() };
        stores.record_or_warn(
            Event::HttpResponse,
            &Merged(self.record(request, credential.is_some()), ending),
        );
        credential.inspect(|credential| Bindings(stores).note_use(&credential.binding.name));
    }

    /// Whoever mends the binding must know whether beginning again would repeat a write.
    fn marked(&self, cause: Error) -> Error {
        let is_so = self.has_written && cause.class == Class::BindingFailed;
        cause.detail(|facts| facts.has_written = is_so.then_some(true))
    }

    fn client_credentials(&self) -> Option<&'a OAuthSettings> {
        let Grantee::Api(api, _) = self.access?.grantee else { return None };
        api.oauth.as_ref().filter(|oauth| oauth.authorize_url.is_none())
    }

    /// Puts a request that is not sent on record.
    pub fn refuse(&self, request: &Request, with_credential: bool, cause: Error) -> Error {
        let record = self.record(request, with_credential);
        self.broker.stores.audit.record_failure(Event::HttpDenied, &record, cause)
    }

    /// The same for one that could not even be read.
    pub fn refuse_unread(&self, cause: Error) -> Error {
        self.broker.stores.audit.record_failure(Event::HttpDenied, self.origin, cause)
    }

    /// Returns whether the credential was in it.
    fn redact(&self, response: &mut Response) -> bool {
        if let Cow::Owned(clean) = self.redactor.bytes(&response.body) {
            response.body = clean;
            return true;
        }
        response.header_values().any(|value| self.redactor.finds(value))
    }

    fn attach(&mut self, request: &mut Request) -> Result<Credential> {
        let unbound = || Error::new(Class::BindingRequired, "the request has no binding");
        let access = self.access.ok_or_else(unbound)?;
        let credential = self.open(access)?;
        // A request that will be refused must not spend a refresh token.
        credential.check(access.grantee, &request.url)?;
        let bindings = Bindings(&self.broker.stores);
        let credential = match self.client_credentials() {
            Some(oauth) => self.broker.minted.exchange(&bindings, credential, oauth)?,
            None => bindings.fresh(credential)?,
        };
        credential.hide_with(access.grantee, self.redactor)?;
        credential.attach(access.grantee, request)?;
        Ok(credential)
    }

    /// Read afresh each time, so that a revocation or a new key counts from the very next request.
    fn open(&mut self, access: Access) -> Result<Credential> {
        let credential = match Bindings(&self.broker.stores).open(access.binding) {
            Err(cause) if cause.class == Class::NotFound => {
                return Err(cause.reclass(Class::BindingRequired));
            }
            outcome => outcome?,
        };
        credential.hide_with(access.grantee, self.redactor)?;
        Ok(credential)
    }

    fn record(&self, request: &Request, with_credential: bool) -> Merged<Origin<'a>, Summary<'a>> {
        let shown = |text: &str| text::shorten(&self.redactor.text(text), MAX_FIELD);
        let summary = Summary {
            binding: self.access.filter(|_| with_credential).map(|access| access.binding),
            method: shown(&request.method),
            host: shown(&request.url.endpoint().to_string()),
            path: shown(&request.url.path().replacen(KEY_MARK, "{key}", 1)),
        };
        Merged(self.origin, summary)
    }
}
