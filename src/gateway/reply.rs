//! An API's reply on its way to the client: redacted, and never completed if it is cut short.

use std::io::{self, BufReader, Read};
use std::net::TcpStream;

use super::flight::Flight;
use super::pass::{APPROVAL_HEADER, ERROR_HEADER};
use super::peer::Then;
use crate::binding::api::{Api, Located};
use crate::broker::{Session, Streamed};
use crate::error::{Class, Error, Result};
use crate::format::gzip::Unpacking;
use crate::net::body::{self, Body, Framing, LAST_CHUNK};
use crate::net::dial::{self, Stream};
use crate::net::http::{self, Connection, Head, Response};
use crate::net::{Request, header};
use crate::redact::{Redacting, Redactor};
use crate::sys::tcp;

const DROPPED: [&str; 5] = ["set-cookie", "set-cookie2", "alt-svc", ERROR_HEADER, APPROVAL_HEADER];
/// These begin the names of headers that describe the packed body.
const OF_PACKED: [&str; 6] = [
    "content-encoding",
    "content-md5",
    "content-digest",
    "repr-digest",
    "digest",
    "x-amz-checksum-",
];
const BINARY: [&str; 9] = [
    "image/",
    "audio/",
    "video/",
    "font/",
    "application/octet-stream",
    "application/pdf",
    "application/zip",
    "application/gzip",
    "application/x-",
];

pub struct Reply<'a> {
    pub api: &'a Api,
    pub asked: &'a Head,
    pub request: &'a Request,
    /// If the client came by it.
    pub base_url: Option<String>,
    pub flight: &'a Flight,
}

impl Reply<'_> {
    /// With the outer error nothing has been sent yet. With the inner one the reply is cut.
    pub fn pass_on(
        &self,
        client: &mut Connection<Stream>,
        socket: &TcpStream,
        session: &Session,
        mut streamed: Streamed,
    ) -> Result<Result<Then>> {
        let failed = |cause| dial::failure(self.request.url.endpoint(), &cause);
        let theirs = &streamed.head;
        let announced = Framing::of(&theirs.headers).map_err(failed)?;
        let has_body = self.request.method != "HEAD" && !matches!(theirs.status, 204 | 304);
        let source =
            if has_body { announced.unwrap_or(Framing::UntilClose) } else { Framing::Length(0) };
        // S3 keeps the coding that an object was stored with, and a signature gives nothing to echo.
        let is_stored = !self.api.sends_secret() && theirs.status < 300;
        let is_packed = if is_stored { Ok(false) } else { is_packed(theirs) };
        let is_packed = is_packed.or_else(|cause| {
            if source == Framing::Length(0) { Ok(false) } else { Err(failed(cause)) }
        })?;
        let framing = match source {
            Framing::Length(length) if !is_packed || length == 0 => source,
            _ if self.asked.knows_chunks => Framing::Chunked,
            _ => Framing::UntilClose,
        };
        let stays = self.asked.keep_alive && !streamed.is_early;
        let told = if has_body { Some(framing) } else { announced.filter(|_| !is_packed) };
        let (mut out, is_echoed) = self.head(theirs, is_packed, session.redactor);
        out.extend(told.map(Framing::header).unwrap_or_default().bytes());
        out.extend(if stays { &b"\r\n"[..] } else { b"Connection: close\r\n\r\n" });
        // Should this process die, the close that ends such a body must not look like its end.
        let resets = |is_so| {
            if framing == Framing::UntilClose { tcp::reset_on_close(socket, is_so) } else { Ok(()) }
        };
        resets(true).map_err(failed)?;

        let is_text = !theirs.headers.all("content-type").any(|kind| {
            BINARY.iter().any(|start| kind.starts_with(start))
                && !kind.contains("json")
                && !kind.contains("form")
        });
        let is_waiting = source != Framing::Length(0) && streamed.connection.0.buffer().is_empty();
        let mut body = Body::new(&mut streamed.connection.0, source);
        let plain: Box<dyn Read> = match is_packed && source != Framing::Length(0) {
            true => Box::new(Unpacking::new(BufReader::new(&mut body))),
            false => Box::new(&mut body),
        };
        let mut redacting = Redacting::new(session.redactor, plain, is_text);
        let mut has_begun = is_waiting;
        let mut pump = || {
            // The head goes with the first piece, unless that has to be waited for.
            if is_waiting {
                self.send(client, &std::mem::take(&mut out))?;
            }
            while let Some(piece) = redacting.next().map_err(failed)? {
                has_begun = true;
                if out.is_empty() && piece.is_empty() {
                    continue;
                }
                if out.is_empty() && framing != Framing::Chunked {
                    self.send(client, piece)?;
                } else {
                    body::frame(&mut out, piece, framing);
                    self.send(client, &out)?;
                    out.clear();
                }
            }
            has_begun = true;
            match framing {
                Framing::Length(_) => Ok(()),
                Framing::Chunked => self.send(client, LAST_CHUNK),
                Framing::UntilClose => {
                    self.send(client, b"").and_then(|()| resets(false).map_err(failed))
                }
            }
        };
        if let Err(cause) = pump() {
            return if has_begun { Ok(Err(cause)) } else { Err(cause) };
        }
        // The buffers of a connection that has carried an echo are wiped by closing it.
        let may_serve_again =
            !is_echoed && !redacting.has_found && source != Framing::UntilClose && !is_packed;
        drop(redacting);
        self.flight.watch(None);
        if may_serve_again {
            session.keep(streamed);
        }
        Ok(Ok(if stays { Then::Stay } else { Then::Close }))
    }

    fn send(&self, client: &mut Connection<Stream>, bytes: &[u8]) -> Result<()> {
        // A flight is cut by closing its connection to the API, which can look like a body's end.
        self.flight.check()?;
        let is_sent = bytes.is_empty() || client.send_while(bytes, |_| self.flight.check().is_ok());
        is_sent
            .then_some(())
            .ok_or_else(|| Error::new(Class::Declined, "the client stopped reading"))
    }

    /// Up to the framing. Also returns whether the credential was in it.
    fn head(&self, theirs: &Response, is_packed: bool, redactor: &Redactor) -> (Vec<u8>, bool) {
        let mut head =
            format!("HTTP/1.1 {} {}\r\n", theirs.status, http::reason(theirs.status)).into_bytes();
        let mut is_echoed = false;
        for (name, value) in &theirs.headers.0 {
            let lower = name.to_ascii_lowercase();
            // Rewriting could cut a copy short, or complete one.
            let mut masked = value.clone().into_bytes();
            is_echoed |= redactor.mask(&mut masked);
            let value = self.rewritten(&lower, &String::from_utf8_lossy(&masked));
            let mut line = [name, ": ", &value].concat().into_bytes();
            is_echoed |= redactor.mask(&mut line);
            let is_dropped = header::is_reserved(name)
                || theirs.headers.lists("connection", name)
                || DROPPED.iter().any(|other| other.eq_ignore_ascii_case(name))
                || (lower == "accept-ranges" && self.api.sends_secret())
                || (is_packed && OF_PACKED.iter().any(|start| lower.starts_with(start)));
            if !is_dropped && line[name.len()] == b':' {
                head.extend(line.iter().chain(b"\r\n"));
            }
        }
        (head, is_echoed)
    }

    /// A client that came by the base URL is led on by it, and not past the gateway.
    fn rewritten(&self, name: &str, value: &str) -> String {
        let leading = |link: &str| {
            let (base_url, url) = (self.base_url.as_ref()?, self.request.url.join(link).ok()?);
            let located = self
                .api
                .urls
                .first()
                .filter(|base| !base.is_wildcard)
                .and_then(|base| base.locate(&url));
            let query = &url.target()[url.path().len()..];
            let below = |located: Located| format!("{base_url}{}{query}", located.rest);
            let fragment = &link[link.find('#').unwrap_or(link.len())..];
            Some(located.map_or(url.origin() + url.target(), below) + fragment)
        };
        let in_brackets = |part: &str| {
            let (link, after) = part.split_once('>')?;
            Some(format!("{}>{after}", leading(link)?))
        };
        match name {
            "location" => leading(value.trim()).unwrap_or_else(|| value.into()),
            "link" => Vec::from_iter(
                value.split('<').map(|part| in_brackets(part).unwrap_or_else(|| part.into())),
            )
            .join("<"),
            _ => value.into(),
        }
    }
}

/// Any coding but gzip would hide an echo.
fn is_packed(response: &Response) -> io::Result<bool> {
    let codings = response.headers.members("content-encoding").map(str::to_ascii_lowercase);
    match &Vec::from_iter(codings.filter(|coding| !matches!(coding.as_str(), "" | "identity")))[..]
    {
        [] => Ok(false),
        [one] if one == "gzip" || one == "x-gzip" => Ok(true),
        _ => Err(http::unsupported(
            "its answer has a content coding that cannot be searched for the key",
        )),
    }
}
