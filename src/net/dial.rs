//! Outbound connections: the address, the proxy and the TLS handshake.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};

use super::http::{Connection, Unsupported};
use super::socket::{Limit, Secured, Timed, Transport};
use super::{Endpoint, Url, proxy, tls};
use crate::error::{Class, Error, Result};
use crate::format::{encoding, time};
use crate::os;

pub type Stream = Box<dyn Transport>;

/// For all that comes before a request.
pub const TIMEOUT: Duration = Duration::from_secs(15);

/// To a URL's origin, in TLS if that is https.
pub fn open(
    url: &Url,
    deadline: Instant,
    config: impl FnOnce() -> Result<Arc<ClientConfig>>,
) -> Result<Stream> {
    let stream = reach(url, false, deadline)?;
    if url.is_secure() { secure(stream, url.endpoint(), config()?) } else { Ok(stream) }
}

/// Bare TCP to a URL's origin, through `HTTPS_PROXY` where that applies. With `only_public`, no
/// address of this machine or of its networks is reached.
pub fn tunnel(url: &Url, only_public: bool) -> Result<Stream> {
    reach(url, only_public, Instant::now() + TIMEOUT)
}

fn reach(url: &Url, only_public: bool, deadline: Instant) -> Result<Stream> {
    let (endpoint, proxy) = (url.endpoint(), proxy::for_url(url)?);
    // Where only the proxy can resolve names, it is the judge of them.
    let addresses = (only_public || proxy.is_none()).then(|| resolve(endpoint, deadline));
    if only_public
        && let Some(Ok(all)) = &addresses
        && !all.iter().all(|one| is_public(one.ip()))
    {
        let problem = format!("{endpoint} is a loopback, private or link-local address");
        return Err(Error::new(Class::CapabilityDenied, problem));
    }
    match (proxy, addresses) {
        (Some(proxy), _) => through(&proxy, endpoint, deadline),
        (None, found) => {
            connect(endpoint, found.unwrap_or_else(|| resolve(endpoint, deadline)), deadline)
        }
    }
}

fn resolve(endpoint: &Endpoint, deadline: Instant) -> io::Result<Vec<SocketAddr>> {
    let (host, port) = (endpoint.host().to_owned(), endpoint.port());
    // DNS could point this name anywhere.
    if host == "localhost" {
        return Ok(vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()]);
    }
    if let Ok(address) = host.parse() {
        return Ok(vec![SocketAddr::new(address, port)]);
    }
    // The C library's look-up has no time limit.
    let (sender, found) = mpsc::channel();
    let look_up = move || drop(sender.send((host, port).to_socket_addrs().map(Iterator::collect)));
    os::sync::spawn(look_up).map_err(io::Error::other)?;
    found.recv_timeout(time::left_until(deadline)?).map_err(|_| ErrorKind::TimedOut)?
}

fn connect(
    endpoint: &Endpoint,
    addresses: io::Result<Vec<SocketAddr>>,
    deadline: Instant,
) -> Result<Stream> {
    let failed = |cause| failure(endpoint, &cause);
    let (addresses, mut last) = (addresses.map_err(failed)?, io::Error::other("it has no address"));
    for address in &addresses {
        // One that stays silent must leave time for the others.
        let share = if Some(address) == addresses.last() { 1 } else { 2 };
        match TcpStream::connect_timeout(
            address,
            time::left_until(deadline).map_err(failed)? / share,
        ) {
            Ok(stream) => return Ok(Box::new(Timed::new(stream.into(), Limit::Until(deadline)))),
            Err(cause) => last = cause,
        }
    }
    Err(failed(last))
}

fn through(proxy: &ureq::Proxy, target: &Endpoint, deadline: Instant) -> Result<Stream> {
    let place = Endpoint::parse(&format!("{}:{}", proxy.host(), proxy.port()))?;
    let mut stream = connect(&place, resolve(&place, deadline), deadline)?;
    if proxy.protocol() == ureq::ProxyProtocol::Https {
        stream = secure(stream, &place, tls::shared_config()?)?;
    }
    let mut head = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n");
    if let Some(user) = proxy.username() {
        let pair = encoding::percent_decode_bytes(&format!(
            "{user}:{}",
            proxy.password().unwrap_or_default()
        ));
        head += &format!("Proxy-Authorization: Basic {}\r\n", encoding::base64(&pair));
    }
    // A buffer of one byte takes nothing of what the other end says first.
    let mut connection = Connection(io::BufReader::with_capacity(1, stream));
    let answer =
        connection.send((head + "\r\n").as_bytes()).and_then(|()| connection.read_response_head());
    match answer.map_err(|cause| failure(&place, &cause))?.status {
        200..300 => Ok(connection.0.into_inner()),
        status => {
            Err(failure(target, &io::Error::other(format!("the proxy answered HTTP {status}"))))
        }
    }
}

fn secure(stream: Stream, endpoint: &Endpoint, config: Arc<ClientConfig>) -> Result<Stream> {
    let start = || {
        let name = ServerName::try_from(endpoint.host().to_owned()).map_err(io::Error::other)?;
        Secured::handshake(ClientConnection::new(config, name).map_err(io::Error::other)?, stream)
    };
    Ok(Box::new(start().map_err(|cause| failure(endpoint, &cause))?))
}

pub fn failure(endpoint: &Endpoint, cause: &io::Error) -> Error {
    let failed =
        |why: &str| Error::new(Class::Network, format!("the request to {endpoint} failed: {why}"));
    let of_tls = cause.get_ref().and_then(|inner| inner.downcast_ref());
    if let Some((why, mend)) = of_tls.and_then(tls::explain) {
        return failed(&why).advise(mend).lasting();
    }
    if let Some(Unsupported(why)) = cause.get_ref().and_then(|inner| inner.downcast_ref()) {
        return failed(why).advise("Ask the API's maker to answer otherwise.").lasting();
    }
    let why = match cause.kind() {
        ErrorKind::TimedOut | ErrorKind::WouldBlock => "it stayed silent for too long".to_owned(),
        ErrorKind::UnexpectedEof if cause.to_string().contains("close_notify") => {
            "its answer was cut short, or has no length and ends without TLS's close_notify"
                .to_owned()
        }
        ErrorKind::UnexpectedEof => "its answer was cut short".to_owned(),
        _ => cause.to_string(),
    };
    failed(&why)
        .advise("Check the network and HTTPS_PROXY. A daemon keeps its proxy until `aileron stop`.")
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => {
            // This network, carriers' shared space, protocol assignments, benchmarks, multicast and
            // up.
            let is_special = matches!(
                v4.octets(),
                [0, ..] | [100, 64..128, ..] | [192, 0, 0, _] | [198, 18..20, ..] | [224..=255, ..]
            );
            !(v4.is_loopback() || v4.is_private() || v4.is_link_local() || is_special)
        }
        IpAddr::V6(v6) => match v6.segments() {
            // NAT64 and 6to4 stand for an IPv4 address.
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(IpAddr::V4((u32::from(high) << 16 | u32::from(low)).into()))
            }
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_of_the_internet_are_public() {
        let judge =
            |list: &str| Vec::from_iter(list.split(' ').map(|one| is_public(one.parse().unwrap())));
        assert!(!judge("1.1.1.1 172.32.0.1 2606:4700::1 64:ff9b::101:101").contains(&false));
        let others = "0.0.0.0 127.9.9.9 10.0.0.1 172.16.0.1 192.168.0.1 169.254.169.254 \
            100.100.100.200 :: ::1 fe80::1 fd00::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:7f00:1::";
        assert!(!judge(others).contains(&true));
    }

    #[test]
    fn what_the_kernel_does_not_support_is_not_blamed_on_the_api() {
        let endpoint = Endpoint::parse("api.example:443").unwrap();
        let is_blamed = |cause| failure(&endpoint, &cause).full_message().contains("API's maker");
        assert!(is_blamed(crate::net::http::unsupported("its answer is odd")));
        assert!(!is_blamed(io::Error::from_raw_os_error(libc::ENOSYS)));
    }
}
