//! Looks names up for the proxy. A large install opens hundreds of connections to one host at once,
//! and a resolver that is asked for each of them drops some.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::model::host::Host;
use crate::sys::wait::locked;

const ANSWER_LIFETIME: Duration = Duration::from_secs(60);

/// Long enough for those who waited for a failed lookup not to repeat it one after another.
const FAILURE_LIFETIME: Duration = Duration::from_secs(2);

const PAUSES_BETWEEN_TRIES: [Duration; 2] =
    [Duration::from_millis(200), Duration::from_millis(800)];

/// A `*.suffix` entry lets an agent ask for any number of names.
const MOST_NAMES: usize = 1024;

type Lookup = Box<dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync>;

pub struct Resolver {
    lookup: Lookup,
    /// A name's own lock is held during its lookup, so that one lookup serves all who wait.
    names: Mutex<HashMap<String, Arc<Mutex<Option<KnownAnswer>>>>>,
}

struct KnownAnswer {
    addresses: Result<Vec<IpAddr>, String>,
    expires_at: Instant,
}

impl Resolver {
    pub fn of_the_system() -> Self {
        Self::with(Box::new(|name| {
            let addresses = (name, 0).to_socket_addrs()?;
            Ok(addresses.map(|address| address.ip()).collect())
        }))
    }

    fn with(lookup: Lookup) -> Self {
        Self {
            lookup,
            names: Mutex::default(),
        }
    }

    /// Returns the host's addresses, the most promising first. If a name that was known can no
    /// longer be looked up, its last addresses serve.
    pub fn addresses(&self, host: &Host) -> Result<Vec<IpAddr>, String> {
        let name = match host {
            Host::Address(address) => return Ok(vec![*address]),
            Host::Name(name) => name,
        };
        let entry = self.entry(name);
        let mut known = locked(&entry);
        if let Some(known) = known
            .as_ref()
            .filter(|known| Instant::now() < known.expires_at)
        {
            return known.addresses.clone();
        }

        let last = known.take().and_then(|known| known.addresses.ok());
        let addresses = self.look_up(name).or_else(|why| last.ok_or(why));
        let lifetime = if addresses.is_ok() {
            ANSWER_LIFETIME
        } else {
            FAILURE_LIFETIME
        };
        *known = Some(KnownAnswer {
            addresses: addresses.clone(),
            expires_at: Instant::now() + lifetime,
        });
        addresses
    }

    /// Puts an address that answered first, so that one which times out does so only once.
    pub fn prefer(&self, host: &Host, address: IpAddr) {
        if let Host::Name(name) = host
            && let Some(known) = &mut *locked(&self.entry(name))
            && let Ok(addresses) = &mut known.addresses
        {
            addresses.sort_by_key(|other| *other != address);
        }
    }

    fn entry(&self, name: &str) -> Arc<Mutex<Option<KnownAnswer>>> {
        let mut names = locked(&self.names);
        if names.len() > MOST_NAMES {
            names.clear();
        }
        Arc::clone(names.entry(name.to_owned()).or_default())
    }

    fn look_up(&self, name: &str) -> Result<Vec<IpAddr>, String> {
        for pause in PAUSES_BETWEEN_TRIES {
            match (self.lookup)(name) {
                Ok(addresses) => return Ok(addresses),
                Err(_) => std::thread::sleep(pause),
            }
        }
        (self.lookup)(name).map_err(|error| format!("cannot look up {name}: {error}"))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    const FIRST: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(203, 0, 113, 1));
    const SECOND: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(203, 0, 113, 2));

    /// A resolver that answers only its `nth` lookup, with the count of its lookups.
    fn answering(nth: usize) -> (Resolver, Arc<AtomicUsize>) {
        let lookups = Arc::new(AtomicUsize::new(0));
        let counted = Arc::clone(&lookups);
        let resolver = Resolver::with(Box::new(move |_| {
            if counted.fetch_add(1, Ordering::SeqCst) + 1 == nth {
                Ok(vec![FIRST, SECOND])
            } else {
                Err(io::Error::other("try again"))
            }
        }));
        (resolver, lookups)
    }

    fn host() -> Host {
        Host::Name("registry.test".into())
    }

    #[test]
    fn a_crowd_of_connections_shares_one_lookup_and_its_retry() {
        let (resolver, lookups) = answering(2);
        std::thread::scope(|scope| {
            for _ in 0..50 {
                scope.spawn(|| assert_eq!(resolver.addresses(&host()), Ok(vec![FIRST, SECOND])));
            }
        });
        assert_eq!(lookups.load(Ordering::SeqCst), 2);
    }

    #[test]
    fn the_last_answer_serves_in_an_outage_with_the_address_that_worked_first() {
        let (resolver, lookups) = answering(1);
        resolver.addresses(&host()).unwrap();
        resolver.prefer(&host(), SECOND);
        locked(&resolver.entry("registry.test"))
            .as_mut()
            .unwrap()
            .expires_at = Instant::now();

        assert_eq!(resolver.addresses(&host()), Ok(vec![SECOND, FIRST]));
        assert_eq!(lookups.load(Ordering::SeqCst), 4);
    }
}
