//! The HTTP proxy that is a sandbox's only way out.

pub mod forward;

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::model::event::{Event, EventKind};
use crate::model::host::{Destination, Host, HostPattern};
use crate::model::run::Run;
use crate::rules::network;
use crate::runtime::keeper::Keeper;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::Cell;
use crate::sys::wait::{self, locked};

const LARGEST_HEAD: usize = 32 << 10;
const MOST_CONNECTIONS: usize = 256;
const MOST_DENIALS: usize = 100;
const HEAD_PATIENCE: Duration = Duration::from_secs(30);
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);

pub struct Proxy {
    machine: Arc<Machine>,
    run: Run,
    allowed: Vec<HostPattern>,
    inside: Option<Arc<Keeper>>,
    denied: Mutex<HashSet<Destination>>,
}

#[derive(Debug, PartialEq)]
struct Request {
    destination: Destination,
    /// Whether the client asked for a tunnel, and so waits to be told that it is open.
    is_tunnel: bool,
    /// What to send on first.
    opening: Vec<u8>,
}

enum Refusal {
    Malformed,
    Denied(Destination),
    Unreachable(io::Error),
}

impl Proxy {
    /// `tells_loopbacks_apart` is for a sandbox that sends even its own loopback's traffic here.
    pub fn serve(listener: TcpListener, cell: &Cell, allowed: Vec<HostPattern>, tells_loopbacks_apart: bool) {
        let inside = tells_loopbacks_apart.then(|| Arc::clone(&cell.keeper));
        let proxy = Self {
            machine: Arc::clone(&cell.machine),
            run: cell.run.clone(),
            allowed,
            inside,
            denied: Mutex::default(),
        };
        wait::serve(MOST_CONNECTIONS, move || listener.accept(), move |(client, _)| _ = proxy.handle(&client));
    }

    fn handle(&self, mut client: &TcpStream) -> io::Result<()> {
        client.set_read_timeout(Some(HEAD_PATIENCE))?;
        let opened = read_request(client)
            .ok_or(Refusal::Malformed)
            .and_then(|request| Ok((self.connect(&request.destination)?, request)));
        let (mut server, request) = match opened {
            Ok(opened) => opened,
            Err(refusal) => return client.write_all(self.refuse(refusal).as_bytes()),
        };
        if request.is_tunnel {
            client.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n")?;
        }
        server.write_all(&request.opening)?;
        client.set_read_timeout(None)?;
        splice(client, &server);
        Ok(())
    }

    /// Resolves a name only once it is allowed, since a DNS query is itself a way out, and connects to the very
    /// address that it checked.
    fn connect(&self, destination: &Destination) -> Result<TcpStream, Refusal> {
        let added = self.machine.store.allowed_hosts(Some(&self.run.id)).unwrap_or_default();
        let allowed = [self.allowed.clone(), added].concat();
        if !network::is_listed(&allowed, destination) {
            let own = self
                .inside
                .as_ref()
                .filter(|_| destination.is_loopback())
                .and_then(|keeper| keeper.connect(destination.port).ok());
            return own.ok_or_else(|| Refusal::Denied(destination.clone()));
        }
        let addresses: Vec<SocketAddr> = match &destination.host {
            Host::Address(address) => vec![(*address, destination.port).into()],
            Host::Name(name) => {
                (name.as_str(), destination.port).to_socket_addrs().map_err(Refusal::Unreachable)?.collect()
            }
        };
        let mut refusal = Refusal::Denied(
            addresses.first().map_or_else(|| destination.clone(), |first| network::destination_of(*first)),
        );
        for address in addresses.iter().filter(|address| network::may_connect(&allowed, **address)) {
            match TcpStream::connect_timeout(address, CONNECT_PATIENCE) {
                Ok(server) => return Ok(server),
                Err(error) => refusal = Refusal::Unreachable(error),
            }
        }
        Err(refusal)
    }

    fn refuse(&self, refusal: Refusal) -> String {
        let (status, body) = match refusal {
            Refusal::Malformed => {
                ("400 Bad Request", "crew's proxy takes CONNECT, or a request with an http:// URL".into())
            }
            Refusal::Unreachable(error) => ("502 Bad Gateway", format!("crew's proxy cannot connect: {error}")),
            Refusal::Denied(destination) => {
                let mut denied = locked(&self.denied);
                if denied.len() < MOST_DENIALS && denied.insert(destination.clone()) {
                    let _ = self.machine.store.note(&self.run, &Event::new(EventKind::Denied, destination.to_string()));
                }
                (
                    "403 Forbidden",
                    format!(
                        "crew's sandbox does not allow {destination}. A person can run `crew allow {destination}` on the host."
                    ),
                )
            }
        };
        format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}\n",
            body.len() + 1
        )
    }
}

/// Copies both ways until both sides have finished.
pub fn splice(left: &TcpStream, right: &TcpStream) {
    let copy = |mut from: &TcpStream, mut to: &TcpStream| {
        let _ = to.set_nodelay(true);
        let how = if io::copy(&mut from, &mut to).is_ok() { Shutdown::Write } else { Shutdown::Both };
        let _ = to.shutdown(how);
    };
    std::thread::scope(|scope| {
        if std::thread::Builder::new().spawn_scoped(scope, || copy(left, right)).is_ok() {
            copy(right, left);
        }
    });
}

fn read_request(mut client: impl Read) -> Option<Request> {
    let (mut bytes, mut chunk) = (Vec::new(), [0; 2048]);
    while bytes.len() < LARGEST_HEAD {
        let read = client.read(&mut chunk).ok().filter(|&read| read > 0)?;
        bytes.extend_from_slice(&chunk[..read]);
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut head = httparse::Request::new(&mut headers);
        if let httparse::Status::Complete(length) = head.parse(&bytes).ok()? {
            return interpret(&head, &bytes[length..]);
        }
    }
    None
}

fn interpret(head: &httparse::Request<'_, '_>, rest: &[u8]) -> Option<Request> {
    let (method, target) = (head.method?, head.path?);
    if method == "CONNECT" {
        return Some(Request {
            destination: Destination::parse(target, 443)?,
            is_tunnel: true,
            opening: rest.to_vec(),
        });
    }
    let url = target.strip_prefix("http://")?;
    let (authority, path) = url.split_at(url.find(['/', '?']).unwrap_or(url.len()));
    let slash = if path.starts_with('/') { "" } else { "/" };
    // One request for each connection, and to the host that was checked, whatever the client's headers say.
    let mut opening =
        format!("{method} {slash}{path} HTTP/1.{}\r\nHost: {authority}\r\nConnection: close\r\n", head.version?)
            .into_bytes();
    let is_replaced = |name: &str| {
        ["host", "connection", "keep-alive", "proxy-connection", "proxy-authorization"]
            .contains(&name.to_lowercase().as_str())
    };
    for header in head.headers.iter().filter(|header| !is_replaced(header.name)) {
        opening.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
    }
    opening.extend([b"\r\n", rest].concat());
    Some(Request { destination: Destination::parse(authority, 80)?, is_tunnel: false, opening })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_request_goes_to_the_host_in_its_url() {
        let request = read_request(
            &b"POST http://a.test?q HTTP/1.1\r\nHost: b.test\r\nProxy-Connection: x\r\nA: b\r\n\r\nbody"[..],
        )
        .unwrap();
        assert_eq!(request.destination.to_string(), "a.test:80");
        assert_eq!(request.opening, b"POST /?q HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\nA: b\r\n\r\nbody");
    }

    #[test]
    fn a_request_that_hides_its_host_is_refused() {
        for line in [
            "GET / HTTP/1.1",
            "GET http://a.test@b.test/ HTTP/1.1",
            "CONNECT a.test:0 HTTP/1.1",
            "CONNECT a.test/x HTTP/1.1",
        ] {
            assert_eq!(read_request(format!("{line}\r\n\r\n").as_bytes()), None, "{line}");
        }
        assert_eq!(read_request(io::repeat(b'A')), None);
    }

    #[test]
    fn any_request_that_is_passed_on_names_its_destination() {
        crate::sys::arbitrary::near(
            &["GET http://a.test:81/x HTTP/1.1\r\nHost: b.test\r\n\r\n", "CONNECT a.test:443 HTTP/1.1\r\n\r\n"],
            |text| {
                let Some(request) = read_request(text.as_bytes()).filter(|request| !request.is_tunnel) else { return };
                let opening = String::from_utf8_lossy(&request.opening);
                let host = opening.lines().nth(1).and_then(|line| line.strip_prefix("Host: ")).unwrap();
                assert_eq!(Destination::parse(host, 80), Some(request.destination));
            },
        );
    }
}
