//! Connects this process's input and output to a host through the run's proxy. That is what ssh,
//! which knows nothing of HTTP proxies, wants of a `ProxyCommand`.

use std::io::{self, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};

use super::upstream;
use crate::adapters::runner::proxy_variables::PORT_VARIABLE;
use crate::error::{Context, Error, Result};
use crate::model::host::Destination;
use crate::sys::stream::pump;

/// Runs inside a sandbox, until the host closes the connection.
pub fn run(host: &str, port: u16) -> Result<()> {
    let destination = Destination::parse(host, port)
        .ok_or_else(|| Error::new(format!("{host:?} is not a host")))?;
    // As for HTTP, the sandbox's own loopback is reached directly unless the variable is empty.
    let is_direct =
        destination.is_loopback() && std::env::var("NO_PROXY").is_ok_and(|hosts| !hosts.is_empty());
    let server = match is_direct {
        true => TcpStream::connect((host, port))?,
        false => through_proxy(&destination)?,
    };

    let mut to_host = server.try_clone()?;
    std::thread::spawn(move || {
        pump(io::stdin(), |bytes| _ = to_host.write_all(bytes));
        let _ = to_host.shutdown(Shutdown::Write);
    });
    let mut stdout = io::stdout();
    pump(&server, |bytes| {
        _ = stdout.write_all(bytes).and_then(|()| stdout.flush())
    });
    Ok(())
}

fn through_proxy(destination: &Destination) -> Result<TcpStream> {
    let proxy_port: u16 = std::env::var(PORT_VARIABLE)
        .context(|| format!("cannot read {PORT_VARIABLE}"))?
        .parse()?;
    let mut proxy = TcpStream::connect((Ipv4Addr::LOCALHOST, proxy_port))
        .context(|| "cannot reach crew's proxy".into())?;
    proxy.write_all(format!("CONNECT {destination} HTTP/1.1\r\n\r\n").as_bytes())?;
    if upstream::status(&upstream::read_head(&proxy)?) != Some(200) {
        return Err(Error::new(io::read_to_string(&proxy)?.trim()));
    }
    Ok(proxy)
}
