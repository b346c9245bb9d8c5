//! Defines [`Repo`], the user's clone of a repository. Other files of this folder add the methods
//! for its refs, objects and remote.

use std::path::{Path, PathBuf};

use super::git;
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::process::Command;

/// A clone, with the name of the remote that crew fetches from and pushes to.
#[derive(Clone, Debug)]
pub struct Repo {
    dir: PathBuf,
    remote: String,
}

impl Repo {
    pub fn new(dir: &Path, remote: &str) -> Self {
        Self {
            dir: dir.to_owned(),
            remote: remote.to_owned(),
        }
    }

    pub fn of(run: &Run) -> Self {
        Self::new(&run.place.clone, &run.place.remote)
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
