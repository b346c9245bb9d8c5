//! Puts on a Swarm what crew's jobs need, and takes it all off again. Both are safe to repeat.

use std::time::Duration;

use serde_json::Value;

use super::bundle::BinaryBundle;
use super::cluster::{Cluster, Purpose, VOLUME_PATH};
use super::docker::{Object, TaskStage};
use super::removal::{remove_global_job, remove_job};
use super::{nodes, relay};
use crate::error::{Error, Result};
use crate::output::progress::Progress;
use crate::output::text;
use crate::sys::paths::StateDir;
use crate::sys::wait;

const REMOVAL_PATIENCE: Duration = Duration::from_secs(60);

/// Returns each node with the reason why it takes no job, if there is one.
pub fn init(cluster: &Cluster, state: &StateDir) -> Result<Vec<nodes::Node>> {
    super::require_linux()?;
    cluster.docker.require_manager()?;
    let mut nodes = nodes::list(cluster)?;
    nodes::require_usable(&nodes)?;

    ensure_network(cluster, &cluster.inner_network(), true)?;
    ensure_network(cluster, &cluster.outer_network(), false)?;

    let bundle = BinaryBundle::of_this_program()?;
    let progress = Progress::start("cluster", "sending crew's binary to the nodes");
    bundle.reinstall(cluster, state)?;
    bundle.await_nodes(cluster, &mut nodes)?;
    drop(progress);
    if let Err(error) = nodes::require_usable(&nodes) {
        return Err(image_error(cluster, &error, bundle.last_words(cluster)));
    }

    let _progress = Progress::start("cluster", "starting the relay");
    relay::ensure(cluster, &bundle)?;
    relay::await_running(cluster)?;
    bundle.remove_others(cluster)?;
    Ok(nodes)
}

fn image_error(cluster: &Cluster, error: &Error, last_words: Option<String>) -> Error {
    let said = last_words
        .map(|words| format!(" ({words})"))
        .unwrap_or_default();
    Error::new(format!("{error}{said}")).hint(format!(
        "each node must have, or be able to pull, the image {}, with sh, tar and gzip in it",
        cluster.settings.image
    ))
}

fn ensure_network(cluster: &Cluster, name: &str, is_internal: bool) -> Result<()> {
    let Some(network) = cluster.docker.inspect::<Value>(Object::Network, name)? else {
        let create = cluster
            .docker
            .command(&["network", "create", "--driver=overlay"]);
        let create = create.args(is_internal.then_some("--internal"));
        return create
            .args(cluster.label_options(Purpose::Relay))
            .arg(name)
            .run()
            .map(drop);
    };

    if network["Driver"] != "overlay" || network["Internal"] != is_internal {
        return Err(
            Error::new(format!("there is a network {name} that crew did not make"))
                .hint("remove it, or choose another cluster.name"),
        );
    }
    Ok(())
}

/// Removes crew's services, secrets, configs and networks, and empties its volume on each node.
/// Returns the nodes on which that could not be done. Without `force` it refuses to end a job.
pub fn remove(cluster: &Cluster, force: bool) -> Result<Vec<String>> {
    let docker = &cluster.docker;
    docker.require_manager()?;

    let label = cluster.label();
    let jobs = docker.names(Object::Service, &[&label, Purpose::Job.label()])?;
    if !jobs.is_empty() && !force {
        let message = format!(
            "the cluster has {}: {}",
            text::count(jobs.len(), "job"),
            text::list(&jobs)
        );
        return Err(Error::new(message).hint(
            "stop their runs with `crew interrupt`, or pass --force and lose their last edits",
        ));
    }

    let _progress = Progress::start("cluster", "removing crew from the nodes");
    for job in &jobs {
        remove_job(docker, job)?;
    }
    for installer in docker.names(Object::Service, &[&label, Purpose::Binary.label()])? {
        remove_global_job(docker, &installer)?;
    }
    docker.remove(Object::Service, &docker.names(Object::Service, &[&label])?)?;

    let was_set_up = docker
        .inspect::<Value>(Object::Network, &cluster.inner_network())?
        .is_some();
    let not_emptied = if was_set_up {
        empty_volumes(cluster)?
    } else {
        Vec::new()
    };

    // Each of these stays in use until the last task that has it has ended.
    for object in [Object::Secret, Object::Config, Object::Network] {
        let remove = || docker.remove(object, &docker.names(object, &[&label])?);
        wait::for_success(REMOVAL_PATIENCE, remove)?;
    }
    Ok(not_emptied)
}

/// Swarm cannot remove a node's volume, but a job there can empty it.
fn empty_volumes(cluster: &Cluster) -> Result<Vec<String>> {
    let name = cluster.name("empty");
    let mut options = Vec::from(cluster.isolation_options());
    options.extend(["--mode=global-job", "--user=0", "--restart-condition=none"].map(String::from));
    let script = format!("rm -rf {VOLUME_PATH}/bin {VOLUME_PATH}/objects");
    cluster
        .create_service(&name, Purpose::Binary, options, &script)
        .run()?;

    let tasks = cluster
        .docker
        .await_global_job(&name, &nodes::usable(&nodes::list(cluster)?))?;
    remove_global_job(&cluster.docker, &name)?;

    let failed = tasks
        .into_iter()
        .filter(|task| task.stage() != TaskStage::Complete);
    Ok(failed.map(|task| task.node).collect())
}
