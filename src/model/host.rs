//! Defines network destinations, and the allowlist entries that match them.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind, Result};

/// An entry without a port allows the web and nothing else on that host.
const WEB_PORTS: [u16; 2] = [80, 443];

/// A host name in lower case, or an address in its canonical form.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Host {
    Name(String),
    Address(IpAddr),
}

impl Host {
    fn parse(text: &str) -> Option<Self> {
        let unbracketed = text
            .strip_prefix('[')
            .and_then(|text| text.strip_suffix(']'))
            .unwrap_or(text);
        if let Ok(address) = unbracketed.parse::<IpAddr>() {
            return Some(Self::Address(address.to_canonical()));
        }

        let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
        let is_label = |label: &str| {
            !label.is_empty()
                && !label.starts_with('-')
                && label
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
        };
        (name.len() <= 253 && name.split('.').all(is_label)).then_some(Self::Name(name))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Address(IpAddr::V6(address)) => write!(f, "[{address}]"),
            Self::Address(address) => address.fmt(f),
        }
    }
}

fn host_and_port(text: &str) -> Option<(Host, Option<u16>)> {
    if let Some(host) = Host::parse(text) {
        return Some((host, None));
    }

    let (host, port) = text.rsplit_once(':')?;
    let host = Host::parse(host)?;
    let port = port.parse().ok().filter(|&port| port != 0)?;
    Some((host, Some(port)))
}

/// Where a connection is going.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Destination {
    pub host: Host,
    pub port: u16,
}

impl Destination {
    pub fn is_loopback(&self) -> bool {
        match &self.host {
            Host::Name(name) => name == "localhost",
            Host::Address(address) => address.is_loopback(),
        }
    }

    /// Where an `http`, `https` or `ssh` URL leads. A prefix such as cargo's `sparse+` is passed
    /// over.
    pub fn of_url(url: &str) -> Option<Self> {
        let (scheme, rest) = url.trim().split_once("://")?;
        let default_port = match scheme.to_lowercase() {
            scheme if scheme.ends_with("https") => 443,
            scheme if scheme.ends_with("http") => 80,
            scheme if scheme.ends_with("ssh") => 22,
            _ => return None,
        };
        let authority = rest.split(['/', '?', '#']).next()?;
        Self::parse(authority.rsplit('@').next()?, default_port)
    }

    /// Parses `host` or `host:port`.
    pub fn parse(authority: &str, default_port: u16) -> Option<Self> {
        host_and_port(authority).map(|(host, port)| Self {
            host,
            port: port.unwrap_or(default_port),
        })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// An allowlist entry: `host`, `*.suffix` or an address, each with an optional `:port`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HostPattern {
    host: Host,
    subdomains: bool,
    port: Option<u16>,
}

impl HostPattern {
    pub fn matches(&self, destination: &Destination) -> bool {
        let host_matches = match (&self.host, &destination.host) {
            (Host::Name(suffix), Host::Name(name)) if self.subdomains => name
                .strip_suffix(suffix)
                .is_some_and(|head| head.ends_with('.')),
            (listed, wanted) => listed == wanted,
        };
        let port_matches = match self.port {
            Some(port) => port == destination.port,
            None => WEB_PORTS.contains(&destination.port),
        };
        host_matches && port_matches
    }

    pub fn is_loopback(&self) -> bool {
        matches!(self.host, Host::Address(address) if address.is_loopback())
    }

    /// The one destination that this entry allows, if it names a host and a port.
    pub fn destination(&self) -> Option<Destination> {
        let port = self.port.filter(|_| !self.subdomains)?;
        let host = self.host.clone();
        Some(Destination { host, port })
    }

    /// Parses entries that are separated by commas or white space, with `#` comments.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        let uncommented = text
            .lines()
            .map(|line| line.split('#').next().unwrap_or_default());
        let entries =
            uncommented.flat_map(|line| line.split(|c: char| c == ',' || c.is_whitespace()));
        entries
            .filter(|entry| !entry.is_empty())
            .map(str::parse)
            .collect()
    }
}

impl FromStr for HostPattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let suffix = text.strip_prefix("*.");
        match host_and_port(suffix.unwrap_or(text)) {
            Some((host, port)) if suffix.is_none() || matches!(host, Host::Name(_)) => Ok(Self {
                host,
                subdomains: suffix.is_some(),
                port,
            }),
            _ => Err(
                Error::of(Kind::Usage, format!("{text:?} is not a host")).hint(
                    "write example.com, *.example.com or example.com:8443, with no scheme or path",
                ),
            ),
        }
    }
}

impl TryFrom<String> for HostPattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<HostPattern> for String {
    fn from(pattern: HostPattern) -> Self {
        pattern.to_string()
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.subdomains {
            f.write_str("*.")?;
        }
        write!(f, "{}", self.host)?;
        if let Some(port) = self.port {
            write!(f, ":{port}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(pattern: &str, authority: &str) -> bool {
        pattern
            .parse::<HostPattern>()
            .unwrap()
            .matches(&Destination::parse(authority, 443).unwrap())
    }

    #[test]
    fn a_suffix_matches_whole_labels_only() {
        assert!(allows("*.example.com", "a.b.Example.com."));
        assert!(!allows("*.example.com", "example.com"));
        assert!(!allows("*.example.com", "badexample.com"));
        assert!(!allows("example.com", "example.com.evil.test"));
    }

    #[test]
    fn an_entry_without_a_port_allows_the_web_only() {
        assert!(
            allows("example.com", "example.com:80") && !allows("example.com", "example.com:22")
        );
        assert!(
            allows("example.com:22", "example.com:22")
                && !allows("example.com:22", "example.com:443")
        );
    }

    #[test]
    fn an_address_has_one_spelling() {
        assert!(allows("127.0.0.1:81", "[::ffff:127.0.0.1]:81") && allows("::1", "[::1]:443"));
    }

    #[test]
    fn what_is_not_a_host_is_refused() {
        for text in [
            "",
            "*",
            "https://example.com",
            "a b",
            "a..b",
            "a:0",
            "a:99999",
            "*.10.0.0.1",
            "$(x)",
            "-x",
        ] {
            assert!(text.parse::<HostPattern>().is_err(), "{text}");
        }
    }

    #[test]
    fn any_destination_reads_back_and_only_its_own_domain_matches() {
        crate::sys::arbitrary::near(
            &[
                "a.example.com:443",
                "[::ffff:127.0.0.1]:80",
                "*.example.com",
            ],
            |text| {
                let _ = HostPattern::parse_list(text);
                let Some(destination) = Destination::parse(text, 443) else {
                    return;
                };
                assert_eq!(
                    Destination::parse(&destination.to_string(), 1).as_ref(),
                    Some(&destination)
                );
                let is_allowed = "*.example.com"
                    .parse::<HostPattern>()
                    .unwrap()
                    .matches(&destination);
                assert!(!is_allowed || destination.host.to_string().ends_with(".example.com"));
            },
        );
    }
}
