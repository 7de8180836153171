//! The demo's API: a loopback server that carelessly repeats the key that it is sent.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use crate::json::object;

pub struct Api {
    pub address: SocketAddr,
    /// The `Authorization` header of each request.
    pub received: Receiver<String>,
}

impl Api {
    /// It serves until the process ends.
    pub fn start() -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let address = listener.local_addr()?;
        let (sender, received) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            // A connection that fails shows up as the demo's next step failing.
            listener.incoming().flatten().for_each(|stream| drop(answer(&stream, &sender)));
        })?;
        Ok(Self { address, received })
    }
}

fn answer(mut stream: &TcpStream, received: &Sender<String>) -> io::Result<()> {
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    let mut authorization = String::new();
    for line in BufReader::new(stream.take(16 << 10)).lines() {
        let line = line?;
        match line.split_once(": ") {
            Some((name, value)) if name.eq_ignore_ascii_case("authorization") => {
                authorization = value.to_owned();
            }
            _ if line.is_empty() => break,
            _ => {}
        }
    }
    let body = object! { "you_sent": &authorization }.to_string();
    received.send(authorization).map_err(io::Error::other)?;
    write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}
