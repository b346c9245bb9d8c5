//! The Swarm that `scripts/swarm-rig` has started around this process, and a world that uses it.

use std::process::Command;

use serde_json::json;

use super::World;

pub const WORKERS: [&str; 2] = ["worker-1", "worker-2"];

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set: use scripts/test-cluster"))
}

/// Runs one of the rig's own commands, and returns what it printed.
#[track_caller]
pub fn rig(arguments: &[&str]) -> String {
    let output = Command::new(variable("RIG"))
        .args(arguments)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).trim().into()
}

/// Runs docker on a machine. The words are split at spaces.
#[track_caller]
pub fn docker(machine: &str, line: &str) -> String {
    rig(&[vec!["docker", machine], line.split(' ').collect()].concat())
}

/// The bytes that this machine has sent to the others and received from them.
pub fn bytes_moved() -> u64 {
    let table = std::fs::read_to_string("/proc/self/net/dev").unwrap();
    let (_, counts) = table.split_once("eth0:").unwrap();
    let counts: Vec<u64> = counts
        .split_whitespace()
        .take(9)
        .map(|it| it.parse().unwrap())
        .collect();
    counts[0] + counts[8]
}

impl World {
    /// Has every model work on the rig. The image has no agent, so the stand-ins are mounted.
    pub fn use_rig(&mut self) {
        self.set_env("DOCKER_HOST", variable("DOCKER_HOST"));
        self.config["local"]["runner"] = "swarm".into();
        self.config["cluster"] = json!({"image": variable("RIG_IMAGE")});
        self.config["sandbox"]["mounts"] = json!([self.bin]);
        for (model, program) in [("claude", "agent-a"), ("codex", "agent-b")] {
            self.config["models"]["definitions"][model]["cmd"] = json!(self.bin.join(program));
        }
    }
}
