//! Git on the host. It runs nothing that an agent could have written: no hook, no file monitor, no filter script,
//! and nothing from a nested repository's config.

mod copy;
mod deliver;
mod diff;
mod oid;
mod private;
mod publish;
mod refs;
mod repo;
mod rescue;
mod seed;
mod summary;
mod unmerged;
mod worktree;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::diff::DiffForm;
pub use self::oid::Oid;
pub use self::private::PrivateGit;
pub use self::publish::Published;
pub use self::refs::RunRefs;
pub use self::repo::Repo;
pub use self::rescue::move_aside;
pub use self::summary::ChangeSummary;
pub use self::worktree::{Worktree, WorktreeCondition};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::process::{self, Command, REPOSITORY_VARIABLES};

/// For work that grows with the repository.
const LONG: Duration = Duration::from_secs(30 * 60);

const GUARDS: [&str; 5] = [
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "submodule.recurse=false",
    "gc.auto=0",
    "maintenance.auto=false",
];

/// `git <arguments>` in `folder`, with each of `settings` as a `-c`.
fn git_with(folder: &Path, settings: &[impl AsRef<str>], arguments: &[&str]) -> Command {
    let settings = GUARDS.into_iter().chain(settings.iter().map(AsRef::as_ref));
    Command::new("git")
        .named(format!("git {}", arguments.first().unwrap_or(&"")))
        .arg("-C")
        .arg(folder)
        .args(settings.flat_map(|setting| ["-c", setting]))
        .args(arguments)
        .without_env(REPOSITORY_VARIABLES)
        .env(
            "PATH",
            std::env::join_paths(process::path_folders()).unwrap_or_default(),
        )
        // A folder that has lost its `.git` must not be taken for part of a repository above it.
        .env(
            "GIT_CEILING_DIRECTORIES",
            files::real(folder).parent().unwrap_or(folder),
        )
        .env("GIT_TERMINAL_PROMPT", "0")
        .env("GIT_OPTIONAL_LOCKS", "0")
}

fn git(folder: &Path, arguments: &[&str]) -> Command {
    git_with(folder, &[] as &[&str], arguments)
}

/// Runs a command whose exit status 1 means "no".
fn answer(command: Command) -> Result<Option<String>> {
    let output = command.output()?;
    match output.status {
        0 => Ok(Some(output.text())),
        1 => Ok(None),
        _ => Err(output.failure()),
    }
}

/// The entries of `-z` output.
fn records(output: &[u8]) -> impl Iterator<Item = &[u8]> {
    output
        .split(|&byte| byte == 0)
        .filter(|record| !record.is_empty())
}

fn path_from(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// The settings that apply in `folder`, later ones overriding earlier.
fn settings(folder: &Path) -> Result<Vec<(String, String)>> {
    let listing = git(folder, &["config", "--list", "-z"]).run()?.stdout;
    let setting = |record| {
        let record = String::from_utf8_lossy(record);
        let (key, value) = record.split_once('\n').unwrap_or((&record, "true"));
        (key.to_owned(), value.to_owned())
    };
    // The guards are crew's own, and come last.
    let mut settings: Vec<_> = records(&listing).map(setting).collect();
    settings.truncate(settings.len().saturating_sub(GUARDS.len()));
    Ok(settings)
}

pub fn version() -> Result<String> {
    let install = |error: Error| error.hint(format!("run `{}`", process::install_command("git")));
    Ok(Command::new("git")
        .arg("--version")
        .text()
        .map_err(install)?
        .replace("git version ", ""))
}
