//! Makes the clones that worktrees are made from.

use crate::adapters::git::Repo;
use crate::adapters::github;
use crate::config::Config;
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::RepoName;
use crate::output::progress::Progress;
use crate::output::text;
use crate::sys::files;

pub enum CloneState {
    Exists,
    Missing,
    /// The repository cannot be cloned for the user, for this reason.
    Skipped(String),
}

/// Returns the known repositories that `names` picks, or all of them if `names` is empty.
pub fn choose<'a>(config: &'a Config, names: &[String]) -> Result<Vec<&'a RepoName>> {
    if names.is_empty() {
        return Ok(config.repositories.iter().collect());
    }
    names.iter().map(|name| find_known(config, name)).collect()
}

fn find_known<'a>(config: &'a Config, name: &str) -> Result<&'a RepoName> {
    let known = &config.repositories;
    let found = known
        .iter()
        .find(|known| text::same_name(known.as_str(), name));
    found.ok_or_else(|| {
        let problem = format!("{name} is not in workspace.knownRepositories");
        let hint = format!("add it to the config, or name one of {}", text::list(known));
        Error::of(Kind::Failure, problem).hint(hint)
    })
}

/// Looks at whether a repository is cloned, and if not, whether crew can clone it.
pub fn state(config: &Config, name: &RepoName) -> CloneState {
    let target = config.clone_dir(name);
    if Repo::exists_at(&target) {
        CloneState::Exists
    } else if files::exists(&target)
        && (!target.is_dir() || files::entries(&target).next().is_some())
    {
        CloneState::Skipped(format!(
            "{} is in the way and is not a clone; move it",
            target.display()
        ))
    } else if name.owner().is_none() {
        CloneState::Skipped(format!(
            "it has no owner; clone it yourself into {}",
            target.display()
        ))
    } else {
        CloneState::Missing
    }
}

pub fn clone(config: &Config, name: &RepoName) -> Result<()> {
    let target = config.clone_dir(name);
    std::fs::create_dir_all(target.parent().unwrap_or(&target))
        .context(|| format!("cannot create the folder for {}", target.display()))?;
    let _progress = Progress::start(name, "cloning");
    github::clone(name, &target)
}
