//! Implements the HTTP proxy that is a sandbox's only way out. It connects to allowed hosts only,
//! and records those that it denies or cannot reach.

pub mod forward;
mod request;
mod resolver;

pub mod tunnel;
mod upstream;

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use self::request::{ProxyRequest, read_request};
use self::resolver::Resolver;

use crate::model::event::{Event, EventKind};
use crate::model::host::{Destination, Host, HostPattern};
use crate::model::run::Run;
use crate::rules::company_proxy::{CompanyProxies, CompanyProxy};
use crate::rules::network;
use crate::runtime::keeper::transport::Keeper;
use crate::runtime::machine::Machine;
use crate::sys::stream::splice;
use crate::sys::wait::{self, locked};

const MOST_CONNECTIONS: usize = 256;
const MOST_RECORDS: usize = 100;
const HEAD_PATIENCE: Duration = Duration::from_secs(30);
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
const CLOSE_PATIENCE: Duration = Duration::from_secs(1);
const MOST_UNREAD: u64 = 16 << 20;

const TUNNEL_IS_OPEN: &[u8] = b"HTTP/1.1 200 Connection established\r\n\r\n";

/// Where a sandbox's connections may go, and by which way.
pub struct Routes {
    pub allowed: Vec<HostPattern>,
    /// The registries and model services that the user's own settings name.
    pub own_hosts: Vec<Destination>,
    pub company: CompanyProxies,
    /// For a sandbox that sends even its own loopback's traffic here, which then goes back in
    /// through its keeper.
    pub inside: Option<Arc<Keeper>>,
}

pub struct Proxy {
    machine: Arc<Machine>,
    run: Run,
    routes: Routes,
    resolver: Resolver,
    /// The destinations whose denial has been recorded.
    denied: Mutex<HashSet<String>>,
    /// The failures that have been logged.
    failed: Mutex<HashSet<String>>,
}

enum Refusal {
    Denied(Destination),
    /// With the cause.
    Unreachable(String),
}

impl Proxy {
    /// Serves `listener` in the background.
    pub fn serve(listener: TcpListener, machine: &Arc<Machine>, run: &Run, routes: Routes) {
        let proxy = Self {
            machine: Arc::clone(machine),
            run: run.clone(),
            routes,
            resolver: Resolver::of_the_system(),
            denied: Mutex::default(),
            failed: Mutex::default(),
        };
        wait::serve(
            MOST_CONNECTIONS,
            move || listener.accept(),
            move |(client, _)| {
                let _ = proxy.handle(&client);
                let _ = close_gently(&client);
            },
        );
    }

    fn handle(&self, mut client: &TcpStream) -> io::Result<()> {
        client.set_read_timeout(Some(HEAD_PATIENCE))?;
        let Some(request) = read_request(client) else {
            let body = "crew's proxy takes CONNECT, or a request with an http:// URL";
            return client.write_all(&response("400 Bad Request", body));
        };

        match self.connect(&request) {
            Ok((server, None)) => join(client, &server, &request),
            Ok((server, Some(company))) => self.join_through(company, client, &server, &request),
            Err(refusal) => client.write_all(&self.refuse(&request, refusal)),
        }
    }

    /// Returns a connection to the request's destination, or to the company's proxy that comes with
    /// it. A name is resolved only once it is allowed, since a DNS query is itself a way out.
    fn connect(
        &self,
        request: &ProxyRequest,
    ) -> Result<(TcpStream, Option<&CompanyProxy>), Refusal> {
        let destination = &request.destination;
        let added = self.machine.store.allowed_hosts(Some(&self.run.id));
        let mut allowed = self.routes.allowed.clone();
        allowed.extend(added.unwrap_or_default());

        let is_own = self.routes.own_hosts.contains(destination);
        let may_connect = |address: SocketAddr| {
            network::may_connect(&allowed, address)
                || (is_own && network::may_connect_to_own(destination, address.ip()))
        };
        let is_allowed = match destination.host {
            Host::Address(address) if is_own => may_connect((address, destination.port).into()),
            _ => is_own || network::is_listed(&allowed, destination),
        };
        if !is_allowed {
            let inside = self.connect_inside(destination);
            return Ok((
                inside.ok_or_else(|| Refusal::Denied(destination.clone()))?,
                None,
            ));
        }

        let company = self
            .routes
            .company
            .route(destination, request.plain.is_none());
        let server = match company {
            Some(company) => self.dial(&company.address, |_| true)?,
            None => self.dial(destination, may_connect)?,
        };
        Ok((server, company))
    }

    /// Connects to the very address that `may_connect` has checked.
    fn dial(
        &self,
        destination: &Destination,
        may_connect: impl Fn(SocketAddr) -> bool,
    ) -> Result<TcpStream, Refusal> {
        let addresses = self
            .resolver
            .addresses(&destination.host)
            .map_err(Refusal::Unreachable)?;
        let addresses = addresses
            .into_iter()
            .map(|address| SocketAddr::new(address, destination.port));

        let mut refusal = None;
        for address in addresses {
            if !may_connect(address) {
                refusal.get_or_insert(Refusal::Denied(network::destination_of(address)));
                continue;
            }
            match TcpStream::connect_timeout(&address, CONNECT_PATIENCE) {
                Ok(server) => {
                    self.resolver.prefer(&destination.host, address.ip());
                    return Ok(server);
                }
                Err(error) => {
                    refusal = Some(Refusal::Unreachable(format!(
                        "cannot connect to {destination}: {error}"
                    )));
                }
            }
        }
        Err(refusal.unwrap_or_else(|| Refusal::Denied(destination.clone())))
    }

    /// Connects to a loopback destination in the sandbox itself, if its traffic comes here.
    fn connect_inside(&self, destination: &Destination) -> Option<TcpStream> {
        let keeper = self.routes.inside.as_ref()?;
        if !destination.is_loopback() {
            return None;
        }
        keeper.connect(destination.port).ok()
    }

    /// Serves the request through `server`, which is a connection to the company's proxy.
    fn join_through(
        &self,
        company: &CompanyProxy,
        mut client: &TcpStream,
        mut server: &TcpStream,
        request: &ProxyRequest,
    ) -> io::Result<()> {
        let why = match &request.plain {
            None => match upstream::open_tunnel(server, company, &request.destination) {
                Ok(()) => return join(client, server, request),
                Err(why) => why,
            },
            Some(plain) => {
                let from_client = request.early_bytes.chain(client);
                match upstream::pass_request(server, company, plain, from_client) {
                    Ok(head) => {
                        return io::copy(&mut head.chain(&mut server), &mut client).map(drop);
                    }
                    Err(why) => why,
                }
            }
        };
        client.write_all(&self.refuse(request, Refusal::Unreachable(why)))
    }

    /// Returns the HTTP response for a refusal, and records it unless it is a repeat.
    fn refuse(&self, request: &ProxyRequest, refusal: Refusal) -> Vec<u8> {
        match refusal {
            Refusal::Unreachable(why) => {
                let failure = format!("crew's proxy cannot reach {}: {why}", request.destination);
                if is_new(&self.failed, &failure) {
                    tracing::warn!(ticket = %self.run.ticket.id, "{failure}");
                }
                response("502 Bad Gateway", &failure)
            }
            Refusal::Denied(destination) => {
                if is_new(&self.denied, &destination.to_string()) {
                    let event = Event::new(EventKind::Denied, destination.to_string());
                    let _ = self.machine.store.note(&self.run, &event);
                }
                let body = format!(
                    "crew's sandbox does not allow {destination}. \
                     A person can run `crew allow {destination}` on the host."
                );
                response("403 Forbidden", &body)
            }
        }
    }
}

/// Joins the client to `server`, which leads to the request's destination.
fn join(mut client: &TcpStream, mut server: &TcpStream, request: &ProxyRequest) -> io::Result<()> {
    match &request.plain {
        Some(plain) => server.write_all(&plain.head_for_server())?,
        None => client.write_all(TUNNEL_IS_OPEN)?,
    }
    server.write_all(&request.early_bytes)?;
    client.set_read_timeout(None)?;
    splice(client, server);
    Ok(())
}

/// Closing a connection with input unread resets it, and the client may then never see its answer.
fn close_gently(client: &TcpStream) -> io::Result<u64> {
    client.shutdown(Shutdown::Write)?;
    client.set_read_timeout(Some(CLOSE_PATIENCE))?;
    io::copy(&mut client.take(MOST_UNREAD), &mut io::sink())
}

/// Adds `record` to those that have been made, unless it is among them or they are too many.
fn is_new(made: &Mutex<HashSet<String>>, record: &str) -> bool {
    let mut made = locked(made);
    made.len() < MOST_RECORDS && made.insert(record.to_owned())
}

fn response(status: &str, body: &str) -> Vec<u8> {
    let length = body.len() + 1;
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {length}\r\n\
         Connection: close\r\n\r\n{body}\n"
    )
    .into_bytes()
}
