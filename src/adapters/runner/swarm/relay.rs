//! Keeps the relay's service on the Swarm, and finds where this machine reaches it.

use std::time::{Duration, Instant};

use aws_lc_rs::{digest, rand};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::bundle::{BinaryBundle, RUN_WHEN_UNPACKED};
use super::cluster::{Cluster, Purpose};
use super::docker::{Object, SwarmTask, TaskStage};
use super::nodes;
use crate::error::{Error, Kind, Result};
use crate::sys::{hex, shutdown};

/// The relay's port for jobs, which is not published.
pub const JOB_PORT: u16 = 7000;

/// The relay's port for hosts, which is published as `cluster.relayPort`.
pub const HOST_PORT: u16 = 7001;

const KEY_PATH: &str = "/crew-relay-key";
const START_PATIENCE: Duration = Duration::from_secs(90);

/// The label that holds a hash of the options with which the relay was made.
const FORM_LABEL: &str = "dev.crew.form";

/// The name of the relay's service, which is also its host name to the jobs.
pub fn name(cluster: &Cluster) -> String {
    cluster.name("relay")
}

fn key_name(cluster: &Cluster) -> String {
    cluster.name("relay-key")
}

fn not_set_up() -> Error {
    Error::new("the Swarm has no relay of crew's").hint("run `crew cluster init`")
}

/// Fails unless the Swarm answers, and has been set up.
pub(super) fn require(cluster: &Cluster) -> Result<()> {
    match cluster.docker.tasks(&name(cluster)) {
        Ok(tasks) => tasks.map(drop).ok_or_else(not_set_up),
        Err(error) => cluster.docker.require_manager().and(Err(error)),
    }
}

/// Returns the key that lets a host use the relay. It is in a config, which whoever may use the
/// Swarm's manager can read, and no job can.
pub fn key(cluster: &Cluster) -> Result<Vec<u8>> {
    let config: Option<Value> = cluster.docker.inspect(Object::Config, &key_name(cluster))?;
    let config = config.ok_or_else(not_set_up)?;
    Ok(BASE64_STANDARD.decode(config["Spec"]["Data"].as_str().unwrap_or_default())?)
}

/// Returns the host and the port at which this machine reaches the relay, which moves if its node
/// goes.
pub fn locate(cluster: &Cluster) -> Result<(String, u16)> {
    let settings = &cluster.settings;
    let tasks = cluster
        .docker
        .tasks(&name(cluster))?
        .ok_or_else(not_set_up)?;
    let Some(task) = tasks.iter().find(|task| task.stage() == TaskStage::Running) else {
        let reason = tasks.iter().find_map(SwarmTask::reason);
        let error = Error::of(
            Kind::Unavailable,
            reason.unwrap_or_else(|| "it is starting".into()),
        );
        return Err(error.within("the relay is not running"));
    };

    let host = match settings.node_addresses.get(&task.node) {
        Some(host) => Some(host.clone()),
        None => nodes::list(cluster)?
            .into_iter()
            .find(|node| node.name == task.node)
            .map(|node| node.address),
    };
    let unlisted = || Error::of(Kind::Unavailable, "the relay's node has left the Swarm");
    // Whoever last ran `crew cluster init` chose the port.
    let port = task.published_port().unwrap_or(settings.relay_port);
    Ok((host.ok_or_else(unlisted)?, port))
}

/// Makes the relay, or makes it anew if it differs from what the settings and the bundle call for.
/// The links of live runs come back by themselves. Returns whether anything was done.
pub(super) fn ensure(cluster: &Cluster, bundle: &BinaryBundle) -> Result<bool> {
    ensure_key(cluster)?;

    let settings = &cluster.settings;
    let form = format!(
        "{:?}",
        (
            bundle.folder(),
            &settings.image,
            &settings.constraints,
            settings.relay_port
        )
    );
    let form = hex::encode(&digest::digest(&digest::SHA256, form.as_bytes()).as_ref()[..8]);
    let name = name(cluster);
    let service: Option<Value> = cluster.docker.inspect(Object::Service, &name)?;
    if service.is_some_and(|service| service["Spec"]["Labels"][FORM_LABEL] == *form) {
        return Ok(false);
    }

    let options = [
        format!("--label={FORM_LABEL}={form}"),
        format!("--network={}", cluster.inner_network()),
        format!("--network={}", cluster.outer_network()),
        format!(
            "--publish=mode=host,published={},target={HOST_PORT}",
            settings.relay_port
        ),
        format!("--config=source={},target={KEY_PATH}", key_name(cluster)),
        // It is on both networks, and must not be a router between them.
        "--sysctl=net.ipv4.ip_forward=0".into(),
        format!("--user={}", Cluster::AGENT_ID),
        "--read-only".into(),
        "--limit-memory=512m".into(),
        "--restart-delay=1s".into(),
    ];
    cluster.docker.remove(Object::Service, &[&name])?;
    cluster
        .create_service(&name, Purpose::Relay, options, RUN_WHEN_UNPACKED)
        .arg(bundle.folder())
        .args(bundle.argv())
        .args(["cluster-relay", KEY_PATH])
        .run()?;
    Ok(true)
}

fn ensure_key(cluster: &Cluster) -> Result<()> {
    let name = key_name(cluster);
    if cluster
        .docker
        .inspect::<Value>(Object::Config, &name)?
        .is_some()
    {
        return Ok(());
    }

    let mut key = [0; 32];
    rand::fill(&mut key)?;
    let create = cluster.docker.command(&["config", "create"]);
    let create = create.args(cluster.label_options(Purpose::Relay));
    create
        .args([&name, "-"])
        .input(hex::encode(&key))
        .run()
        .map(drop)
}

/// Waits until Swarm says that the relay runs.
pub(super) fn await_running(cluster: &Cluster) -> Result<()> {
    let start = Instant::now();
    loop {
        match locate(cluster) {
            Err(error) if error.kind() == Kind::Unavailable && start.elapsed() < START_PATIENCE => {
                shutdown::sleep(Duration::from_millis(250))?;
            }
            located => {
                let hint = format!("see `docker service ps --no-trunc {}`", name(cluster));
                return located.map(drop).map_err(|error| error.hint(hint));
            }
        }
    }
}
