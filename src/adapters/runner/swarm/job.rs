//! Starts one launch's job on the Swarm, follows its task, and removes it.

use super::bundle::{BinaryBundle, RUN_WHEN_UNPACKED};
use super::cluster::{Cluster, Purpose};
use super::docker::TaskStage;
use super::ledger::LedgerEntry;
use crate::error::{Error, Kind, Result};
use crate::model::name::RunId;
use crate::sys::paths::StateDir;

/// The variable in which a job finds its node's host name.
pub const NODE_VARIABLE: &str = "CREW_NODE";

/// The job's first process has these while it lays out the run's folders. It gives them up, for
/// good, before anything of the repository's or the agent's runs.
const FIRST_CAPABILITIES: [&str; 5] = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "SETGID", "SETUID"];

/// A job and its secret, which are removed when this is dropped.
pub struct SwarmJob {
    cluster: Cluster,
    entry: LedgerEntry,
}

/// What Swarm says of a job. That it runs proves nothing, since a dead node's tasks do too.
pub enum JobState {
    /// With Swarm's reason, once it has one.
    Unplaced(Option<String>),
    Preparing(String),
    Running(String),
    /// The error is of the kind `Unavailable` if another attempt may do better.
    Ended(Error),
}

impl SwarmJob {
    /// Creates the job. `secret` is all that it is told, in a file that only its root can read.
    pub fn create(
        cluster: &Cluster,
        state: &StateDir,
        run: &RunId,
        bundle: &BinaryBundle,
        secret: Vec<u8>,
    ) -> Result<Self> {
        let job = Self {
            cluster: cluster.clone(),
            entry: LedgerEntry::add(state, &cluster.docker, &job_name(cluster, run), run)?,
        };

        let name = job.entry.name();
        let create_secret = cluster.docker.command(&["secret", "create"]);
        let create_secret = create_secret.args(cluster.label_options(Purpose::Job));
        create_secret.args([name, "-"]).input(secret).run()?;

        cluster
            .create_service(
                name,
                Purpose::Job,
                options(cluster, name),
                RUN_WHEN_UNPACKED,
            )
            .arg(bundle.folder())
            .args(bundle.argv())
            .args(["cluster-job", "/run/secrets/crew-link"])
            .run()?;
        Ok(job)
    }

    pub fn state(&self) -> Result<JobState> {
        let docker = &self.cluster.docker;
        let name = self.entry.name();
        let Some(tasks) = docker.tasks(name)? else {
            return Ok(JobState::Ended(Error::new("its job was removed")));
        };
        let Some(task) = tasks.first() else {
            return Ok(JobState::Unplaced(None));
        };

        let node = task.node.clone();
        Ok(match task.stage() {
            TaskStage::Unplaced => JobState::Unplaced(task.reason()),
            TaskStage::Preparing => JobState::Preparing(node),
            TaskStage::Running => JobState::Running(node),
            TaskStage::Failed => {
                let why = docker
                    .last_words(name)
                    .or(task.reason())
                    .unwrap_or_default();
                JobState::Ended(Error::new(why).within(format!("its job failed on {node}")))
            }
            stage @ (TaskStage::Complete | TaskStage::Stopped) => {
                let mut message = format!("its job on {node} has ended");
                if stage == TaskStage::Complete
                    && let Some(words) = docker.last_words(name)
                {
                    message = format!("{message}: {words}");
                }
                JobState::Ended(Error::of(Kind::Unavailable, message))
            }
        })
    }
}

impl Drop for SwarmJob {
    fn drop(&mut self) {
        self.entry.remove_job();
    }
}

/// Each launch has a name of its own, so that none is ever taken for an earlier one.
fn job_name(cluster: &Cluster, run: &RunId) -> String {
    let letters = run.as_str().chars().take(28);
    let of_run: String = letters
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '-' })
        .collect();
    let random = uuid::Uuid::new_v4().as_fields().0;
    cluster.name(&format!("{of_run}-{random:08x}"))
}

fn options(cluster: &Cluster, name: &str) -> Vec<String> {
    let settings = &cluster.settings;
    let mut options = vec![
        // Any other kind of service is started again elsewhere when its node is merely cut off.
        "--mode=replicated-job".into(),
        "--restart-condition=none".into(),
        "--user=0".into(),
        format!("--secret=source={name},target=crew-link,mode=0400"),
        format!("--env={NODE_VARIABLE}={{{{.Node.Hostname}}}}"),
        format!("--limit-memory={}", settings.memory),
        format!("--limit-pids={}", settings.processes),
    ];
    options.extend(cluster.isolation_options());
    options.extend(FIRST_CAPABILITIES.map(|name| format!("--cap-add={name}")));
    options.extend(settings.cpus.map(|cpus| format!("--limit-cpu={cpus}")));
    options.extend(
        settings
            .reserved_memory
            .iter()
            .map(|size| format!("--reserve-memory={size}")),
    );
    options.extend(settings.arguments.iter().cloned());
    options
}
