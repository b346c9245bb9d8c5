//! Removes jobs together with their containers.
//!
//! Before Docker 23.0.2, removing a job leaves its tasks as they are, running or not (moby#44312).
//! So a job is first changed to one that has no task. That takes every task of a global job, but
//! only those of any other that Swarm believes to be under way.

use std::time::Duration;

use super::docker::{Docker, Object, SwarmTask, unless_absent};
use crate::error::Result;
use crate::sys::wait;

/// How long Swarm has to notice the change. It does not have to reach the nodes.
const PATIENCE: Duration = Duration::from_secs(3);

/// Removes a launch's job.
pub(super) fn remove_job(docker: &Docker, name: &str) -> Result<()> {
    let change = ["service", "scale", "--detach", &format!("{name}=0")];
    remove_after(docker, name, &change, SwarmTask::is_under_way)
}

pub(super) fn remove_global_job(docker: &Docker, name: &str) -> Result<()> {
    let nowhere = "--constraint-add=node.id==none";
    let change = ["service", "update", "--detach", nowhere, name];
    remove_after(docker, name, &change, |_| true)
}

fn remove_after(
    docker: &Docker,
    name: &str,
    change: &[&str],
    is_taken: fn(&SwarmTask) -> bool,
) -> Result<()> {
    if unless_absent(docker.command(change).output()?)?.is_none() {
        return Ok(());
    }

    let is_pending = |task: &SwarmTask| is_taken(task) && !task.is_to_be_removed();
    wait::until(PATIENCE, || {
        let tasks = docker.tasks(name).unwrap_or_default();
        !tasks.iter().flatten().any(is_pending)
    });
    docker.remove(Object::Service, &[name])
}
