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
    /// Unset if the client asked for a tunnel, and so waits to be told that it is open.
    pub plain: Option<PlainRequest>,
    /// What the client has sent after the request's head.
    pub early_bytes: Vec<u8>,
}

/// A request for an `http://` URL.
#[derive(Debug, PartialEq)]
pub struct PlainRequest {
    pub method: String,
    authority: String,
    path: String,
    minor_version: u8,
    /// The lines of the headers that are passed on.
    headers: Vec<u8>,
    /// Unset unless the headers give the length beyond doubt.
    pub body_length: Option<u64>,
}

impl PlainRequest {
    pub fn head_for_server(&self) -> Vec<u8> {
        self.head(&self.path, "")
    }

    pub fn head_for_proxy(&self, added_headers: &str) -> Vec<u8> {
        self.head(
            &format!("http://{}{}", self.authority, self.path),
            added_headers,
        )
    }

    /// One request for each connection, and to the host that was checked, whatever the client's
    /// headers say.
    fn head(&self, target: &str, added_headers: &str) -> Vec<u8> {
        let start = format!(
            "{} {target} HTTP/1.{}\r\nHost: {}\r\nConnection: close\r\n{added_headers}",
            self.method, self.minor_version, self.authority
        );
        [start.as_bytes(), &self.headers, b"\r\n"].concat()
    }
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
            plain: None,
            early_bytes: rest.to_vec(),
        });
    }

    let url = target.strip_prefix("http://")?;
    let (authority, path) = url.split_at(url.find(['/', '?']).unwrap_or(url.len()));
    let slash = if path.starts_with('/') { "" } else { "/" };
    let headers = head
        .headers
        .iter()
        .filter(|header| !DROPPED_HEADERS.contains(&header.name.to_lowercase().as_str()))
        .flat_map(|header| [header.name.as_bytes(), b": ", header.value, b"\r\n"].concat())
        .collect();

    Some(ProxyRequest {
        destination: Destination::parse(authority, 80)?,
        plain: Some(PlainRequest {
            method: method.to_owned(),
            authority: authority.to_owned(),
            path: format!("{slash}{path}"),
            minor_version: head.version?,
            headers,
            body_length: body_length(head.headers),
        }),
        early_bytes: rest.to_vec(),
    })
}

fn body_length(headers: &[httparse::Header<'_>]) -> Option<u64> {
    let values_of = |name: &str| -> Vec<&[u8]> {
        let named = headers
            .iter()
            .filter(|header| header.name.eq_ignore_ascii_case(name));
        named.map(|header| header.value).collect()
    };
    if !values_of("transfer-encoding").is_empty() {
        return None;
    }

    match values_of("content-length")[..] {
        [] => Some(0),
        [digits] if digits.iter().all(u8::is_ascii_digit) => {
            str::from_utf8(digits).ok()?.parse().ok()
        }
        _ => None,
    }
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
            [
                request.plain.unwrap().head_for_server(),
                request.early_bytes
            ]
            .concat(),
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
                let Some(request) = read_request(text.as_bytes()) else {
                    return;
                };
                let Some(plain) = &request.plain else {
                    return;
                };
                let opening = String::from_utf8_lossy(&plain.head_for_server()).into_owned();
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
