//! Carries connections from a port on one loopback to a port on another.

use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::error::{Context, Result};
use crate::sys::stream::splice;
use crate::sys::wait::{self, locked};

const MOST_CONNECTIONS: usize = 256;

/// A forwarded port, which is free again as soon as this is dropped.
pub struct Forward(Arc<Mutex<Option<TcpListener>>>);

pub fn listen_on_host(port: u16) -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .context(|| format!("cannot listen on port {port}"))
}

/// Connects to a port of the host's loopback, by IPv4 or else IPv6.
pub fn connect_on_host(port: u16) -> Result<TcpStream> {
    Ok(TcpStream::connect((Ipv4Addr::LOCALHOST, port))
        .or_else(|_| TcpStream::connect((std::net::Ipv6Addr::LOCALHOST, port)))?)
}

impl Forward {
    /// In the background, joins each connection to `listener` with one that `connect` opens.
    pub fn new(
        listener: TcpListener,
        connect: impl Fn() -> Result<TcpStream> + Send + Sync + 'static,
    ) -> Result<Self> {
        // A blocked accept could not be woken portably, and would keep the port.
        listener.set_nonblocking(true)?;

        let slot = Arc::new(Mutex::new(Some(listener)));
        let served = Arc::clone(&slot);
        let accept = move || {
            locked(&served)
                .as_ref()
                .ok_or(io::ErrorKind::NotConnected)?
                .accept()
        };

        wait::serve(MOST_CONNECTIONS, accept, move |(client, _)| {
            if let (Ok(()), Ok(server)) = (client.set_nonblocking(false), connect()) {
                splice(&client, &server);
            }
        });
        Ok(Self(slot))
    }
}

impl Drop for Forward {
    fn drop(&mut self) {
        locked(&self.0).take();
    }
}
