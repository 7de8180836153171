//! The listener, a thread a connection, and the checks that come before any rule.

use std::any::Any;
use std::io::{self, BufReader};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::time::Duration;

use rustls::ServerConnection;

use super::aim::Aim;
use super::exchange;
use super::lease::{Lease, lacks};
use super::pass::ERROR_HEADER;
use super::target::{self, Asked, Target};
use super::{Host, tunnel};
use crate::error::{Class, Error, Result};
use crate::format::Envelope;
use crate::format::json;
use crate::net::dial::Stream;
use crate::net::http::{self, Connection, Head, PATIENCE, Refusal};
use crate::net::limit::{ConnectionLimit, Priority, Slot};
use crate::net::socket::{Limit, Secured, Timed, Transport};
use crate::net::{Endpoint, Url};
use crate::os::cancel::{self, Cancel};
use crate::os::sync;
use crate::store::audit::Event;
use crate::sys::memory::scrubbed;
use crate::sys::{process, tcp};

const KEEP_ALIVE: Duration = Duration::from_secs(60);
const FULL: Refusal = Refusal(503, "the gateway is at its limit of 256 connections");

/// A client's connection.
pub struct Peer {
    pub host: Arc<dyn Host>,
    pub socket: Arc<TcpStream>,
    pub connection: Connection<Stream>,
    /// Whether its socket belongs to our user.
    is_ours: bool,
    /// Set once `CONNECT` has named an API's origin.
    tunnel: Option<(Arc<Lease>, Url)>,
}

/// What becomes of a connection after a request.
#[derive(PartialEq)]
pub enum Then {
    Stay,
    Close,
    /// Without the courtesies, which would make a cut reply look whole.
    Cut,
}

pub type Served<T = Then> = std::result::Result<T, Fault>;

/// A failure, with the status that tells it.
pub struct Fault(pub u16, pub Error);

pub fn accept(host: &Weak<dyn Host>, listener: &TcpListener) {
    let limit = ConnectionLimit::new();
    for socket in listener.incoming() {
        let Some(host) = host.upgrade() else { return };
        // Such a failure is a lack of descriptors, which passes as connections end.
        let Ok(socket) = socket.map(Arc::new) else {
            std::thread::sleep(Duration::from_millis(50));
            continue;
        };
        let connection = connect(Timed::new(socket.clone(), Limit::within(PATIENCE)));
        let is_ours = tcp::peer_user(&socket) == Some(process::user());
        let mut peer = Peer { host, socket, connection, is_ours, tunnel: None };
        match limit.take(peer.socket.clone(), |other| drop(other.shutdown(Shutdown::Read))) {
            // Without a thread the connection is closed, and the others go on.
            Some(slot) => drop(sync::spawn(move || peer.converse(&slot))),
            None => peer.refuse(&FULL.into()),
        }
    }
}

fn connect(stream: impl Transport + 'static) -> Connection<Stream> {
    Connection(BufReader::with_capacity(16 << 10, Box::new(stream)))
}

impl Peer {
    fn converse(mut self, slot: &Slot<TcpStream>) {
        while self.connection.has_more() {
            self.connection.allow(Some(PATIENCE));
            // It lasts until a refusal has been sent too, so that a stopping daemon waits for that.
            let mut in_use = None;
            match scrubbed(|| self.exchange(slot, &mut in_use)) {
                Ok(Then::Stay) if slot.set(Priority::Known) => {
                    self.connection.allow(Some(KEEP_ALIVE))
                }
                Ok(Then::Cut) => return,
                Ok(_) => break,
                Err(fault) => {
                    slot.set(Priority::Unknown);
                    self.refuse(&fault);
                    break;
                }
            }
        }
        self.connection.close();
    }

    fn exchange(&mut self, slot: &Slot<TcpStream>, in_use: &mut Option<Box<dyn Any>>) -> Served {
        let head = self.connection.read_head()?;
        let (lease, target) = match &self.tunnel {
            Some((lease, origin)) => {
                (lease.clone(), target::within(origin, &head).map(Target::Url))
            }
            None => self.identify(&head).map(|(lease, target)| (lease, Ok(target)))?,
        };
        *in_use = Some(self.host.enter().ok_or(Refusal(503, "the daemon is stopping"))?);
        if !slot.set(Priority::Busy) {
            return Err(FULL.into());
        }
        let refuse = |target, cause| Err(on_record(&lease, &head, target, cause).into());
        let served = match (lease.check(), &target) {
            (Err(cause), target) => refuse(target.as_ref().ok(), cause),
            (_, Err(cause)) => refuse(None, cause.clone()),
            (_, Ok(target)) => self.serve(&lease, &head, target),
        };
        served.inspect_err(|fault| lease.note(&fault.1))
    }

    fn identify(&self, head: &Head) -> Served<(Arc<Lease>, Target)> {
        let stranger = |status, error: Error| {
            self.host.record_stranger(status, error.class);
            Fault(status, error)
        };
        // A token in a URL shows in `ps`.
        if !self.is_ours {
            let error = Error::new(
                Class::Forbidden,
                "the connection is not known to be that of the lease's user",
            );
            return Err(stranger(
                403,
                error.advise("Run the program as the user who ran `aileron run`."),
            ));
        }
        let (token, target) = target::read(head)?;
        let lease = self.host.gateway().find(&token).ok_or_else(|| {
            let error = Error::new(Class::Unauthorized, "the request has no token of a live lease");
            let status = if head.path.starts_with('/') { 401 } else { 407 };
            stranger(
                status,
                error.advise(
                    "Ask the user to start the program with: aileron run --api NAME -- COMMAND",
                ),
            )
        })?;
        Ok((lease, target))
    }

    fn serve(&mut self, lease: &Arc<Lease>, head: &Head, target: &Target) -> Served {
        let refused = |cause| on_record(lease, head, Some(target), cause);
        let aim = match target {
            Target::Tunnel(endpoint) => return Ok(self.open(lease, endpoint).map_err(refused)?),
            Target::Route => return self.route(lease, head),
            Target::Url(url) => Aim::at_url(lease, url.clone()),
            Target::Base { api, rest } => Aim::below_base(lease, api, rest, head),
        };
        exchange::serve(self, lease, head, &aim.map_err(refused)?)
    }

    fn route(&mut self, lease: &Lease, head: &Head) -> Served {
        let body = self.connection.read_body(head)?;
        let (status, text) = cancel::within(Cancel::if_asked(&head.query, &self.socket), || {
            self.host.clone().route(lease, head, &body)
        })?;
        let _ = self.connection.respond(
            status,
            "Content-Type: application/json\r\nConnection: close\r\n",
            &text,
        );
        Ok(Then::Close)
    }

    /// A tunnel to an API's host ends here. Any other goes on to its host.
    fn open(&mut self, lease: &Arc<Lease>, endpoint: &Endpoint) -> Result<Then> {
        let apis = lease.apis()?;
        let Some(base) =
            apis.iter().flat_map(|api| &api.urls).find(|base| base.has_endpoint(endpoint))
        else {
            return tunnel::serve(self, lease, endpoint);
        };
        let origin = Url::parse(&format!(
            "{}://{endpoint}",
            if base.is_secure() { "https" } else { "http" }
        ))?;
        let authority =
            lease.authority.as_ref().ok_or_else(|| lacks(&origin.origin(), "--api NAME"));
        let config = base.is_secure().then(|| authority?.server(endpoint.host())).transpose()?;
        self.tunnel = Some((lease.clone(), origin));
        let secure = |peer: &mut Self| {
            peer.connection.send(tunnel::ESTABLISHED)?;
            if let Some(config) = config {
                let tls = ServerConnection::new(config).map_err(io::Error::other)?;
                peer.connection =
                    connect(Secured::handshake(tls, peer.connection.socket().clone())?);
            }
            io::Result::Ok(Then::Stay)
        };
        Ok(secure(self).unwrap_or_else(|cause| {
            let error = Error::new(
                Class::Network,
                format!("a client ended its TLS to {endpoint}: {cause}"),
            );
            lease.note(&error.advise(
                "If it has roots of its own, give it $SSL_CERT_FILE, or the API's base URL.",
            ));
            Then::Cut
        }))
    }

    fn refuse(&mut self, Fault(status, error): &Fault) {
        let challenge =
            if *status == 407 { "Proxy-Authenticate: Basic realm=\"aileron\"\r\n" } else { "" };
        let headers = format!(
            "Content-Type: application/json\r\nConnection: close\r\n{challenge}{ERROR_HEADER}: {}\r\n",
            error.class
        );
        let _ = self.connection.respond(
            *status,
            &headers,
            &(json::to_string(&Envelope::from(error)) + "\n"),
        );
    }
}

/// For a refusal that comes before there is a request to an API.
fn on_record(lease: &Lease, head: &Head, target: Option<&Target>, cause: Error) -> Error {
    lease.broker.stores.audit.record_failure(Event::HttpDenied, &Asked::new(head, target), cause)
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match http::status_of(error.class) {
            // A client would take these for the API's own word on the resource.
            404 | 412 => Self(403, error),
            status => Self(status, error),
        }
    }
}

impl From<Refusal> for Fault {
    fn from(Refusal(status, why): Refusal) -> Self {
        let class = if status == 503 { Class::DaemonUnavailable } else { Class::Validation };
        Self(status, Error::new(class, why))
    }
}
