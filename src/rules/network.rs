//! Decides which connections the proxy lets out of a sandbox.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::model::host::{Destination, Host, HostPattern};

const AWS_METADATA: Ipv6Addr = Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254);
const ALIBABA_METADATA: Ipv4Addr = Ipv4Addr::new(100, 100, 100, 200);

pub fn is_listed(allowed: &[HostPattern], destination: &Destination) -> bool {
    allowed.iter().any(|pattern| pattern.matches(destination))
}

/// Whether an address that a listed name resolved to may be connected to. Whoever runs a name's DNS
/// can point it anywhere, so an address that is not public has to be listed itself.
pub fn may_connect(allowed: &[HostPattern], address: SocketAddr) -> bool {
    is_public(address.ip()) || is_listed(allowed, &destination_of(address))
}

/// Whether an address may be connected to for a host that the user's own settings name. A company's
/// registry or gateway is usually on its private network, but no such host is a cloud's metadata
/// service, and only one that is called so is on this machine.
pub fn may_connect_to_own(destination: &Destination, address: IpAddr) -> bool {
    let is_on_a_private_network = match address.to_canonical() {
        IpAddr::V4(address) => address.is_private() || is_used_by_vpns(address),
        IpAddr::V6(address) => address.is_unique_local() && address != AWS_METADATA,
    };
    is_public(address)
        || is_on_a_private_network
        || (address.is_loopback() && destination.is_loopback())
}

fn is_used_by_vpns(address: Ipv4Addr) -> bool {
    matches!(address.octets(), [100, 64..=127, ..] | [198, 18..=19, ..])
        && address != ALIBABA_METADATA
}

pub fn destination_of(address: SocketAddr) -> Destination {
    Destination {
        host: Host::Address(address.ip().to_canonical()),
        port: address.port(),
    }
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    // In order: "this network"; carrier NAT, which Tailscale uses; protocol assignments;
    // benchmarking; multicast and above.
    let is_special = matches!(
        address.octets(),
        [0, ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18..=19, ..] | [224..=255, ..]
    );
    !(is_special || address.is_loopback() || address.is_private() || address.is_link_local())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let embedded =
        |high: u16, low: u16| is_public_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        // NAT64 and 6to4 carry an IPv4 address; Teredo hides one.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => embedded(high, low),
        [0x2001, 0, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(address: &str) -> SocketAddr {
        SocketAddr::new(address.parse().unwrap(), 443)
    }

    #[test]
    fn an_inner_address_is_refused_in_every_spelling() {
        let inner = "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.1.1 \
            100.100.1.1 224.0.0.1 \
            ::1 :: fe80::1 fd00::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:7f00:1::";
        for address in inner.split_whitespace() {
            assert!(!may_connect(&[], at(address)), "{address}");
        }
    }

    #[test]
    fn a_host_of_the_users_own_may_be_private_but_not_this_machine_or_a_metadata_service() {
        let allows = |host, address| {
            may_connect_to_own(&Destination::parse(host, 443).unwrap(), at(address).ip())
        };
        for address in ["10.1.2.3", "100.64.0.9", "fd12::1", "203.0.113.7"] {
            assert!(allows("npm.corp.test", address), "{address}");
        }
        for address in [
            "127.0.0.1",
            "::1",
            "0.0.0.0",
            "169.254.1.1",
            "fd00:ec2::254",
        ] {
            assert!(!allows("npm.corp.test", address), "{address}");
        }
        assert!(allows("localhost", "127.0.0.1"));
    }

    #[test]
    fn a_public_or_literally_listed_address_is_allowed() {
        assert!(may_connect(&[], at("203.0.113.7")) && may_connect(&[], at("2001:db8::7")));
        assert!(may_connect(&["10.1.2.3".parse().unwrap()], at("10.1.2.3")));
    }
}
