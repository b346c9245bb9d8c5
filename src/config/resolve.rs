//! Turns the config file as it is written into a [`Config`], by giving each key its default and
//! checking its value.

use std::path::{Path, PathBuf};

use super::conform::invalid;
use super::layers::Written;
use super::reading::ConfigReading;
use super::sources::{self, SourcesConfig};
use super::values::{check_placeholders, milliseconds, optional, optional_path, required};
use super::{
    Config, SetupConfig, delivery, file, groundcrew, known_repositories, mcp, models, orchestrator,
    sandbox, secrets,
};
use crate::error::{Context, Result};
use crate::output::text;
use crate::sys::files;
use crate::sys::paths::{self, StateDir};
use crate::sys::process::Command;

const DEFAULT_PROMPT: &str = include_str!("../../config/initial-prompt.md");
const PROMPT_PLACEHOLDERS: [&str; 9] = [
    "ticket",
    "task",
    "workspaceContinuationInstruction",
    "title",
    "description",
    "worktree",
    "branch",
    "url",
    "attach",
];

/// Resolves the layers of the config at `path`.
pub fn config(written: Written, path: &Path) -> Result<Config> {
    let reading = ConfigReading::new(path, &written.tree);
    let mut file = reading.table("", written.tree.clone())?;
    groundcrew::translate(&mut file, &reading)?;

    let mut resolved = resolve(file, path, &reading)?;
    super::writable_paths::keep_harmless(&mut resolved, &reading)?;
    let config = Config {
        written,
        warnings: reading.into_warnings(),
        ..resolved
    };
    config
        .sources
        .check(&config.repositories, config.orchestrator.is_shared)?;
    check_passed_variables(&config)?;
    Ok(config)
}

fn resolve(mut file: file::ConfigFile, path: &Path, reading: &ConfigReading<'_>) -> Result<Config> {
    let folder = reading.folder;
    let sources = sources_config(&mut file, reading)?;
    let git = file.git.unwrap_or_default();
    let workspace = file.workspace.unwrap_or_default();
    let github_app = file.github.unwrap_or_default().app;

    let (prompt, prompt_file) = prompt(file.prompts.unwrap_or_default(), folder)?;
    let project_dir = required("workspace.projectDir", workspace.project_dir)?;
    let project_dir = paths::expand(&project_dir, folder)?;
    let worktree_dir = optional_path("workspace.worktreeDir", workspace.worktree_dir, folder)?;
    let models = models::resolve(file.agents.or(file.models).unwrap_or_default(), reading)?;
    let (repositories, repository_options) =
        known_repositories::resolve(workspace.known_repositories.unwrap_or_default(), reading)?;

    let orchestrator = orchestrator::resolve(file.orchestrator.unwrap_or_default())?;

    Ok(Config {
        path: path.to_owned(),
        written: Written::default(),
        warnings: Vec::new(),
        is_groundcrew_4: reading.is_groundcrew_4,
        sources,
        remote: git_name("git.remote", git.remote)?.unwrap_or_else(|| "origin".into()),
        default_branch: git_name("git.defaultBranch", git.default_branch)?,
        branch_prefix: branch_prefix(git.branch_prefix)?,
        worktree_dir: worktree_dir.unwrap_or_else(|| project_dir.clone()),
        project_dir,
        repositories,
        repository_options,
        cluster: super::cluster::resolve(file.cluster.unwrap_or_default(), orchestrator.cap)?,
        orchestrator,
        prompt,
        prompt_file,
        terminal: file.workspace_kind.unwrap_or_default(),
        runner: file.local.unwrap_or_default().runner.unwrap_or_default(),
        sandbox: sandbox::resolve(file.sandbox.unwrap_or_default(), folder)?,
        setup: setup(
            file.setup.unwrap_or_default(),
            file.defaults.unwrap_or_default(),
            folder,
        )?,
        delivery: delivery::resolve(file.delivery.unwrap_or_default(), &models)?,
        models,
        github_app: github_app
            .map(|app| delivery::github_app(app, folder))
            .transpose()?,
        mcp_servers: mcp::resolve(file.mcp.unwrap_or_default(), folder)?,
        notify: optional("notify.command", file.notify.unwrap_or_default().command)?,
        log_file: log_file(file.logging.unwrap_or_default(), folder)?,
        keep_days: keep_days(file.history.unwrap_or_default())?,
    })
}

fn sources_config(
    file: &mut file::ConfigFile,
    reading: &ConfigReading<'_>,
) -> Result<SourcesConfig> {
    let entries = file.sources.take().unwrap_or_default();
    Ok(SourcesConfig {
        trackers: sources::entries::resolve(file.linear.take(), entries, reading)?,
        local: sources::local::resolve(
            file.local_tickets.take().unwrap_or_default(),
            reading.folder,
        )?,
    })
}

/// Fails if the config would hand an agent a variable that it must not hold.
fn check_passed_variables(config: &Config) -> Result<()> {
    let withheld = config.withheld_variables();
    config.sandbox.check_pass_env(&withheld)?;

    for model in &config.models.enabled {
        if let Some(name) = model
            .pre_launch_env
            .iter()
            .find(|name| withheld.contains(name))
        {
            let key = format!(
                "{}.definitions.{}.preLaunchEnv",
                models::table_key(config.is_groundcrew_4),
                model.name
            );
            return Err(invalid(
                &key,
                format!("cannot pass {name}, which an agent must not hold"),
            )
            .hint("export its token under another name"));
        }
    }
    Ok(())
}

fn log_file(file: file::LoggingTable, folder: &Path) -> Result<PathBuf> {
    match optional_path("logging.file", file.file, folder)? {
        Some(path) => Ok(path),
        None => Ok(StateDir::find()?.default_log()),
    }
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

/// Returns the prompt's template, and the file that it came from.
fn prompt(table: file::PromptsTable, folder: &Path) -> Result<(String, Option<PathBuf>)> {
    let file_key = if table.prompt_file.is_some() {
        "prompts.promptFile"
    } else {
        "prompts.initialFile"
    };
    let combined = |key: &str| {
        invalid(key, format!("cannot be combined with `{file_key}`")).hint("remove one")
    };
    if table.initial_file.is_some() && table.prompt_file.is_some() {
        return Err(combined("prompts.initialFile"));
    }

    let file = optional_path(file_key, table.initial_file.or(table.prompt_file), folder)?;
    let (key, prompt) = match (table.initial, &file) {
        (Some(_), Some(_)) => return Err(combined("prompts.initial")),
        (Some(prompt), None) => ("prompts.initial", prompt),
        (None, Some(path)) => (
            file_key,
            files::read_text(path).context(|| format!("`{file_key}`"))?,
        ),
        (None, None) => return Ok((DEFAULT_PROMPT.into(), None)),
    };

    required(key, Some(prompt.clone()))?;
    check_placeholders(key, &prompt, &PROMPT_PLACEHOLDERS)?;
    Ok((prompt, file))
}

fn setup(
    file: file::SetupTable,
    defaults: file::DefaultsTable,
    folder: &Path,
) -> Result<SetupConfig> {
    let secrets = secrets::setup_secrets(file.secrets, folder)?;
    Ok(SetupConfig {
        default_hook: known_repositories::hook("defaults.hooks", defaults.hooks)?,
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
