//! Runs git on the host, in clones and in the runs' worktrees. Git is kept from running anything
//! that an agent could have written: no hook, no file monitor, no filter script, and nothing from a
//! nested repository's config.

mod base;
mod checkout;
pub mod commit;
mod compare;
mod config_file;
mod copy;
mod diff;
mod filters;
pub mod hooks;
mod index;
mod land;
mod objects;
mod oid;
mod private;
mod publish;
mod push;
pub mod raw_checkout;
mod refs;
mod remote;
pub mod replay;
mod repo;
mod rescue;
pub mod review_copy;
mod seed;
mod stand_in;
mod submodules;
mod summary;
pub mod template;
mod unmerged;
mod worktree;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::diff::DiffForm;
pub use self::filters::FilterSwitches;
pub use self::oid::Oid;
pub use self::private::PrivateGit;
pub use self::publish::Published;
pub use self::push::AppLogin;
pub use self::refs::RunRefs;
pub use self::replay::Replayed;
pub use self::repo::Repo;
pub use self::rescue::move_aside;
pub use self::summary::CommittedWork;
pub use self::worktree::{SharedSettings, Worktree, WorktreeCondition};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::process::{self, Command, REPOSITORY_VARIABLES};

/// The time limit for work that grows with the repository.
const LONG: Duration = Duration::from_secs(30 * 60);

/// The settings that every command gets, so that git starts no other work of its own accord.
const GUARDS: [&str; 5] = [
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "submodule.recurse=false",
    "gc.auto=0",
    "maintenance.auto=false",
];

/// Builds `git <arguments>` in `folder`, with each of `settings` as a `-c`.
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

/// Runs a command whose exit status 1 means "no". Returns `None` for that, and otherwise its
/// output.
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

/// Joins paths into input for `-z --stdin`, with a NUL after each.
fn nul_terminated<'a>(paths: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut input = Vec::new();
    for path in paths {
        input.extend_from_slice(path);
        input.push(0);
    }
    input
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

/// Returns the `-c` settings that turn off every filter in `settings` but LFS. An agent chooses
/// filters through `.gitattributes`, and a filter's command may well be a script in the worktree.
fn without_filters(settings: &config_file::Settings) -> Vec<String> {
    filters::switching_off(filters::names_in(settings))
        .into_iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect()
}

/// Returns the installed git's version number.
pub fn version() -> Result<String> {
    let install = |error: Error| error.hint(format!("run `{}`", process::install_command("git")));
    let printed = Command::new("git")
        .arg("--version")
        .text()
        .map_err(install)?;
    Ok(printed.replace("git version ", ""))
}
