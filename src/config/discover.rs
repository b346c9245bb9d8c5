//! Finds the config file. The places and their order are groundcrew's, so that a config written for
//! groundcrew is found too.

use std::path::{Path, PathBuf};

use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::sys::{files, paths};

const EXTENSIONS: [&str; 7] = ["toml", "ts", "mjs", "js", "json", "yaml", "yml"];

/// The file, in git's folder for a worktree, that says an agent has worked there.
pub const RUN_MARKER: &str = "crew-run";

/// Returns the path of the config: the one that `GROUNDCREW_CONFIG` names, else the nearest in or
/// above the current folder, else the user's personal one.
pub fn find() -> Result<PathBuf> {
    let here = std::env::current_dir().ok();
    let named = std::env::var("GROUNDCREW_CONFIG").unwrap_or_default();
    if !named.trim().is_empty() {
        return named_config(&named, &here.unwrap_or_default());
    }

    let folder = paths::config_dir()?;
    let personal = with_extensions(folder.join("crew.config")).chain([folder.join("config.ts")]);
    let project = here
        .iter()
        .flat_map(|here| trusted_ancestors(here))
        .flat_map(candidates);
    let found = project.chain(personal).find(|path| path.is_file());

    found.ok_or_else(|| {
        Error::of(Kind::NotFound, "no config was found").hint(format!(
            "run `crew init`, which writes {}",
            folder.join("crew.config.toml").display()
        ))
    })
}

fn named_config(named: &str, here: &Path) -> Result<PathBuf> {
    let path = paths::expand(named, here)?;
    if path.exists() {
        return Ok(path);
    }

    let problem = format!(
        "GROUNDCREW_CONFIG names {}, which does not exist",
        path.display()
    );
    Err(Error::of(Kind::NotFound, problem).hint("correct it, or unset it to let crew search"))
}

/// The paths that a local layer beside `config` may have.
pub fn local_files(config: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    with_extensions(config.with_file_name("crew.config.local"))
}

fn with_extensions(stem: PathBuf) -> impl Iterator<Item = PathBuf> {
    EXTENSIONS
        .into_iter()
        .map(move |extension| stem.with_added_extension(extension))
}

/// Returns the paths that a project's config may have in `folder`, in order of preference.
fn candidates(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let rc =
        |name: &str| std::iter::once(folder.join(name)).chain(with_extensions(folder.join(name)));
    with_extensions(folder.join("crew.config"))
        .chain(rc(".crewrc"))
        .chain(with_extensions(folder.join(".config/crew.config")))
        .chain(rc(".config/crewrc"))
}

/// `here` and the folders above it, less those in which an agent, or another user, can plant a
/// config.
fn trusted_ancestors(here: &Path) -> impl Iterator<Item = &Path> {
    let outermost_worktree = here
        .ancestors()
        .filter(|folder| is_agent_writable(folder))
        .last();
    here.ancestors()
        .filter(move |folder| {
            outermost_worktree.is_none_or(|worktree| !folder.starts_with(worktree))
        })
        .filter(|folder| !is_shared(folder))
}

/// Whether an agent can write in `folder`: it is a linked worktree that has had a run or is named
/// after a ticket, or it holds the runs' own files, or a source has opened it to its agents.
fn is_agent_writable(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let ends_with_ticket = name
        .match_indices('-')
        .any(|(at, _)| TicketId::numbered(&name[at + 1..]).is_some());

    let dot_git = folder.join(".git");
    let pointer = std::fs::read_to_string(&dot_git).unwrap_or_default();
    let has_had_run = pointer
        .strip_prefix("gitdir: ")
        .is_some_and(|git_dir| folder.join(git_dir.trim_end()).join(RUN_MARKER).exists());

    has_had_run
        || (ends_with_ticket && !dot_git.is_dir() && files::exists(&dot_git))
        || paths::StateDir::find().is_ok_and(|state| {
            folder == state.path().join("run") || state.writable_mark(folder).exists()
        })
}

/// Records that agents can write in `folder`, so that no config is ever looked for there.
pub fn distrust_folder(state: &paths::StateDir, folder: &Path) -> Result<()> {
    files::write(
        &state.writable_mark(folder),
        folder.as_os_str().as_encoded_bytes(),
    )
}

/// Whether `folder` is one such as `/tmp`, which anyone may write to.
fn is_shared(folder: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;

    const STICKY_AND_OPEN: u32 = 0o1002;
    folder
        .metadata()
        .is_ok_and(|metadata| metadata.permissions().mode() & STICKY_AND_OPEN == STICKY_AND_OPEN)
}
