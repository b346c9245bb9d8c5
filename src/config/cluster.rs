//! Resolves the `cluster` table of the config, and says which pool a model or a run is in.

use super::conform::invalid;
use super::file::ClusterTable;
use super::values::{self, memory_size, milliseconds, optional};
use super::{Choice, Config, Model};
use crate::error::Result;
use crate::model::backend::{ClusterSettings, RunnerKind};
use crate::model::name::ModelName;
use crate::model::pool::{PerPool, Pool};
use crate::model::run::Run;

/// With what crew adds to it, a service's name stays within Docker's 63 characters.
const LONGEST_NAME: usize = 24;

/// A link takes 6 s to notice that it is cut, and as long to dial again.
const SHORTEST_LOSS: u64 = 10_000;

#[derive(Clone, Debug)]
pub struct ClusterConfig {
    /// The most runs that may be in progress on the cluster at once.
    pub cap: usize,
    pub settings: ClusterSettings,
}

impl Config {
    /// The runner that the user chose for a model.
    pub fn runner_of(&self, model: &Model) -> Choice<RunnerKind> {
        model.runner.unwrap_or(self.runner)
    }

    /// The pool in which a model's agents start.
    pub fn pool_of_model(&self, name: &ModelName) -> Pool {
        let model = self.models.find(name.as_str());
        Pool::of(model.map_or(self.runner, |it| self.runner_of(it)).named())
    }

    /// The pool in which a run's agent is, or would be if it were started now.
    pub fn pool_of(&self, run: &Run) -> Pool {
        match &run.launch.model {
            Some(model) if !run.state.is_live() => self.pool_of_model(model),
            _ => Pool::of(run.launch.runner),
        }
    }

    /// The pool of a ticket whose model is not known.
    pub fn default_pool(&self) -> Pool {
        self.pool_of_model(&self.models.default)
    }

    /// Each pool's cap. A pool in which no model starts has no slots.
    pub fn caps(&self) -> PerPool {
        let models = self.models.enabled.iter();
        let models = PerPool::counting(models.map(|model| self.pool_of_model(&model.name)));
        PerPool::from_fn(|pool| match pool {
            _ if models[pool] == 0 => 0,
            Pool::Local => self.orchestrator.cap,
            Pool::Cluster => self.cluster.cap,
        })
    }
}

/// `local_cap` is the cluster's cap too, unless the table has its own.
pub fn resolve(file: ClusterTable, local_cap: usize) -> Result<ClusterConfig> {
    let cap = match file.maximum_in_progress.map(usize::try_from) {
        None => local_cap,
        Some(Ok(cap @ 1..)) => cap,
        Some(_) => return Err(invalid("cluster.maximumInProgress", "must be at least 1")),
    };
    if file.cpus.is_some_and(|cpus| cpus <= 0.0) || file.processes == Some(0) {
        return Err(invalid(
            "cluster",
            "must have `cpus` and `processes` above 0",
        ));
    }

    let key = "cluster.lostAfterMilliseconds";
    if file
        .lost_after_milliseconds
        .is_some_and(|time| time < SHORTEST_LOSS)
    {
        return Err(invalid(key, format!("must be at least {SHORTEST_LOSS}")));
    }

    let relay_port = values::port(file.relay_port.unwrap_or(7433));
    let settings = ClusterSettings {
        name: name(file.name)?,
        context: optional("cluster.context", file.context)?,
        image: values::image("cluster.image", file.image)?,
        memory: memory_size("cluster.memory", file.memory)?.unwrap_or_else(|| "8g".into()),
        reserved_memory: memory_size("cluster.reserveMemory", file.reserve_memory)?,
        cpus: file.cpus,
        processes: file.processes.unwrap_or(2048),
        constraints: file.constraints.unwrap_or_default(),
        arguments: file.args.unwrap_or_default(),
        relay_port: relay_port
            .ok_or_else(|| invalid("cluster.relayPort", "must be from 1 to 65535"))?,
        node_addresses: file.node_addresses.into_iter().flatten().collect(),
        lost_after: milliseconds(key, file.lost_after_milliseconds, 60_000)?,
    };
    Ok(ClusterConfig { cap, settings })
}

fn name(written: Option<String>) -> Result<String> {
    let name = optional("cluster.name", written)?.unwrap_or_else(|| "crew".into());
    let is_valid = name.len() <= LONGEST_NAME
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name
            .chars()
            .all(|c| matches!(c, 'a'..='z' | '0'..='9' | '-'));
    if !is_valid {
        let rule = format!(
            "must start with a letter, and have at most {LONGEST_NAME} of a to z, digits and `-`"
        );
        return Err(invalid("cluster.name", rule));
    }
    Ok(name)
}
