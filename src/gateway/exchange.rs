//! One request to an API: read its start, judge it, ask if need be, and send it.

use std::io::{self, BufRead, Read};
use std::sync::Arc;

use miniserde::Serialize;

use super::Host;
use super::aim::{Aim, signed_scope};
use super::flight::Flight;
use super::lease::Lease;
use super::pass::APPROVAL_HEADER;
use super::peer::{Fault, Peer, Served, Then};
use super::question::Question;
use super::reply::Reply;
use super::request::{self, Kind, Parameters};
use crate::binding::api::{Api, Decision, GRAPHQL_QUERY, How, KEY_MARK, Located, Verdict, graphql};
use crate::binding::{Grantee, Scope};
use crate::broker::{Access, Session, Streamed, Upload};
use crate::error::{Class, Error, Result};
use crate::format::{encoding, text};
use crate::net::Request;
use crate::net::body::{Body, Framing};
use crate::net::dial::Stream;
use crate::net::http::{Head, MAX_BODY, Refusal, SILENCE};
use crate::net::socket::Limit;
use crate::redact::Redactor;

/// A body up to this size is read whole, and so can be sent again with a new token.
const SMALL: usize = 64 << 10;

#[derive(Serialize)]
struct Origin<'a> {
    api: &'a str,
}

struct Exchange<'a> {
    lease: &'a Arc<Lease>,
    api: &'a Api,
    head: &'a Head,
    located: Located,
    flight: &'a Flight,
    /// With as much of the body as has been read.
    request: Request,
}

/// The rest of a body, checked as it passes.
struct Checked<'a, R> {
    body: Body<R>,
    parameters: Parameters<'a>,
}

pub fn serve(peer: &mut Peer, lease: &Arc<Lease>, head: &Head, aim: &Aim) -> Served {
    let api = &*aim.api;
    let located = api.locate(&aim.url).ok_or_else(|| api.outside(&aim.url))?;
    let request = request::outgoing(api, head, &located.url, &lease.pass.token)?;
    let flight = peer.host.gateway().flights.start(lease, Some(aim.api.clone()), &peer.socket);
    let mut exchange = Exchange { lease, api, head, located, flight: &flight, request };

    let (binding, scope, origin) = (api.binding(), exchange.scope(), Origin { api: &api.name });
    let (access, mut redactor) =
        (Access { binding: &binding, grantee: Grantee::Api(api, &scope) }, Redactor::default());
    let mut session = Session::new(&lease.broker, &origin, Some(access), &mut redactor)?;
    let outcome = exchange.run(peer, &mut session, &scope, aim);
    outcome.map_err(|Fault(status, cause)| {
        // A cut shows first as a failed read, which says less.
        let Fault(status, cause) = flight.check().err().map_or(Fault(status, cause), Fault::from);
        Fault(status, exchange.naming(cause).rewrite(|text| redactor.text(text)))
    })
}

impl Exchange<'_> {
    fn run(&mut self, peer: &mut Peer, session: &mut Session, scope: &Scope, aim: &Aim) -> Served {
        let refuse = |request: &Request, Fault(status, cause)| {
            Fault(status, session.refuse(request, true, cause))
        };
        let (framing, kind) =
            self.check_head(scope).map_err(|fault| refuse(&self.request, fault))?;
        let is_graphql = self.api.is_graphql(&self.located)?;
        let must_be_whole = is_graphql || (*self.api.how() == How::Aws && scope.payload.is_none());

        peer.connection.socket().limit = Limit::Silence(SILENCE);
        peer.connection.invite_body(self.head).map_err(Refusal::from)?;
        let parameters = Parameters::new(
            self.api,
            if self.request.method == "POST" { kind } else { Kind::Other },
        );
        let mut rest = Checked { body: Body::new(&mut peer.connection.0, framing), parameters };
        let is_whole = self
            .read_start(&mut rest, must_be_whole)
            .map_err(|fault| refuse(&self.request, fault))?;

        let verdict =
            self.judge(is_graphql, kind).map_err(|cause| refuse(&self.request, cause.into()))?;
        if verdict.decision == Decision::Ask {
            // Before a large push git sends an empty one, only to learn whether it is let in.
            if self.request.body == b"0000"
                && self.request.url.path().ends_with("/git-receive-pack")
            {
                let _ = peer.connection.respond(200, "", "");
                return Ok(Then::Stay);
            }
            let whole = is_whole.then_some(Framing::Length(self.request.body.len() as u64));
            let asked = self.ask(&*peer.host, rest.body.source.get_mut(), whole.unwrap_or(framing));
            asked.map_err(|cause| {
                refuse(&self.request, cause.or_advise(self.mend(&verdict)).into())
            })?;
        }

        let upload = (!is_whole).then_some(Upload { rest: &mut rest, framing });
        let streamed = session.stream(self.api, &self.request, upload, &|upstream| {
            self.flight.watch(Some(upstream.clone()))
        })?;
        session.rejection.iter().for_each(|rejection| self.lease.note(rejection));
        self.answer(peer, session, streamed, aim)
    }

    fn ask(&self, host: &dyn Host, client: &mut Stream, framing: Framing) -> Result<()> {
        let Some(question) = Question::new(self.lease, self.api, &self.request, framing)? else {
            return Ok(());
        };
        let mut is_to_be_told = self.head.headers.lists(APPROVAL_HEADER, "tell");
        host.ask(question, &mut |id| {
            if std::mem::take(&mut is_to_be_told) {
                let interim = format!("HTTP/1.1 102 Processing\r\n{APPROVAL_HEADER}: {id}\r\n\r\n");
                let _ = client.write_all(interim.as_bytes());
            }
            self.flight.check()
        })?;
        self.flight.may_go_on()
    }

    fn answer(
        &self,
        peer: &mut Peer,
        session: &mut Session,
        streamed: Streamed,
        aim: &Aim,
    ) -> Served {
        let base_url = aim.is_by_base.then(|| self.lease.pass.base_url(self.api));
        let reply = Reply {
            api: self.api,
            asked: self.head,
            request: &self.request,
            base_url,
            flight: self.flight,
        };
        let outcome = reply.pass_on(&mut peer.connection, &peer.socket, session, streamed);
        let failure = outcome.as_ref().map_or_else(Some, |begun| begun.as_ref().err());
        let failure =
            failure.map(|cause| self.flight.check().err().unwrap_or_else(|| cause.clone()));
        session.finish(&self.request, failure.as_ref());
        let then = outcome?.unwrap_or(Then::Cut);
        // A client may well stop listening to a stream.
        if let Some(cause) = failure.filter(|cause| cause.class != Class::Declined) {
            self.lease.note(&self.naming(cause.context("its reply was cut")));
        }
        Ok(then)
    }

    /// All that can be refused before any of the body is read.
    fn check_head(&self, scope: &Scope) -> Served<(Framing, Kind)> {
        let framing = self.head.framing()?;
        // Those that merely offer HTTP/2 go on well without it.
        if self.head.headers.members("upgrade").any(|protocol| protocol != "h2c") {
            return Err(Refusal(501, "an upgrade, such as to WebSocket, is not passed on").into());
        }
        if scope.payload.as_ref().is_some_and(|payload| payload.starts_with("STREAMING-AWS4")) {
            return Err(Refusal(
                501,
                "chunks that are each signed cannot be signed anew; turn off chunked encoding",
            )
            .into());
        }
        request::check(self.api, &self.request)?;
        if !self.api.is_graphql(&self.located)? {
            self.judge(false, Kind::Other)?;
        }
        Ok((framing, Kind::of(self.head)?))
    }

    /// Returns whether that is all of the body.
    fn read_start(
        &mut self,
        rest: &mut Checked<impl BufRead>,
        must_be_whole: bool,
    ) -> Served<bool> {
        let (most, start) = (if must_be_whole { MAX_BODY } else { SMALL }, &mut self.request.body);
        let read = (&mut rest.body).take(most as u64 + 1).read_to_end(start);
        read.map_err(|cause| Error::invalid(format!("its body failed: {cause}")))?;
        let is_whole = start.len() <= most;
        if must_be_whole && !is_whole {
            return Err(Refusal(
                413,
                "its body must be read whole, and is larger than the limit of 16 MiB",
            )
            .into());
        }
        if is_whole
            && self
                .head
                .headers
                .all("content-type")
                .any(|kind| kind.starts_with("application/x-www-form-urlencoded"))
            && self.request.method == "POST"
        {
            *start = request::without_placeholder(self.api, start);
        }
        rest.parameters.check(start)?;
        Ok(is_whole)
    }

    /// A denial is an error.
    fn judge(&self, is_graphql: bool, kind: Kind) -> Result<Verdict<'_>> {
        let Request { method, url, body, .. } = &self.request;
        // Nothing but the body may give the server a document, and it must have one reading.
        let has_one_reading = (kind == Kind::Json || (kind == Kind::Form && !body.contains(&b'=')))
            && url.query().is_empty()
            && self.head.headers.all("content-encoding").next().is_none();
        let is_query =
            is_graphql && method == "POST" && has_one_reading && graphql::has_only_queries(body);
        let mut verdict =
            self.api.judge(if is_query { GRAPHQL_QUERY } else { method }, &self.located)?;
        // Some servers run a mutation that comes by GET.
        let only_reads = |(name, text): (String, String)| {
            graphql::KNOWN.contains(&name.as_str())
                && (name != "query" || graphql::is_query_document(&text))
        };
        let may_write = is_graphql
            && !is_query
            && (!body.is_empty()
                || url.query().contains(';')
                || !encoding::form_pairs(url.query())
                    .filter(|(name, _)| !name.is_empty())
                    .all(only_reads));
        if may_write && verdict.decision == Decision::Allow {
            verdict = self.api.judge("POST", &self.located)?;
        }
        if verdict.decision != Decision::Deny {
            return Ok(verdict);
        }
        let why = verdict
            .rule
            .map_or("no rule allows it".into(), |rule| format!("the rule `{rule}` denies it"));
        let doubt = if may_write { ", and it is not plainly a GraphQL query" } else { "" };
        Err(Error::new(Class::CapabilityDenied, why + doubt).advise(self.mend(&verdict)))
    }

    fn mend(&self, verdict: &Verdict) -> String {
        let drop =
            verdict.rule.map(|rule| format!(" --drop {}", text::shell_word(&rule.to_string())));
        let host = if self.api.urls.len() > 1 { self.located.url.endpoint().host() } else { "" };
        let rule = format!(
            "{} {host}/{}",
            self.request.method,
            text::shorten(self.located.rest.trim_start_matches('/'), 200)
        );
        let others = if drop.is_some() { " with all else that this rule denies" } else { "" };
        format!(
            "If it should pass{others}, ask the user to run: aileron api edit {}{} --allow {}",
            self.api.name,
            drop.unwrap_or_default(),
            text::shell_word(&rule)
        )
    }

    fn naming(&self, cause: Error) -> Error {
        let Request { method, url, .. } = &self.request;
        let place =
            format!("{method} {}{}", url.origin(), url.path().replacen(KEY_MARK, "{key}", 1));
        cause.context(text::shorten(&place, 300))
    }

    /// S3 takes the client's own word for the body's hash, so an upload need not be read first.
    fn scope(&self) -> Scope {
        let mut scope = signed_scope(self.head);
        if *self.api.how() == How::Aws
            && scope.service_at(self.request.url.endpoint().host()) == Some("s3")
        {
            let unsigned = (!matches!(self.head.framing(), Ok(Framing::Length(0))))
                .then_some("UNSIGNED-PAYLOAD");
            scope.payload =
                self.head.headers.all("x-amz-content-sha256").next().or(unsigned).map(String::from);
        }
        scope
    }
}

impl<R: BufRead> Read for Checked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.body.read(buffer)?;
        self.parameters.check(&buffer[..length]).map(|()| length).map_err(io::Error::other)
    }
}
