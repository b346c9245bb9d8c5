//! Sets a Docker Swarm up for crew's jobs, and undoes that.

use std::time::Duration;

use crate::adapters::runner::swarm::nodes::Node;
use crate::adapters::runner::swarm::{Cluster, setup};
use crate::config::Config;
use crate::error::Result;
use crate::runtime::cluster::host::RelayRoute;
use crate::sys::paths::StateDir;
use crate::sys::wait;

/// Swarm calls the relay running a moment before it listens.
const RELAY_PATIENCE: Duration = Duration::from_secs(10);

pub struct ReadyCluster {
    pub nodes: Vec<Node>,
    /// The host and the port at which this machine has reached the relay.
    pub relay: (String, u16),
}

pub fn init(config: &Config) -> Result<ReadyCluster> {
    let cluster = Cluster::new(&config.cluster.settings);
    let nodes = setup::init(&cluster, &StateDir::find()?)?;

    let route = wait::for_success(RELAY_PATIENCE, || RelayRoute::find(&cluster))?;
    Ok(ReadyCluster {
        nodes,
        relay: route.address(),
    })
}

/// What is left on the nodes after [`remove`].
pub struct Remains {
    /// The name of the volume, which Swarm cannot remove.
    pub volume: String,
    /// The label of any container that an old version of Docker has left.
    pub label: String,
    /// The nodes on which it could not be emptied.
    pub full_on: Vec<String>,
}

pub fn remove(config: &Config, force: bool) -> Result<Remains> {
    let cluster = Cluster::new(&config.cluster.settings);
    Ok(Remains {
        full_on: setup::remove(&cluster, force)?,
        volume: cluster.volume(),
        label: cluster.label(),
    })
}
