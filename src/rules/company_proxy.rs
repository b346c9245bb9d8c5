//! Decides which of a sandbox's connections go out through a company's proxy, from the variables
//! that the user's own tools read.

use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::model::host::{Destination, Host};
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;

/// The proxies that the user's shell names. The default has none.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CompanyProxies {
    for_tunnels: Option<CompanyProxy>,
    for_plain_requests: Option<CompanyProxy>,
    /// The entries of `NO_PROXY`.
    exceptions: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CompanyProxy {
    pub address: Destination,
    /// The user and the password, encoded for Basic authentication.
    pub credentials: Option<Secret>,
}

impl CompanyProxies {
    /// Fails if a variable names a proxy that crew cannot speak to.
    pub fn named_in(shell: &Variables) -> Result<Self> {
        let first_set = |names: &[&'static str]| {
            names
                .iter()
                .find_map(|name| Some((*name, shell.get(name)?)))
        };
        let proxy = |names: [&'static str; 2]| {
            first_set(&names)
                .or_else(|| first_set(&["all_proxy", "ALL_PROXY"]))
                .map(|(name, url)| CompanyProxy::parse(name, url))
                .transpose()
        };

        let for_tunnels = proxy(["https_proxy", "HTTPS_PROXY"])?;
        // A SOCKS `ALL_PROXY` often stands beside `HTTPS_PROXY`, and is no reason to do without
        // that.
        let for_plain_requests = proxy(["http_proxy", "HTTP_PROXY"])
            .or_else(|error| for_tunnels.clone().map(Some).ok_or(error))?;

        let (_, exceptions) = first_set(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
        let exceptions = exceptions
            .split([',', ' '])
            .filter(|entry| !entry.is_empty());
        Ok(Self {
            for_tunnels,
            for_plain_requests,
            exceptions: exceptions.map(str::to_lowercase).collect(),
        })
    }

    /// Takes the proxies that one tool's settings name, as these variables, if the shell has none.
    pub fn fall_back_on(&mut self, variables: &Variables) {
        if self.main().is_none()
            && let Ok(named) = Self::named_in(variables)
        {
            *self = named;
        }
    }

    /// The proxy that most connections go through.
    pub fn main(&self) -> Option<&CompanyProxy> {
        self.for_tunnels
            .as_ref()
            .or(self.for_plain_requests.as_ref())
    }

    /// Returns the proxy through which `destination` is reached, or `None` for a direct connection.
    pub fn route(&self, destination: &Destination, is_tunnel: bool) -> Option<&CompanyProxy> {
        let is_direct = destination.is_loopback()
            || self
                .exceptions
                .iter()
                .any(|entry| excepts(entry, destination));
        match (is_direct, is_tunnel) {
            (true, _) => None,
            (false, true) => self.for_tunnels.as_ref(),
            (false, false) => self.for_plain_requests.as_ref(),
        }
    }
}

impl CompanyProxy {
    /// Reads `[http://][user[:password]@]host[:port]`, which is the value of `variable`.
    fn parse(variable: &str, url: &str) -> Result<Self> {
        let url = url.trim();
        let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
        let (user, authority) = rest.rsplit_once('@').unwrap_or(("", rest));
        let address = Destination::parse(authority.trim_end_matches('/'), 80)
            .filter(|_| scheme.eq_ignore_ascii_case("http"));
        let Some(address) = address else {
            return Err(Error::new(format!(
                "{variable} is not an http:// proxy, so sandboxes connect without it"
            ))
            .hint("set HTTPS_PROXY to http://[user:password@]host:port"));
        };

        let credentials = (!user.is_empty()).then(|| {
            let mut pair: Vec<u8> = percent_decode_str(user).collect();
            if !user.contains(':') {
                pair.push(b':');
            }
            BASE64_STANDARD.encode(pair).into()
        });
        Ok(Self {
            address,
            credentials,
        })
    }
}

/// Whether an entry of `NO_PROXY` covers `destination`. An entry is `*`, a network, or a host with
/// its subdomains and perhaps a port.
fn excepts(entry: &str, destination: &Destination) -> bool {
    if let Ok(network) = entry.parse::<IpNet>() {
        let contains = |address: &IpAddr| network.contains(address);
        return matches!(&destination.host, Host::Address(address) if contains(address));
    }

    let Some(listed) = Destination::parse(entry.trim_start_matches(['*', '.']), destination.port)
    else {
        return entry == "*";
    };
    let is_subdomain = match (&destination.host, &listed.host) {
        (Host::Name(name), Host::Name(parent)) => name.ends_with(&format!(".{parent}")),
        _ => false,
    };
    listed.port == destination.port && (listed.host == destination.host || is_subdomain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(variables: &[(&str, &str)]) -> Result<CompanyProxies> {
        CompanyProxies::named_in(&Variables::default().with(variables.iter().copied()))
    }

    #[test]
    fn no_proxy_is_read_in_each_of_its_forms() {
        let exceptions = "corp.test, .dot.test *.star.test,port.test:8443,10.0.0.0/8,::2";
        let proxies = named(&[("HTTPS_PROXY", "p.test:3128"), ("no_proxy", exceptions)]).unwrap();
        let is_direct = |host| {
            let destination = Destination::parse(host, 443).unwrap();
            proxies.route(&destination, true).is_none()
        };

        let direct = "corp.test a.corp.test a.dot.test a.star.test port.test:8443 10.2.3.4 [::2]";
        for host in direct.split(' ').chain(["localhost:81"]) {
            assert!(is_direct(host), "{host}");
        }
        for host in ["badcorp.test", "port.test", "11.0.0.1"] {
            assert!(!is_direct(host), "{host}");
        }
    }

    #[test]
    fn a_password_is_decoded_and_may_hold_an_at_sign() {
        let proxies = named(&[("https_proxy", "http://CORP%5Cme:p@ss%21@p.test:8080/")]).unwrap();
        let proxy = proxies.main().unwrap();
        assert_eq!(proxy.address.to_string(), "p.test:8080");
        assert_eq!(
            proxy.credentials.as_ref().unwrap().expose(),
            BASE64_STANDARD.encode("CORP\\me:p@ss!")
        );
    }

    #[test]
    fn a_socks_proxy_is_refused_by_name_unless_another_serves() {
        let socks = ("ALL_PROXY", "socks5://me:hunter22@p.test:1080");
        let refusal = named(&[socks]).err().unwrap().to_line();
        assert!(refusal.contains("ALL_PROXY") && !refusal.contains("hunter22"));
        assert!(named(&[socks, ("HTTPS_PROXY", "http://p.test")]).is_ok());
    }
}
