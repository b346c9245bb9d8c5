//! Finds the config file, in groundcrew's order.

use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::sys::{files, paths};

const EXTENSIONS: [&str; 7] = ["toml", "ts", "mjs", "js", "json", "yaml", "yml"];

/// The file, in git's folder for a worktree, that says an agent has worked there.
pub const RUN_MARKER: &str = "crew-run";

pub fn find() -> Result<PathBuf> {
    let here = std::env::current_dir().context(|| "cannot tell the current folder".into());
    if let Some(named) = std::env::var("GROUNDCREW_CONFIG")
        .ok()
        .filter(|named| !named.trim().is_empty())
    {
        let path = paths::expand(&named, &here.unwrap_or_default())?;
        return if path.exists() {
            Ok(path)
        } else {
            Err(Error::of(
                Kind::NotFound,
                format!(
                    "GROUNDCREW_CONFIG names {}, which does not exist",
                    path.display()
                ),
            )
            .hint("correct it, or unset it to let crew search"))
        };
    }
    let folder = paths::config_dir()?;
    let personal = with_extensions(folder.join("crew.config")).chain([folder.join("config.ts")]);
    let project = here
        .iter()
        .flat_map(|here| trusted_ancestors(here))
        .flat_map(candidates);
    project
        .chain(personal)
        .find(|path| path.is_file())
        .ok_or_else(|| {
            Error::of(Kind::NotFound, "no config was found").hint(format!(
                "run `crew init`, which writes {}",
                folder.join("crew.config.toml").display()
            ))
        })
}

fn with_extensions(stem: PathBuf) -> impl Iterator<Item = PathBuf> {
    EXTENSIONS
        .into_iter()
        .map(move |extension| stem.with_added_extension(extension))
}

fn candidates(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let rc =
        |name: &str| std::iter::once(folder.join(name)).chain(with_extensions(folder.join(name)));
    with_extensions(folder.join("crew.config"))
        .chain(rc(".crewrc"))
        .chain(with_extensions(folder.join(".config/crew.config")))
        .chain(rc(".config/crewrc"))
}

/// `here` and the folders above it, less those in which an agent, or another user, can plant a config.
fn trusted_ancestors(here: &Path) -> impl Iterator<Item = &Path> {
    let outermost_worktree = here.ancestors().filter(|folder| is_agents(folder)).last();
    here.ancestors()
        .filter(move |folder| {
            outermost_worktree.is_none_or(|worktree| !folder.starts_with(worktree))
        })
        .filter(|folder| !is_shared(folder))
}

/// A linked worktree that has had a run or is named after a ticket, or the runs' own files.
fn is_agents(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let ends_with_ticket = name
        .match_indices('-')
        .any(|(at, _)| TicketId::exact(&name[at + 1..]).is_some());
    let pointer = std::fs::read_to_string(folder.join(".git")).unwrap_or_default();
    let is_marked = pointer
        .strip_prefix("gitdir: ")
        .is_some_and(|admin| folder.join(admin.trim_end()).join(RUN_MARKER).exists());
    is_marked
        || (ends_with_ticket
            && !folder.join(".git").is_dir()
            && files::exists(&folder.join(".git")))
        || paths::StateDir::find().is_ok_and(|state| folder == state.path().join("run"))
}

/// A folder such as `/tmp`, which anyone may write to.
fn is_shared(folder: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    const STICKY_AND_OPEN: u32 = 0o1002;
    folder
        .metadata()
        .is_ok_and(|metadata| metadata.permissions().mode() & STICKY_AND_OPEN == STICKY_AND_OPEN)
}
