//! The HTTP proxy that is a sandbox's only way out.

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
    denied: Mutex<HashSet<Destination>>,
}

enum Refusal {
    Malformed,
    Denied(Destination),
    Unreachable(io::Error),
}

impl Proxy {
    /// Serves `listener` in the background. `inside` is for a sandbox that sends even its own loopback's traffic
    /// here, which then goes back in through its keeper.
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

    /// Resolves a name only once it is allowed, since a DNS query is itself a way out, and connects to the very
    /// address that it checked.
    fn connect(&self, destination: &Destination) -> Result<TcpStream, Refusal> {
        let added = self
            .machine
            .store
            .allowed_hosts(Some(&self.run.id))
            .unwrap_or_default();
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
            Host::Name(name) => (name.as_str(), destination.port)
                .to_socket_addrs()
                .map_err(Refusal::Unreachable)?
                .collect(),
        };
        let mut refusal = Refusal::Denied(addresses.first().map_or_else(
            || destination.clone(),
            |first| network::destination_of(*first),
        ));
        for address in addresses
            .iter()
            .filter(|address| network::may_connect(&allowed, **address))
        {
            match TcpStream::connect_timeout(address, CONNECT_PATIENCE) {
                Ok(server) => return Ok(server),
                Err(error) => refusal = Refusal::Unreachable(error),
            }
        }
        Err(refusal)
    }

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
                let mut denied = locked(&self.denied);
                if denied.len() < MOST_DENIALS && denied.insert(destination.clone()) {
                    let _ = self.machine.store.note(
                        &self.run,
                        &Event::new(EventKind::Denied, destination.to_string()),
                    );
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
