//! Lists a Swarm's nodes, and says which of them can take a job from this machine.

use serde_json::Value;

use super::cluster::Cluster;
use super::docker;
use crate::error::{Error, Result};
use crate::output::text;

pub struct Node {
    pub name: String,
    /// Where the other nodes reach it.
    pub(super) address: String,
    /// Why it takes no job, apart from `cluster.constraints`.
    pub obstacle: Option<String>,
}

impl Node {
    fn of(description: &Value) -> Self {
        let at = |pointer| {
            description
                .pointer(pointer)
                .and_then(Value::as_str)
                .unwrap_or_default()
        };
        let platform = [
            at("/Description/Platform/OS"),
            at("/Description/Platform/Architecture"),
        ];
        let own = ["linux", std::env::consts::ARCH];

        let obstacle = match (at("/Status/State"), at("/Spec/Availability")) {
            _ if platform != own => Some(format!(
                "it is {}, and this crew is for {}",
                platform.join("/"),
                own.join("/")
            )),
            ("ready", "active") => None,
            ("ready", availability) => Some(format!("its availability is {availability}")),
            (state, _) => Some(format!("it is {state}")),
        };

        // A manager may list itself as 0.0.0.0.
        let as_manager = at("/ManagerStatus/Addr").rsplit_once(':');
        let address = as_manager.map_or(at("/Status/Addr"), |(host, _)| host);
        Self {
            name: text::line(at("/Description/Hostname")),
            address: address.trim_matches(['[', ']']).into(),
            obstacle: obstacle.as_deref().map(text::line),
        }
    }
}

pub fn list(cluster: &Cluster) -> Result<Vec<Node>> {
    let ids = cluster.docker.command(&["node", "ls", "--quiet"]).text()?;
    let inspect = cluster
        .docker
        .command(&["node", "inspect", "--format={{json .}}"]);
    let described = docker::parse_lines(&inspect.args(ids.lines()).run()?)?;

    let mut nodes: Vec<_> = described.iter().map(Node::of).collect();
    nodes.sort_by_key(|node| (node.name.clone(), node.obstacle.is_some()));
    Ok(nodes)
}

/// The names of the nodes that can take a job.
pub fn usable(nodes: &[Node]) -> Vec<&str> {
    let usable = nodes.iter().filter(|node| node.obstacle.is_none());
    usable.map(|node| node.name.as_str()).collect()
}

/// Fails, with each node's obstacle, unless one of them can take a job.
pub fn require_usable(nodes: &[Node]) -> Result<()> {
    let describe = |node: &Node| Some(format!("{}: {}", node.name, node.obstacle.as_ref()?));
    match nodes.iter().map(describe).collect::<Option<Vec<_>>>() {
        None => Ok(()),
        Some(obstacles) => Err(Error::new(obstacles.join("; "))
            .within("no node can take a job")
            .hint("add one with the command that `docker swarm join-token worker` prints")),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn node(name: &str, architecture: &str, state: &str) -> Node {
        Node::of(&json!({
            "Spec": {"Availability": "active"},
            "Description": {"Hostname": name, "Platform": {"Architecture": architecture, "OS": "linux"}},
            "Status": {"State": state, "Addr": "0.0.0.0"},
            "ManagerStatus": {"Addr": "192.0.2.7:2377"},
        }))
    }

    #[test]
    fn a_node_of_another_architecture_is_refused_by_name() {
        let own = std::env::consts::ARCH;
        let mut nodes = vec![node("pi", "armv7l", "ready"), node("old", own, "down")];
        assert_eq!(
            require_usable(&nodes).unwrap_err().to_string(),
            format!(
                "no node can take a job: pi: it is linux/armv7l, and this crew is for \
                 linux/{own}; old: it is down"
            )
        );

        nodes.push(node("big", own, "ready"));
        require_usable(&nodes).unwrap();
        assert_eq!(nodes[2].address, "192.0.2.7");
    }
}
