//! Resolves `workspace.knownRepositories`, whose entries are names, or tables with a name and
//! options.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use serde_json::Value;

use super::conform::invalid;
use super::file::{HooksTable, KnownRepositoryTable};
use super::reading::ConfigReading;
use super::values::{optional, optional_path, required};
use crate::error::Result;
use crate::model::name::RepoName;
use crate::output::text;

const KEY: &str = "workspace.knownRepositories";

/// What the config says about one repository, beside its name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RepoOptions {
    /// The folder that its clone is under, if that is not `workspace.projectDir`.
    pub project_dir: Option<PathBuf>,
    /// The folder in the worktree in which the agent and the hook start.
    pub workdir: Option<String>,
    /// The setup command.
    pub hook: Option<String>,
    /// A setup command that runs on the host, before the other.
    pub host_hook: Option<String>,
}

pub fn resolve(
    entries: Vec<Value>,
    reading: &ConfigReading<'_>,
) -> Result<(Vec<RepoName>, HashMap<RepoName, RepoOptions>)> {
    let mut names: Vec<RepoName> = Vec::new();
    let mut options = HashMap::new();
    for (index, entry) in entries.into_iter().enumerate() {
        let key = format!("{KEY}[{index}]");
        let (name, own) = if entry.is_object() {
            from_table(&key, reading.table(&key, entry)?, reading)?
        } else {
            (
                checked_name(&reading.table::<String>(&key, entry)?)?,
                RepoOptions::default(),
            )
        };

        if !names
            .iter()
            .any(|earlier| text::same_name(earlier.as_str(), name.as_str()))
        {
            names.push(name.clone());
        }
        if own != RepoOptions::default() {
            options.insert(name, own);
        }
    }

    if names.is_empty() {
        return Err(invalid(KEY, "must list at least one repository").hint("add one as owner/name"));
    }
    Ok((names, options))
}

fn checked_name(name: &str) -> Result<RepoName> {
    let name = required(KEY, Some(name.into()))?
        .trim_end_matches('/')
        .to_owned();
    if !stays_inside(&name) || name.is_empty() || name.starts_with(['-', '~']) || name.contains(':')
    {
        return Err(invalid(
            KEY,
            format!("has {name:?}, which is not a folder under `workspace.projectDir`"),
        )
        .hint("write it as owner/name"));
    }
    Ok(RepoName::new(name))
}

fn stays_inside(path: &str) -> bool {
    Path::new(path)
        .components()
        .all(|part| matches!(part, Component::Normal(_)))
}

fn from_table(
    key: &str,
    table: KnownRepositoryTable,
    reading: &ConfigReading<'_>,
) -> Result<(RepoName, RepoOptions)> {
    let key = |part: &str| format!("{key}.{part}");
    let name = checked_name(&required(&key("name"), table.name)?)?;
    if table.provision.is_some() {
        reading.warn(invalid(&key("provision"), "is not used, since crew has to make and check its own worktrees").hint(format!(
            "keep a clone of {name} under workspace.projectDir or projectDirOverride; its worktrees take over its `git sparse-checkout`"
        )));
    }

    let workdir = optional(&key("workdir"), table.workdir)?.map(|path| {
        path.trim_start_matches("./")
            .trim_end_matches('/')
            .to_owned()
    });
    let workdir = workdir.filter(|path| !["", "."].contains(&path.as_str()));
    if !workdir.as_deref().is_none_or(stays_inside) {
        return Err(invalid(
            &key("workdir"),
            "must be a folder inside the repository",
        ));
    }

    let options = RepoOptions {
        project_dir: optional_path(
            &key("projectDirOverride"),
            table.project_dir_override,
            reading.folder,
        )?,
        workdir,
        hook: hook(&key("hooks"), table.hooks)?,
        host_hook: hook(&key("unsandboxedHooks"), table.unsandboxed_hooks)?,
    };
    Ok((name, options))
}

/// Returns the setup command in a table of hooks.
pub fn hook(key: &str, hooks: Option<HooksTable>) -> Result<Option<String>> {
    optional(
        &format!("{key}.prepareWorktree"),
        hooks.unwrap_or_default().prepare_worktree,
    )
}
