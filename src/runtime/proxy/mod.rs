//! Implements the HTTP proxy that is a sandbox's only way out. It connects to allowed hosts only,
//! and records those that it denies.

pub mod forward;
mod request;
mod splice;

use std::collections::HashSet;
use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use self::request::read_request;
use self::splice::splice;
use crate::model::event::{Event, EventKind};
use crate::model::host::{Destination, Host, HostPattern};
use crate::model::run::Run;
use crate::rules::network;
use crate::runtime::keeper::transport::Keeper;
use crate::runtime::machine::Machine;
use crate::sys::wait::{self, locked};

const MOST_CONNECTIONS: usize = 256;
const MOST_DENIALS: usize = 100;
const HEAD_PATIENCE: Duration = Duration::from_secs(30);
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);

pub struct Proxy {
    machine: Arc<Machine>,
    run: Run,
    allowed: Vec<HostPattern>,
    inside: Option<Arc<Keeper>>,
    /// The destinations whose denial has been recorded.
    denied: Mutex<HashSet<Destination>>,
}

enum Refusal {
    Malformed,
    Denied(Destination),
    Unreachable(io::Error),
}

impl Proxy {
    /// Serves `listener` in the background. `inside` is for a sandbox that sends even its own
    /// loopback's traffic here, which then goes back in through its keeper.
    pub fn serve(
        listener: TcpListener,
        machine: &Arc<Machine>,
        run: &Run,
        allowed: Vec<HostPattern>,
        inside: Option<Arc<Keeper>>,
    ) {
        let proxy = Self {
            machine: Arc::clone(machine),
            run: run.clone(),
            allowed,
            inside,
            denied: Mutex::default(),
        };
        wait::serve(
            MOST_CONNECTIONS,
            move || listener.accept(),
            move |(client, _)| _ = proxy.handle(&client),
        );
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

    /// Resolves a name only once it is allowed, since a DNS query is itself a way out, and connects
    /// to the very address that it checked.
    fn connect(&self, destination: &Destination) -> Result<TcpStream, Refusal> {
        let added = self.machine.store.allowed_hosts(Some(&self.run.id));
        let mut allowed = self.allowed.clone();
        allowed.extend(added.unwrap_or_default());
        if !network::is_listed(&allowed, destination) {
            return self
                .connect_inside(destination)
                .ok_or_else(|| Refusal::Denied(destination.clone()));
        }

        let addresses = resolve(destination).map_err(Refusal::Unreachable)?;
        let mut refusal = Refusal::Denied(match addresses.first() {
            Some(first) => network::destination_of(*first),
            None => destination.clone(),
        });
        for address in addresses {
            if !network::may_connect(&allowed, address) {
                continue;
            }
            match TcpStream::connect_timeout(&address, CONNECT_PATIENCE) {
                Ok(server) => return Ok(server),
                Err(error) => refusal = Refusal::Unreachable(error),
            }
        }
        Err(refusal)
    }

    /// Connects to a loopback destination in the sandbox itself, if its traffic comes here.
    fn connect_inside(&self, destination: &Destination) -> Option<TcpStream> {
        let keeper = self.inside.as_ref()?;
        if !destination.is_loopback() {
            return None;
        }
        keeper.connect(destination.port).ok()
    }

    /// Returns the HTTP response for a refusal, and records it if it is a denial.
    fn refuse(&self, refusal: Refusal) -> String {
        let (status, body) = match refusal {
            Refusal::Malformed => (
                "400 Bad Request",
                "crew's proxy takes CONNECT, or a request with an http:// URL".into(),
            ),
            Refusal::Unreachable(error) => (
                "502 Bad Gateway",
                format!("crew's proxy cannot connect: {error}"),
            ),
            Refusal::Denied(destination) => {
                self.record_denial(&destination);
                let body = format!(
                    "crew's sandbox does not allow {destination}. \
                     A person can run `crew allow {destination}` on the host."
                );
                ("403 Forbidden", body)
            }
        };

        format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
             Connection: close\r\n\r\n{body}\n",
            body.len() + 1
        )
    }

    fn record_denial(&self, destination: &Destination) {
        let mut denied = locked(&self.denied);
        if denied.len() < MOST_DENIALS && denied.insert(destination.clone()) {
            let event = Event::new(EventKind::Denied, destination.to_string());
            let _ = self.machine.store.note(&self.run, &event);
        }
    }
}

fn resolve(destination: &Destination) -> io::Result<Vec<SocketAddr>> {
    let port = destination.port;
    match &destination.host {
        Host::Address(address) => Ok(vec![(*address, port).into()]),
        Host::Name(name) => Ok((name.as_str(), port).to_socket_addrs()?.collect()),
    }
}
