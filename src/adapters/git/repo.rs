//! Defines [`Repo`], the user's clone of a repository. Other files of this folder add the methods
//! for its refs, objects and remote.

use std::path::{Path, PathBuf};

use super::git;
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::process::Command;

/// A clone, with the name of the remote that has the base branches and the pull requests.
#[derive(Clone, Debug)]
pub struct Repo {
    dir: PathBuf,
    remote: String,
    /// The remote that runs' branches are pushed to, where that is another one, such as a fork.
    push_remote: Option<String>,
}

impl Repo {
    pub fn new(dir: &Path, remote: &str) -> Self {
        Self {
            dir: dir.to_owned(),
            remote: remote.to_owned(),
            push_remote: None,
        }
    }

    pub fn of(run: &Run) -> Self {
        Self {
            push_remote: run.oversight.push_remote.clone(),
            ..Self::new(&run.place.clone, &run.place.remote)
        }
    }

    /// Returns the clone with its remotes in the roles that the user has given them. Pull requests
    /// open where `gh repo set-default` says, and branches go where `remote.pushDefault` says.
    pub fn with_users_remotes(self) -> Self {
        let settings = self.remote_settings();
        let is_default = |(key, value): &(String, String)| {
            let name = key.strip_prefix("remote.")?.strip_suffix(".gh-resolved")?;
            (value == "base").then(|| name.to_owned())
        };
        let is_remote = |name: &String| {
            settings
                .iter()
                .any(|(key, _)| *key == format!("remote.{name}.url"))
        };

        let base = settings
            .iter()
            .find_map(is_default)
            .unwrap_or(self.remote.clone());
        let push_default = settings
            .iter()
            .rfind(|(key, _)| key == "remote.pushdefault");
        let push = push_default
            .map(|(_, name)| name.clone())
            .filter(is_remote)
            .unwrap_or(self.remote);
        Self {
            dir: self.dir,
            push_remote: (push != base).then_some(push),
            remote: base,
        }
    }

    /// The clone's settings, or at least those about its remotes.
    pub(super) fn remote_settings(&self) -> Vec<(String, String)> {
        let read = self.in_process(|repository| {
            let mut settings = Vec::new();
            repository
                .config()?
                .entries(Some("remote.*"))?
                .for_each(|entry| {
                    if entry.has_value() {
                        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
                        settings.push((text(entry.name_bytes()), text(entry.value_bytes())));
                    }
                })?;
            Ok(settings)
        });
        read.or_else(|| super::settings(&self.dir).ok())
            .unwrap_or_default()
    }

    pub fn push_remote(&self) -> Option<&str> {
        self.push_remote.as_deref()
    }

    /// The clone with the remote that runs' branches are pushed to.
    pub fn push_side(&self) -> Self {
        Self::new(&self.dir, self.push_remote().unwrap_or(&self.remote))
    }

    pub fn exists_at(dir: &Path) -> bool {
        dir.join(".git").exists()
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn remote(&self) -> &str {
        &self.remote
    }

    pub(super) fn git(&self, arguments: &[&str]) -> Command {
        git(&self.dir, arguments)
    }

    /// The git directory that all of the clone's worktrees share.
    pub fn common_dir(&self) -> Result<PathBuf> {
        let usual = self.dir.join(".git");
        if usual.is_dir() {
            return Ok(files::real(&usual));
        }
        let named = self.git(&["rev-parse", "--git-common-dir"]).text()?;
        Ok(files::real(&self.dir.join(named)))
    }

    /// The ref that follows `branch` on the remote.
    pub fn tracking_ref(&self, branch: &str) -> String {
        format!("refs/remotes/{}/{branch}", self.remote)
    }

    /// Whether the clone has `branch`, or has seen it on the remote.
    pub fn knows_branch(&self, branch: &str) -> bool {
        let names = [format!("refs/heads/{branch}"), self.tracking_ref(branch)];
        Self::exists_at(&self.dir)
            && names
                .iter()
                .any(|name| matches!(self.tip(name), Ok(Some(_))))
    }

    /// The worktree, or the clone, that has `branch` checked out.
    pub fn checkout_of(&self, branch: &str) -> Result<Option<PathBuf>> {
        let listing = self.git(&["worktree", "list", "--porcelain"]).text()?;
        let has_branch = |entry: &&str| {
            entry
                .lines()
                .any(|line| line.strip_prefix("branch refs/heads/") == Some(branch))
                && !entry.contains("\nprunable")
        };

        Ok(listing
            .split("\n\n")
            .find(has_branch)
            .and_then(|entry| entry.lines().next()?.strip_prefix("worktree "))
            .map(PathBuf::from))
    }

    pub fn is_checked_out(&self, branch: &str) -> Result<bool> {
        Ok(self.checkout_of(branch)?.is_some())
    }
}
