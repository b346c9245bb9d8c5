//! Resolves a `shell` source, whose tickets come from the user's own commands.

use std::path::PathBuf;
use std::time::Duration;

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::{SourceConfig, Statuses};
use crate::config::conform::invalid;
use crate::config::reading::ConfigReading;
use crate::config::secrets::{self, SecretSource, Setting};
use crate::config::tables::tables;
use crate::config::values::{milliseconds, optional_path, required};
use crate::error::Result;
use crate::output::text;

tables! {
    /// Tickets from commands of your own.
    #[schemars(rename = "ShellSource")]
    #[expect(dead_code, reason = "`entries` has read `kind` and `enabled` by then")]
    struct ShellTable {
        /// `shell`, or the name of a bundle.
        kind: String,
        name: String,
        enabled: bool,
        /// `listTasks`, and any of `getTask`, `markInProgress`, `markInReview`, `markDone`, `verify`, `createTask` and `validate`.
        commands: IndexMap<String, String>,
        /// Where the commands run. Default: the config's folder.
        cwd: String,
        /// Each a value, an op:// reference, or `env`, `file` or `command`.
        env: IndexMap<String, Value>,
        /// For each command, in milliseconds. Default: 30000.
        timeouts: IndexMap<String, u64>,
        /// Folders in which the agents of this source's tickets may write.
        sandbox_write_paths: Vec<String>,
    }
}

/// What a shell source can have a command for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ShellStep {
    List,
    Get,
    MarkInProgress,
    MarkInReview,
    MarkDone,
    Verify,
    Create,
    Validate,
}

/// Each step's key. A later one overrules an earlier, which is its former name.
const STEPS: [(&str, ShellStep); 10] = [
    ("fetch", ShellStep::List),
    ("listTasks", ShellStep::List),
    ("resolveOne", ShellStep::Get),
    ("getTask", ShellStep::Get),
    ("markInProgress", ShellStep::MarkInProgress),
    ("markInReview", ShellStep::MarkInReview),
    ("markDone", ShellStep::MarkDone),
    ("verify", ShellStep::Verify),
    ("createTask", ShellStep::Create),
    ("validate", ShellStep::Validate),
];

impl ShellStep {
    pub fn key(self) -> &'static str {
        STEPS
            .iter()
            .rfind(|(_, step)| *step == self)
            .map_or("", |(key, _)| key)
    }
}

#[derive(Clone, Debug)]
pub struct ShellCommand {
    pub template: String,
    pub time_limit: Duration,
}

#[derive(Clone, Debug)]
pub struct ShellConfig {
    pub name: String,
    pub commands: IndexMap<ShellStep, ShellCommand>,
    pub folder: PathBuf,
    pub env: Vec<(String, Setting)>,
    /// A bundle's scripts, each with the place where its commands expect it.
    pub scripts: Vec<(PathBuf, PathBuf)>,
    pub writable: Vec<PathBuf>,
    statuses: Statuses,
}

pub fn resolve(key: &str, table: ShellTable, reading: &ConfigReading<'_>) -> Result<ShellConfig> {
    let part = |name: &str| format!("{key}.{name}");
    let templates = by_step(&part("commands"), table.commands, reading)?;
    let timeouts = by_step(&part("timeouts"), table.timeouts, reading)?;
    if !templates.contains_key(&ShellStep::List) {
        return Err(invalid(&part("commands.listTasks"), "is required"));
    }

    let mut commands = IndexMap::new();
    for (step, template) in templates {
        let command = ShellCommand {
            template: required(&part(&format!("commands.{}", step.key())), Some(template))?,
            time_limit: milliseconds(
                &part(&format!("timeouts.{}", step.key())),
                timeouts.get(&step).copied(),
                30_000,
            )?,
        };
        commands.insert(step, command);
    }

    // In a table of variables an empty text is a value like any other.
    let (empty, env) = table
        .env
        .into_iter()
        .flatten()
        .partition(|(_, value)| value == "");
    let mut env = secrets::settings(&part("env"), Some(env), reading.folder)?;
    env.extend(IndexMap::into_keys(empty).map(|name| (name, Setting::Plain(String::new()))));

    let mut writable = Vec::new();
    for entry in table.sandbox_write_paths.unwrap_or_default() {
        writable.extend(optional_path(
            &part("sandboxWritePaths"),
            Some(entry),
            reading.folder,
        )?);
    }

    Ok(ShellConfig {
        name: required(&part("name"), table.name)?,
        commands,
        // Never the current folder, which may be an agent's worktree.
        folder: optional_path(&part("cwd"), table.cwd, reading.folder)?
            .unwrap_or_else(|| reading.folder.to_owned()),
        env,
        scripts: Vec::new(),
        writable,
        statuses: Statuses {
            may_stay_todo: true,
            ..Statuses::standard()
        },
    })
}

fn by_step<T>(
    key: &str,
    table: Option<IndexMap<String, T>>,
    reading: &ConfigReading<'_>,
) -> Result<IndexMap<ShellStep, T>> {
    let mut table = table.unwrap_or_default();
    let values = STEPS
        .iter()
        .filter_map(|(name, step)| Some((*step, table.shift_remove(*name)?)))
        .collect();

    for name in table.keys() {
        let nearest = text::nearest(name, STEPS.map(|(name, _)| name)).unwrap_or_default();
        let error = invalid(&format!("{key}.{name}"), "is not a known key")
            .hint(format!("did you mean `{nearest}`?"));
        if !reading.is_groundcrew_4 {
            return Err(error);
        }
        reading.warn(error);
    }
    Ok(values)
}

impl SourceConfig for ShellConfig {
    fn kind(&self) -> &'static str {
        "shell"
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn all_statuses(&self) -> Vec<&Statuses> {
        vec![&self.statuses]
    }

    fn takes_comments(&self) -> bool {
        false
    }

    fn lets_agents_close(&self) -> bool {
        self.commands.contains_key(&ShellStep::MarkDone)
    }

    fn writable_paths(&self) -> &[PathBuf] {
        &self.writable
    }

    fn secrets(&self) -> Vec<&SecretSource> {
        self.env
            .iter()
            .filter_map(|(_, setting)| setting.secret())
            .collect()
    }

    fn shown(&self) -> Value {
        // A command often has a token in it.
        let commands = self.commands.keys().map(|step| (step.key(), "(a command)"));
        let timeouts = self
            .commands
            .iter()
            .map(|(step, command)| (step.key(), command.time_limit.as_millis() as u64));
        json!({
            "kind": self.kind(),
            "name": self.name,
            "commands": commands.collect::<Value>(),
            "cwd": self.folder,
            "env": secrets::shown(&self.env),
            "timeouts": timeouts.collect::<Value>(),
            "sandboxWritePaths": self.writable,
        })
    }
}
