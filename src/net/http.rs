//! HTTP/1.1 on a blocking socket, within limits of size and time.

use std::fmt;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use httparse::Error::TooManyHeaders;

use super::body::{Body, Framing};
use super::socket::{Limit, Timed, Transport, is_timeout};
use crate::error::Class;
use crate::sys;

const MAX_HEAD: usize = 16 << 10;
const MAX_RESPONSE_HEAD: usize = 64 << 10;
pub const MAX_BODY: usize = 16 << 20;
const MAX_HEADERS: usize = 100;

/// How long a peer has to send a request, or to take a response.
pub const PATIENCE: Duration = Duration::from_secs(10);

/// Nothing else ends a request of the gateway.
pub const SILENCE: Duration = Duration::from_secs(600);

pub struct Connection<S = Timed>(pub BufReader<S>);

pub struct Head {
    pub method: String,
    /// To a proxy, this may be a whole URL up to its query, or a host and port.
    pub path: String,
    pub query: String,
    pub keep_alive: bool,
    /// HTTP/1.0 has no chunks.
    pub knows_chunks: bool,
    pub headers: Headers,
}

pub struct Response {
    pub status: u16,
    pub keep_alive: bool,
    pub headers: Headers,
}

/// Their names are compared without regard to case.
pub struct Headers(pub Vec<(String, String)>);

/// Why a request was not read: a status, and words for the caller.
pub struct Refusal(pub u16, pub &'static str);

const BROKEN: Refusal = Refusal(400, "the request's framing is broken");
const TOO_LARGE: Refusal = Refusal(413, "the body is larger than the limit of 16 MiB");

impl Connection {
    pub fn new(stream: Arc<TcpStream>) -> Self {
        Self(BufReader::new(Timed::new(stream, Limit::within(PATIENCE))))
    }

    /// Frees the buffer, and so wipes the last request, unless it holds the next one too.
    pub fn forget(&mut self) {
        if self.0.buffer().is_empty() {
            self.0 = BufReader::new(self.0.get_ref().clone());
        }
    }
}

impl<S: Transport> Connection<S> {
    pub fn socket(&mut self) -> &mut Timed {
        self.0.get_mut().socket()
    }

    /// Sets how long all that follows may take together.
    pub fn allow(&mut self, time: Option<Duration>) {
        self.socket().limit = time.map_or(Limit::None, Limit::within);
    }

    /// `headers` are whole lines.
    pub fn respond(&mut self, status: u16, headers: &str, body: &str) -> io::Result<()> {
        let (reason, length) = (reason(status), body.len());
        let length =
            if status == 204 { String::new() } else { format!("Content-Length: {length}\r\n") };
        self.allow(Some(PATIENCE));
        let fixed = "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n";
        self.send(
            format!("HTTP/1.1 {status} {reason}\r\n{fixed}{headers}{length}\r\n{body}").as_bytes(),
        )
    }

    /// Returns whether the peer took all of it. While the peer is not reading, `go_on` is asked a
    /// few times a second.
    pub fn send_while(
        &mut self,
        mut bytes: &[u8],
        mut go_on: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let mut last_progress = Instant::now();
        loop {
            self.socket().limit = Limit::Silence(Duration::from_millis(200));
            let stream = self.0.get_mut();
            match if bytes.is_empty() { stream.flush().map(|()| 0) } else { stream.write(bytes) } {
                Ok(0) => return bytes.is_empty(),
                Ok(length) => (bytes, last_progress) = (&bytes[length..], Instant::now()),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause)
                    if is_timeout(&cause) && last_progress.elapsed() < SILENCE && go_on(self) => {}
                Err(_) => return false,
            }
        }
    }

    /// Returns false if the server has stopped reading for good: it has answered, or is gone.
    pub fn send_request(&mut self, bytes: &[u8], deadline: Option<Instant>) -> bool {
        let is_in_time = || deadline.is_none_or(|end| Instant::now() < end);
        is_in_time()
            && self.send_while(bytes, |connection| {
                connection.socket().limit = Limit::Silence(Duration::from_millis(1));
                match connection.0.fill_buf().map(|said| said.get(8..10) == Some(b" 1")) {
                    Ok(is_interim) => {
                        connection.socket().limit =
                            deadline.map_or(Limit::Silence(SILENCE), Limit::Until);
                        is_interim && connection.read_response_head().is_ok()
                    }
                    Err(cause) => is_timeout(&cause) && is_in_time(),
                }
            })
    }

    /// A server that waits for the rest of a request must learn that none comes.
    pub fn end_request(&mut self) {
        let _ = self.socket().stream.shutdown(Shutdown::Write);
    }

    /// A kept connection that has something to say has closed, or is out of step.
    pub fn is_idle(&mut self) -> bool {
        let is_readable = sys::is_readable(self.socket().stream.as_fd(), Duration::ZERO);
        self.0.buffer().is_empty() && is_readable.is_ok_and(|is_so| !is_so)
    }

    /// Closing with unread input would reset the connection, and the peer might miss the response.
    pub fn close(mut self) {
        self.allow(Some(Duration::from_secs(2)));
        let _ = self.0.get_mut().finish();
        let _ = self.socket().stream.shutdown(Shutdown::Write);
        let _ = io::copy(&mut self.0, &mut io::sink());
    }
}

/// Why an answer that is sound is one that we will never take.
#[derive(Debug)]
pub struct Unsupported(pub &'static str);

impl std::error::Error for Unsupported {}

impl fmt::Display for Unsupported {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.0)
    }
}

pub fn unsupported(why: &'static str) -> io::Error {
    io::Error::other(Unsupported(why))
}

impl<S: Read + Write> Connection<S> {
    /// Waits for the first byte of another message.
    pub fn has_more(&mut self) -> bool {
        loop {
            match self.0.fill_buf() {
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome.is_ok_and(|bytes| !bytes.is_empty()),
            }
        }
    }

    pub fn read_head(&mut self) -> Result<Head, Refusal> {
        let too_large = Refusal(431, "the head is larger than the limit of 16 KiB");
        let bytes = self.read_lines(MAX_HEAD)?.ok_or(too_large)?;
        let mut slots = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut slots);
        let complete = match request.parse(&bytes) {
            Err(TooManyHeaders) => {
                return Err(Refusal(431, "the head has more than the limit of 100 headers"));
            }
            outcome => outcome.is_ok_and(|status| status.is_complete()),
        };
        let target =
            request.path.filter(|target| complete && !target.contains('#')).ok_or(BROKEN)?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let headers = Headers::of(request.headers);
        Ok(Head {
            method: request.method.unwrap_or_default().to_owned(),
            path: path.to_owned(),
            query: query.to_owned(),
            keep_alive: request.version == Some(1) && !headers.lists("connection", "close"),
            knows_chunks: request.version == Some(1),
            headers,
        })
    }

    /// Tells a client that waits for it to go on with its body.
    pub fn invite_body(&mut self, head: &Head) -> io::Result<()> {
        match head.headers.lists("expect", "100-continue") {
            true => self.send(b"HTTP/1.1 100 Continue\r\n\r\n"),
            false => Ok(()),
        }
    }

    pub fn read_body(&mut self, head: &Head) -> Result<Vec<u8>, Refusal> {
        let framing = head.framing()?;
        if matches!(framing, Framing::Length(length) if length > MAX_BODY as u64) {
            return Err(TOO_LARGE);
        }
        self.invite_body(head)?;
        self.read_whole(framing, MAX_BODY)
    }

    /// Memory grows with what arrives, and not with what was announced.
    pub fn read_whole(&mut self, framing: Framing, limit: usize) -> Result<Vec<u8>, Refusal> {
        let (mut body, mut bytes) = (Body::new(&mut self.0, framing), Vec::new());
        while body.advance()? {
            let length = body.left;
            if length > (limit - bytes.len()) as u64 {
                return Err(TOO_LARGE);
            }
            (&mut body).take(length).read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    }

    pub fn read_response_head(&mut self) -> io::Result<Response> {
        let malformed = || io::Error::new(ErrorKind::InvalidData, "its answer is not HTTP/1.1");
        let too_large =
            || unsupported("its answer's head passes the limit of 64 KiB or 200 headers");
        let bytes = self.read_lines(MAX_RESPONSE_HEAD)?.ok_or_else(too_large)?;
        let mut slots = [httparse::EMPTY_HEADER; 2 * MAX_HEADERS];
        let mut response = httparse::Response::new(&mut slots);
        match response.parse(&bytes) {
            Ok(status) if status.is_complete() => {}
            Err(TooManyHeaders) => return Err(too_large()),
            _ => return Err(malformed()),
        }
        let headers = Headers::of(response.headers);
        let keep_alive = response.version == Some(1) && !headers.lists("connection", "close");
        Ok(Response { status: response.code.ok_or_else(malformed)?, keep_alive, headers })
    }

    /// Reads a response of ours, which always has a length.
    pub fn read_response(&mut self, limit: usize) -> Result<(Response, Vec<u8>), Refusal> {
        let response = self.read_response_head()?;
        let framing = Framing::of(&response.headers)?.unwrap_or(Framing::Length(0));
        Ok((response, self.read_whole(framing, limit)?))
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)?;
        self.0.get_mut().flush()
    }

    /// Up to and with the first empty line. `None` if that lies past the limit.
    fn read_lines(&mut self, limit: usize) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        while !bytes.ends_with(b"\n\r\n") && !bytes.ends_with(b"\n\n") {
            let room = limit - bytes.len();
            if (&mut self.0).take(room as u64).read_until(b'\n', &mut bytes)? == 0 {
                return if room == 0 { Ok(None) } else { Err(ErrorKind::UnexpectedEof.into()) };
            }
        }
        Ok(Some(bytes))
    }
}

pub fn status_of(class: Class) -> u16 {
    use Class::*;
    match class {
        Usage | Validation | Declined | StateMismatch => 400,
        Unauthorized | WrongPassphrase => 401,
        Forbidden | CapabilityDenied | ApprovalRequired => 403,
        NotFound | SessionNotFound => 404,
        MethodNotAllowed => 405,
        AlreadyExists | VaultMissing => 409,
        BindingRequired | BindingFailed => 412,
        SignatureFailure | HashMismatch | FqnMismatch | MalformedTarball => 422,
        VaultTampered | VaultUnsealed => 422,
        VaultLocked => 423,
        ConnectorRuntime | Io | AuditUnavailable | AuditBroken | CheckFailed => 500,
        Network | ExternalApi => 502,
        DaemonUnavailable => 503,
        ResourceLimit => 507,
    }
}

pub fn reason(status: u16) -> &'static str {
    let known = ureq::http::StatusCode::from_u16(status).ok();
    known.and_then(|status| status.canonical_reason()).unwrap_or_default()
}

impl Head {
    pub fn framing(&self) -> Result<Framing, Refusal> {
        match Framing::of(&self.headers)? {
            Some(Framing::Chunked) if !self.knows_chunks => Err(BROKEN),
            framing => Ok(framing.unwrap_or(Framing::Length(0))),
        }
    }
}

impl Headers {
    fn of(parsed: &[httparse::Header]) -> Self {
        let owned = |header: &httparse::Header| {
            (header.name.to_owned(), String::from_utf8_lossy(header.value).into_owned())
        };
        Self(parsed.iter().map(owned).collect())
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(other, _)| other.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.trim())
    }

    /// The members of a header that is a list.
    pub fn members(&self, name: &str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(|value| value.split(',')).map(str::trim)
    }

    pub fn lists(&self, name: &str, member: &str) -> bool {
        self.members(name).any(|other| other.eq_ignore_ascii_case(member))
    }

    /// A header that may not stand twice.
    pub fn one(&self, name: &str) -> Result<Option<&str>, Refusal> {
        let mut values = self.all(name);
        let first = values.next();
        if values.next().is_some() { Err(BROKEN) } else { Ok(first) }
    }
}

impl From<io::Error> for Refusal {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            ErrorKind::TimedOut | ErrorKind::WouldBlock => {
                Self(408, "the request took longer than the limit of 10 s to arrive")
            }
            _ => BROKEN,
        }
    }
}
