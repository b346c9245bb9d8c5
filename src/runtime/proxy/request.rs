//! Reads the request with which a client opens a connection to the proxy.

use std::io::Read;

use crate::model::host::Destination;

const LARGEST_HEAD: usize = 32 << 10;

/// The client's headers that are not passed on.
const DROPPED_HEADERS: [&str; 5] = [
    "host",
    "connection",
    "keep-alive",
    "proxy-connection",
    "proxy-authorization",
];

#[derive(Debug, PartialEq)]
pub struct ProxyRequest {
    pub destination: Destination,
    /// Whether the client asked for a tunnel, and so waits to be told that it is open.
    pub is_tunnel: bool,
    /// The bytes to send to the destination first.
    pub opening: Vec<u8>,
}

/// Returns `None` for a request that is malformed, cut short or too large.
pub fn read_request(mut client: impl Read) -> Option<ProxyRequest> {
    let mut bytes = Vec::new();
    let mut chunk = [0; 2048];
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

fn interpret(head: &httparse::Request<'_, '_>, rest: &[u8]) -> Option<ProxyRequest> {
    let method = head.method?;
    let target = head.path?;
    if method == "CONNECT" {
        return Some(ProxyRequest {
            destination: Destination::parse(target, 443)?,
            is_tunnel: true,
            opening: rest.to_vec(),
        });
    }

    let url = target.strip_prefix("http://")?;
    let (authority, path) = url.split_at(url.find(['/', '?']).unwrap_or(url.len()));
    let slash = if path.starts_with('/') { "" } else { "/" };

    // One request for each connection, and to the host that was checked, whatever the client's
    // headers say.
    let mut opening = format!(
        "{method} {slash}{path} HTTP/1.{}\r\nHost: {authority}\r\nConnection: close\r\n",
        head.version?
    )
    .into_bytes();
    for header in head.headers.iter() {
        if DROPPED_HEADERS.contains(&header.name.to_lowercase().as_str()) {
            continue;
        }
        opening.extend_from_slice(header.name.as_bytes());
        opening.extend_from_slice(b": ");
        opening.extend_from_slice(header.value);
        opening.extend_from_slice(b"\r\n");
    }
    opening.extend_from_slice(b"\r\n");
    opening.extend_from_slice(rest);

    Some(ProxyRequest {
        destination: Destination::parse(authority, 80)?,
        is_tunnel: false,
        opening,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io;

    #[test]
    fn a_plain_request_goes_to_the_host_in_its_url() {
        let request = read_request(
            &b"POST http://a.test?q HTTP/1.1\r\nHost: b.test\r\n\
               Proxy-Connection: x\r\nA: b\r\n\r\nbody"[..],
        )
        .unwrap();
        assert_eq!(request.destination.to_string(), "a.test:80");
        assert_eq!(
            request.opening,
            b"POST /?q HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\nA: b\r\n\r\nbody"
        );
    }

    #[test]
    fn a_request_that_hides_its_host_is_refused() {
        for line in [
            "GET / HTTP/1.1",
            "GET http://a.test@b.test/ HTTP/1.1",
            "CONNECT a.test:0 HTTP/1.1",
            "CONNECT a.test/x HTTP/1.1",
        ] {
            assert_eq!(
                read_request(format!("{line}\r\n\r\n").as_bytes()),
                None,
                "{line}"
            );
        }
        assert_eq!(read_request(io::repeat(b'A')), None);
    }

    #[test]
    fn any_request_that_is_passed_on_names_its_destination() {
        crate::sys::arbitrary::near(
            &[
                "GET http://a.test:81/x HTTP/1.1\r\nHost: b.test\r\n\r\n",
                "CONNECT a.test:443 HTTP/1.1\r\n\r\n",
            ],
            |text| {
                let Some(request) =
                    read_request(text.as_bytes()).filter(|request| !request.is_tunnel)
                else {
                    return;
                };
                let opening = String::from_utf8_lossy(&request.opening);
                let host = opening
                    .lines()
                    .nth(1)
                    .and_then(|line| line.strip_prefix("Host: "))
                    .unwrap();
                assert_eq!(Destination::parse(host, 80), Some(request.destination));
            },
        );
    }
}
