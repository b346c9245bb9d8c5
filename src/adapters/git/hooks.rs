//! Gives a sandboxed agent the git hooks that run in the user's clone, so that its commits are
//! checked as theirs are. They are copied, and never run, on the host.

use std::fs;
use std::path::{Path, PathBuf};

use super::config_file::Settings;
use super::{PrivateGit, Worktree};
use crate::error::Result;
use crate::model::pattern::PathPattern;
use crate::sys::{files, paths};

/// A folder of hooks that has more than this is something else as well, such as a home folder.
const MOST_FILES: usize = 200;
const DEEPEST: usize = 3;

fn configured_folder(host: &Settings) -> Option<&str> {
    let (_, path) = host.iter().rfind(|(key, _)| key == "core.hookspath")?;
    Some(path)
}

fn is_in_the_worktree(path: &str) -> bool {
    !path.starts_with(['/', '~'])
}

impl Worktree {
    /// The folder of hooks, if each worktree has its own. A tool such as husky makes it at install
    /// and has git ignore it, so a new worktree lacks it.
    pub fn own_hooks_folder(&self) -> Option<PathPattern> {
        configured_folder(self.settings().ok()?)
            .filter(|path| is_in_the_worktree(path))?
            .parse()
            .ok()
    }
}

impl PrivateGit {
    /// Copies the hooks into the new git directory `draft`, unless the worktree holds them.
    pub(super) fn copy_hooks(&self, draft: &Path, common: &Path, host: &Settings) -> Result<()> {
        let source = match configured_folder(host) {
            Some(path) if is_in_the_worktree(path) => return Ok(()),
            Some(path) => paths::expand(path, self.repo.dir())?,
            None => common.join("hooks"),
        };
        let found = hook_files(&source);
        if found.len() > MOST_FILES {
            tracing::warn!(
                "{} has more than {MOST_FILES} files, so no git hook runs in the sandbox",
                source.display()
            );
            return Ok(());
        }

        let clone = files::real(self.repo.dir());
        for file in found {
            let target = draft.join("hooks").join(file.strip_prefix(&source)?);
            files::private_dir(target.parent().unwrap_or(draft))?;
            // A link to one of the repository's scripts may find others beside that script.
            let real = files::real(&file);
            let in_worktree = real
                .strip_prefix(&clone)
                .ok()
                .filter(|path| file.is_symlink() && !path.starts_with(".git"));
            match in_worktree
                .map(|path| self.worktree.path.join(path))
                .filter(|path| path.exists())
            {
                Some(script) => std::os::unix::fs::symlink(script, target)?,
                None => drop(fs::copy(&file, target)?),
            }
        }
        Ok(())
    }
}

/// The files under `folder`, less git's samples. The list stops soon after [`MOST_FILES`].
fn hook_files(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut pending = vec![(folder.to_owned(), 1)];
    while let Some((folder, depth)) = pending.pop().filter(|_| found.len() <= MOST_FILES) {
        for path in files::entries(&folder).filter(|path| !path.ends_with(".git")) {
            if path.is_file()
                && path
                    .extension()
                    .is_none_or(|extension| extension != "sample")
            {
                found.push(path);
            } else if path.is_dir() && depth < DEEPEST {
                pending.push((path, depth + 1));
            }
        }
    }
    found
}
