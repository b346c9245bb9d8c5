//! Speaks to a company's proxy on behalf of a sandbox, which never sees its credentials.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::request::PlainRequest;
use crate::model::host::Destination;
use crate::rules::company_proxy::CompanyProxy;

const LARGEST_HEAD: usize = 32 << 10;
const ANSWER_PATIENCE: Duration = Duration::from_secs(60);

/// Has the proxy at the other end of `server` join it to `destination`. An error is the cause.
pub fn open_tunnel(
    mut server: &TcpStream,
    proxy: &CompanyProxy,
    destination: &Destination,
) -> Result<(), String> {
    let request = format!(
        "CONNECT {destination} HTTP/1.1\r\nHost: {destination}\r\n{}\r\n",
        authorization(proxy)
    );
    let answer = server
        .set_read_timeout(Some(ANSWER_PATIENCE))
        .and_then(|()| server.write_all(request.as_bytes()))
        .and_then(|()| read_head(server))
        .and_then(|head| server.set_read_timeout(None).map(|()| head));

    match answer.map(|head| status(&head)) {
        Ok(Some(200..300)) => Ok(()),
        Ok(Some(status)) => Err(refusal(proxy, status)),
        Ok(None) => Err(format!("the proxy {} does not speak HTTP", proxy.address)),
        Err(error) => Err(format!(
            "the proxy {} gave no answer: {error}",
            proxy.address
        )),
    }
}

/// Passes on one request, and returns the head of the answer. Nothing that the client sends after
/// its body is passed on, since the proxy would take it for a request to any host.
pub fn pass_request(
    mut server: &TcpStream,
    proxy: &CompanyProxy,
    request: &PlainRequest,
    from_client: impl Read,
) -> Result<Vec<u8>, String> {
    let Some(length) = request.body_length else {
        return Err("a plain http request through a company's proxy needs a Content-Length".into());
    };
    // The answer to this method is the request itself, with the credentials in it.
    if request.method.eq_ignore_ascii_case("TRACE") {
        return Err("TRACE is not passed to a company's proxy".into());
    }

    let head = server
        .write_all(&request.head_for_proxy(&authorization(proxy)))
        .and_then(|()| std::io::copy(&mut from_client.take(length), &mut server))
        .and_then(|_| read_head(server))
        .map_err(|error| format!("the proxy {} gave no answer: {error}", proxy.address))?;
    match status(&head) {
        Some(407) => Err(refusal(proxy, 407)),
        _ => Ok(head),
    }
}

fn authorization(proxy: &CompanyProxy) -> String {
    proxy
        .credentials
        .as_ref()
        .map(|pair| format!("Proxy-Authorization: Basic {}\r\n", pair.expose()))
        .unwrap_or_default()
}

/// Reads byte by byte, so that what follows the head stays in the stream.
pub fn read_head(mut server: &TcpStream) -> std::io::Result<Vec<u8>> {
    let mut head = Vec::new();
    let mut byte = [0];
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") && head.len() < LARGEST_HEAD {
        server.read_exact(&mut byte)?;
        head.extend(byte);
    }
    Ok(head)
}

pub fn status(head: &[u8]) -> Option<u16> {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(head).ok()?;
    response.code
}

fn refusal(proxy: &CompanyProxy, status: u16) -> String {
    let address = &proxy.address;
    match (status, &proxy.credentials) {
        (407, None) => format!(
            "the proxy {address} wants a login; set HTTPS_PROXY to http://USER:PASSWORD@{address}"
        ),
        (407, Some(_)) => format!(
            "the proxy {address} refused the login in your proxy variable, \
             or does not take Basic authentication"
        ),
        _ => format!("the proxy {address} answered with status {status}"),
    }
}
