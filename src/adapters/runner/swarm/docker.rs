//! Runs the `docker` CLI against a Swarm's manager, with the user's own context and logins.

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Context, Error, Kind, Result};
use crate::output::text;
use crate::sys::process::{Command, Output, install_command};
use crate::sys::shutdown;

/// A manager that has lost its quorum takes 20 s to say so.
const TIME_LIMIT: Duration = Duration::from_secs(25);

/// A global job that has no task by then is for no node.
const FIRST_TASK_PATIENCE: Duration = Duration::from_secs(5);

/// A node may have to pull a large image first.
const GLOBAL_JOB_PATIENCE: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Docker {
    /// The option that chooses the manager, unless that is left to the user's current context.
    choice: Option<String>,
}

/// A kind of thing that a Swarm stores.
#[derive(Clone, Copy)]
pub(super) enum Object {
    Service,
    Secret,
    Config,
    Network,
}

/// One attempt of Swarm's to run a service, as `docker service ps` lists it.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct SwarmTask {
    /// A host name, or nothing for a task that has no node yet.
    pub node: String,
    /// A state and its age, such as "Running 2 seconds ago".
    current_state: String,
    desired_state: String,
    error: String,
    /// Such as `*:7433->7001/tcp`.
    #[serde(default)]
    ports: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TaskStage {
    Unplaced,
    /// Its node is fetching the image, or starting the container.
    Preparing,
    Running,
    Complete,
    /// Its node could not start it, or its command failed.
    Failed,
    /// Swarm has stopped it, or has given its node up.
    Stopped,
}

impl Object {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Service => "service",
            Self::Secret => "secret",
            Self::Config => "config",
            Self::Network => "network",
        }
    }
}

impl SwarmTask {
    pub fn is_to_be_removed(&self) -> bool {
        self.desired_state == "Remove"
    }

    pub fn is_under_way(&self) -> bool {
        matches!(
            self.stage(),
            TaskStage::Unplaced | TaskStage::Preparing | TaskStage::Running
        )
    }

    pub fn stage(&self) -> TaskStage {
        match self.current_state.split(' ').next().unwrap_or_default() {
            "Complete" => TaskStage::Complete,
            "Failed" | "Rejected" => TaskStage::Failed,
            "Shutdown" | "Orphaned" | "Remove" => TaskStage::Stopped,
            _ if self.desired_state == "Shutdown" => TaskStage::Stopped,
            "New" | "Pending" => TaskStage::Unplaced,
            "Running" => TaskStage::Running,
            _ => TaskStage::Preparing,
        }
    }

    /// The first port that the task has on its node.
    pub fn published_port(&self) -> Option<u16> {
        let (address, _) = self.ports.split_once("->")?;
        address.rsplit(':').next()?.parse().ok()
    }

    /// Swarm's reason for the stage, if it gives one.
    pub fn reason(&self) -> Option<String> {
        Some(text::line(self.error.trim_matches('"'))).filter(|reason| !reason.is_empty())
    }
}

impl Docker {
    pub fn in_context(name: Option<&str>) -> Self {
        Self {
            choice: name.map(|name| format!("--context={name}")),
        }
    }

    /// Names the current context. That called `default` stands for whatever `DOCKER_HOST` is.
    pub fn pinned(self) -> Self {
        if self.choice.is_some() {
            return self;
        }

        let format = "--format={{.Name}} {{.Endpoints.docker.Host}}";
        let current = self.command(&["context", "inspect", format]).text();
        match current.unwrap_or_default().split_once(' ') {
            Some(("default", host)) => Self {
                choice: Some(format!("--host={host}")),
            },
            Some((name, _)) => Self::in_context(Some(name)),
            None => self,
        }
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let name = arguments
            .iter()
            .take(2)
            .copied()
            .collect::<Vec<_>>()
            .join(" ");
        Command::new("docker")
            .named(format!("docker {name}"))
            .args(&self.choice)
            .args(arguments)
            .slow(TIME_LIMIT)
    }

    /// Fails, with what to do about it, unless a manager of a Swarm answers.
    pub fn require_manager(&self) -> Result<()> {
        let listed = self.command(&["node", "ls", "--quiet"]).run();
        listed.map(drop).map_err(|error| match error.kind() {
            Kind::NotFound => Error::new("docker is not installed")
                .hint(format!("run `{}`", install_command("docker.io"))),
            _ => error
                .within("no manager of a Swarm answers")
                .with_kind(Kind::Unavailable)
                .hint("make `docker node ls` work here, or name a context in cluster.context"),
        })
    }

    /// Returns an object's description, or `None` if there is no such object.
    pub fn inspect<T: DeserializeOwned>(&self, object: Object, name: &str) -> Result<Option<T>> {
        let command = self.command(&[object.noun(), "inspect", "--format={{json .}}", name]);
        let found = unless_absent(command.output()?)?;
        Ok(found
            .map(|output| parse_lines(&output))
            .transpose()?
            .and_then(|mut all| all.pop()))
    }

    /// Removes objects of one kind. It is no error if some are gone already.
    pub fn remove(&self, object: Object, names: &[impl AsRef<str>]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let command = self.command(&[object.noun(), "rm"]);
        unless_absent(command.args(names.iter().map(AsRef::as_ref)).output()?).map(drop)
    }

    /// The names of the objects of one kind that have all of these labels.
    pub fn names(&self, object: Object, labels: &[&str]) -> Result<Vec<String>> {
        let listed = self
            .command(&[object.noun(), "ls", "--format={{.Name}}"])
            .args(labels.iter().map(|label| format!("--filter=label={label}")))
            .text()?;
        Ok(listed.lines().map(str::to_owned).collect())
    }

    /// Returns a service's tasks, with the latest first for each slot or node, or `None` if there
    /// is no such service.
    pub fn tasks(&self, service: &str) -> Result<Option<Vec<SwarmTask>>> {
        let command = self.command(&[
            "service",
            "ps",
            "--no-trunc",
            "--format={{json .}}",
            service,
        ]);
        unless_absent(command.output()?)?
            .as_ref()
            .map(parse_lines)
            .transpose()
    }

    /// Waits until a global job has ended on each of the `nodes`, and returns one task for
    /// each: the one that completed, or else one that failed.
    pub fn await_global_job(&self, service: &str, nodes: &[&str]) -> Result<Vec<SwarmTask>> {
        let start = Instant::now();
        loop {
            let mut tasks = self.tasks(service)?.unwrap_or_default();
            tasks.retain(|task| nodes.contains(&task.node.as_str()));
            tasks.sort_by_key(|task| {
                let stage = task.stage();
                (
                    task.node.clone(),
                    stage != TaskStage::Complete,
                    stage != TaskStage::Failed,
                )
            });
            tasks.dedup_by_key(|task| task.node.clone());

            let has_ended = !tasks.is_empty() && !tasks.iter().any(SwarmTask::is_under_way);
            let patience = if tasks.is_empty() {
                FIRST_TASK_PATIENCE
            } else {
                GLOBAL_JOB_PATIENCE
            };
            if has_ended || start.elapsed() > patience {
                return Ok(tasks);
            }
            shutdown::sleep(Duration::from_millis(250))?;
        }
    }

    /// The last thing that a service printed, where its node still says.
    pub fn last_words(&self, service: &str) -> Option<String> {
        let command = self.command(&["service", "logs", "--raw", "--tail=3", service]);
        let output = command
            .slow(Duration::from_secs(5))
            .printing_at_most(1 << 16)
            .run()
            .ok()?;
        let words = text::line(&format!("{} {}", output.text(), output.stderr));
        Some(text::shorten(words.trim(), 400).into_owned()).filter(|words| !words.is_empty())
    }
}

/// Reads output that has a JSON value on each line.
pub(super) fn parse_lines<T: DeserializeOwned>(output: &Output) -> Result<Vec<T>> {
    let values = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    values
        .collect::<Result<_, _>>()
        .context(|| "cannot read what docker printed".into())
}

/// Docker tells "there is no such object" from other failures in words only.
pub(super) fn unless_absent(output: Output) -> Result<Option<Output>> {
    let is_absence = |line: &str| {
        let line = line.to_lowercase();
        let says_so = [
            "no such service",
            "no such secret",
            "no such config",
            "no such network",
        ]
        .iter()
        .any(|words| line.contains(words));
        says_so || (line.ends_with("not found") && !line.contains("context"))
    };
    // Some versions end with a line that only repeats the status.
    let mut complaints = output
        .stderr
        .lines()
        .filter(|line| !line.trim().is_empty() && !line.starts_with("exit status"))
        .peekable();

    if output.status == 0 {
        Ok(Some(output))
    } else if complaints.peek().is_some() && complaints.all(is_absence) {
        Ok(None)
    } else {
        Err(output.failure())
    }
}
