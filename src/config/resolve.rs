//! Turns the config file as it is written into a [`Config`], by giving each key its default and
//! checking its value.

use std::path::{Component, Path, PathBuf};

use super::conform::invalid;
use super::sources::linear::LinearTable;
use super::sources::local::LocalTicketsTable;
use super::sources::{self, SourcesConfig};
use super::values::{check_placeholders, milliseconds, optional, optional_path, required};
use super::{Config, SetupConfig, delivery, file, mcp, models, orchestrator, sandbox, secrets};
use crate::error::{Context, Result};
use crate::model::name::RepoName;
use crate::output::text;
use crate::sys::files;
use crate::sys::paths::{self, StateDir};
use crate::sys::process::Command;

const DEFAULT_PROMPT: &str = include_str!("../../config/initial-prompt.md");
const PROMPT_PLACEHOLDERS: [&str; 7] = [
    "ticket",
    "title",
    "description",
    "worktree",
    "branch",
    "url",
    "attach",
];

/// Resolves the file that was read from `path`. The caller fills in `Config::written`.
pub fn config(file: file::ConfigFile, path: &Path) -> Result<Config> {
    let folder = path.parent().unwrap_or(Path::new("/"));
    let path_of = |key: &str, text: Option<String>| optional_path(key, text, folder);
    let git = file.git.unwrap_or_default();
    let workspace = file.workspace.unwrap_or_default();
    let prompts = file.prompts.unwrap_or_default();
    let github_app = file.github.unwrap_or_default().app;

    let prompt_file = path_of("prompts.initialFile", prompts.initial_file)?;
    let setup = setup(file.setup.unwrap_or_default(), folder)?;
    let log_file = path_of("logging.file", file.logging.unwrap_or_default().file)?;
    let project_dir = required("workspace.projectDir", workspace.project_dir)?;
    let project_dir = paths::expand(&project_dir, folder)?;
    let models = models::resolve(file.models.unwrap_or_default(), folder)?;

    Ok(Config {
        path: path.to_owned(),
        written: serde_json::Value::Null,
        sources: sources_config(file.linear, file.local_tickets, folder)?,
        remote: git_name("git.remote", git.remote)?.unwrap_or_else(|| "origin".into()),
        default_branch: git_name("git.defaultBranch", git.default_branch)?,
        branch_prefix: branch_prefix(git.branch_prefix)?,
        worktree_dir: path_of("workspace.worktreeDir", workspace.worktree_dir)?
            .unwrap_or_else(|| project_dir.clone()),
        project_dir,
        repositories: repositories(workspace.known_repositories.unwrap_or_default())?,
        orchestrator: orchestrator::resolve(file.orchestrator.unwrap_or_default())?,

        prompt: prompt(prompts.initial, prompt_file.as_ref())?,
        included: prompt_file.into_iter().collect(),
        terminal: file.workspace_kind.unwrap_or_default(),
        runner: file.local.unwrap_or_default().runner.unwrap_or_default(),
        sandbox: sandbox::resolve(file.sandbox.unwrap_or_default(), folder)?,
        setup,
        delivery: delivery::resolve(file.delivery.unwrap_or_default(), &models)?,
        models,
        github_app: github_app
            .map(|app| delivery::github_app(app, folder))
            .transpose()?,
        mcp_servers: mcp::resolve(file.mcp.unwrap_or_default(), folder)?,
        notify: optional("notify.command", file.notify.unwrap_or_default().command)?,
        log_file: match log_file {
            Some(file) => file,
            None => StateDir::find()?.default_log(),
        },
        keep_days: keep_days(file.history.unwrap_or_default())?,
    })
}

fn sources_config(
    linear: Option<LinearTable>,
    local: Option<LocalTicketsTable>,
    folder: &Path,
) -> Result<SourcesConfig> {
    let linear = linear.map(|table| sources::linear::resolve(table, folder));
    Ok(SourcesConfig {
        linear: linear.transpose()?,
        local: sources::local::resolve(local.unwrap_or_default(), folder)?,
    })
}

fn keep_days(file: file::HistoryTable) -> Result<u16> {
    match u16::try_from(file.keep_days.unwrap_or(30)) {
        Ok(days @ 1..=36_500) => Ok(days),
        _ => Err(invalid("history.keepDays", "must be between 1 and 36500")),
    }
}

fn branch_prefix(written: Option<String>) -> Result<String> {
    match git_name("git.branchPrefix", written)? {
        Some(prefix) => Ok(prefix),
        None => user_name(),
    }
}

/// Checks a remote or branch name, which goes on git's command line and into a refspec.
fn git_name(key: &str, text: Option<String>) -> Result<Option<String>> {
    match optional(key, text)? {
        Some(name) if !text::is_git_name(&name) => Err(invalid(
            key,
            format!("must be a name that git accepts, not {name:?}"),
        )),
        name => Ok(name),
    }
}

fn repositories(names: Vec<String>) -> Result<Vec<RepoName>> {
    const KEY: &str = "workspace.knownRepositories";
    let mut repositories: Vec<RepoName> = Vec::new();
    for name in names {
        let name = required(KEY, Some(name))?.trim_end_matches('/').to_owned();
        let stays_inside = Path::new(&name)
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
        if !stays_inside || name.is_empty() || name.starts_with(['-', '~']) || name.contains(':') {
            return Err(invalid(
                KEY,
                format!("has {name:?}, which is not a folder under `workspace.projectDir`"),
            )
            .hint("write it as owner/name"));
        }

        let is_repeat = repositories
            .iter()
            .any(|earlier| text::same_name(earlier.as_str(), &name));
        if !is_repeat {
            repositories.push(RepoName::new(name));
        }
    }

    if repositories.is_empty() {
        return Err(invalid(KEY, "must list at least one repository").hint("add one as owner/name"));
    }
    Ok(repositories)
}

fn prompt(inline: Option<String>, file: Option<&PathBuf>) -> Result<String> {
    let (key, prompt) = match (inline, file) {
        (Some(_), Some(_)) => {
            return Err(invalid(
                "prompts.initial",
                "cannot be combined with `prompts.initialFile`",
            )
            .hint("remove one"));
        }
        (Some(prompt), None) => ("prompts.initial", prompt),
        (None, Some(path)) => (
            "prompts.initialFile",
            files::read_text(path).context(|| "`prompts.initialFile`".into())?,
        ),
        (None, None) => return Ok(DEFAULT_PROMPT.into()),
    };

    required(key, Some(prompt.clone()))?;
    check_placeholders(key, &prompt, &PROMPT_PLACEHOLDERS)?;
    Ok(prompt)
}

fn setup(file: file::SetupTable, folder: &Path) -> Result<SetupConfig> {
    let secrets = secrets::setup_secrets(file.secrets, folder)?;
    Ok(SetupConfig {
        secrets,
        has_registry_tokens: file.registry_tokens.unwrap_or_default(),
        time_limit: milliseconds(
            "setup.timeoutMilliseconds",
            file.timeout_milliseconds,
            900_000,
        )?,
    })
}

/// The account's name, which starts every branch name. `$USER` can be stale after `su`, so it comes
/// last.
fn user_name() -> Result<String> {
    let uid = rustix::process::getuid().as_raw().to_string();
    let accounts = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
    let listed = accounts
        .lines()
        .find(|line| line.split(':').nth(2) == Some(&uid))
        .and_then(|line| line.split(':').next());

    let name = match listed {
        Some(name) => name.to_owned(),
        None => Command::new("id").arg("-un").text().or_else(|error| {
            std::env::var("USER")
                .map_err(|_| error.within("cannot tell your user name").hint("set USER"))
        })?,
    };
    Ok(name.replace(|c: char| !(c.is_alphanumeric() || "._-@".contains(c)), "-"))
}
