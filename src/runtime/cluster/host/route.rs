//! Finds the relay from this machine, and finds it again after it has moved.

use std::net::TcpStream;
use std::sync::Mutex;
use std::time::Duration;

use crate::adapters::runner::swarm::{Cluster, relay};
use crate::error::Result;
use crate::runtime::cluster::relay::{Admitted, PairId};
use crate::sys::wait::locked;

/// Keeps forty links from asking the manager without a pause while the relay is away.
const FAILURE_PAUSE: Duration = Duration::from_secs(1);

pub struct RelayRoute {
    cluster: Cluster,
    known: Mutex<KnownRelay>,
}

#[derive(Clone)]
struct KnownRelay {
    address: (String, u16),
    key: Vec<u8>,
}

impl KnownRelay {
    fn ask_swarm(cluster: &Cluster) -> Result<Self> {
        Ok(Self {
            address: relay::locate(cluster)?,
            key: relay::key(cluster)?,
        })
    }
}

impl RelayRoute {
    /// Fails unless the relay lets this machine in now.
    pub fn find(cluster: &Cluster) -> Result<Self> {
        let known = KnownRelay::ask_swarm(cluster)?;
        Admitted::dial(&known.address, &PairId::default(), &known.key).map_err(|error| {
            error.hint("open that port to this machine, or set cluster.nodeAddresses")
        })?;
        Ok(Self {
            cluster: cluster.clone(),
            known: Mutex::new(known),
        })
    }

    pub fn address(&self) -> (String, u16) {
        locked(&self.known).address.clone()
    }

    /// The manager is asked only if the relay is not where it was, so a link outlives the manager.
    pub fn dial(&self, pair: &PairId) -> Option<TcpStream> {
        let KnownRelay { address, key } = locked(&self.known).clone();
        if let Ok(admitted) = Admitted::dial(&address, pair, &key) {
            return admitted.await_partner();
        }

        std::thread::sleep(FAILURE_PAUSE);
        *locked(&self.known) = KnownRelay::ask_swarm(&self.cluster).ok()?;
        None
    }
}
