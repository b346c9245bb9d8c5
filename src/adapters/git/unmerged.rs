//! Finds work that exists nowhere but on this machine, so that a cleanup does not lose it.

use std::ffi::OsString;
use std::path::PathBuf;

use super::{LONG, Oid, Repo, Worktree, answer, git_with, path_from, records, settings};
use crate::error::Result;
use crate::sys::process::{Command, REPOSITORY_VARIABLES};

/// How many commits of the base are tried as the one that took a branch in.
const CANDIDATES: usize = 20;

/// Prints something, or fails, if the repository in `$1` or one below it holds work.
const NESTED_WORK: &str = r#"cd "$1" && test -e .git || exit
look='git status --porcelain --untracked-files=normal --ignore-submodules=none &&
  git rev-list -n 1 HEAD --branches --not --remotes -- && git stash list'
sh -c "$look" && git submodule --quiet foreach --recursive "$look""#;

impl Repo {
    /// How many commits of `tip` are on no remote and in none of `elsewhere`. The tracking ref of
    /// `branch` is not believed, since it stays when the remote's branch is deleted: ask the
    /// remote, and pass its answer.
    pub fn unpushed(&self, tip: &Oid, branch: &str, elsewhere: &[Oid]) -> Result<usize> {
        let own = format!("--exclude={}/{branch}", self.push_side().remote());
        let mut revisions = vec![tip.as_str(), "--not", &own, "--remotes"];
        revisions.extend(elsewhere.iter().map(Oid::as_str));
        self.count(&revisions)
    }

    /// Whether the changes of `tip` reached `base` as other commits, as a squash or a rebase merge
    /// leaves them: there is a commit of the base into which merging `tip` changes nothing.
    pub fn is_absorbed(&self, tip: &Oid, base: &Oid) -> Result<bool> {
        let Some(fork) = answer(self.git(&["merge-base", tip.as_str(), base.as_str()]))? else {
            return Ok(false);
        };
        let changed = self
            .git(&["diff-tree", "-r", "-z", "--name-only", &fork, tip.as_str()])
            .run()?
            .stdout;
        // Commits that add up to no change are in no base, and may still be someone's work.
        let Some(path) = records(&changed).next() else {
            return Ok(false);
        };

        let range = format!("{fork}..{base}");
        let touching = self
            .git(&["rev-list", "--first-parent", "--reverse", &range, "--"])
            .arg(path_from(path))
            .env("GIT_LITERAL_PATHSPECS", "1")
            .text()?;

        let overrides = self.failing_merge_drivers()?;
        for commit in std::iter::once(base.as_str()).chain(touching.lines().take(CANDIDATES)) {
            if self.merge_changes_nothing(commit, tip, &overrides)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns the settings that make every configured merge driver fail. A driver such as `ours`
    /// would make any change look taken in.
    pub(super) fn failing_merge_drivers(&self) -> Result<Vec<String>> {
        Ok(settings(self.dir())?
            .into_iter()
            .filter(|(key, _)| key.starts_with("merge.") && key.ends_with(".driver"))
            .map(|(key, _)| format!("{key}=false"))
            .collect())
    }

    fn merge_changes_nothing(&self, commit: &str, tip: &Oid, overrides: &[String]) -> Result<bool> {
        let arguments = ["merge-tree", "--write-tree", commit, tip.as_str()];
        let merged = git_with(self.dir(), overrides, &arguments).output()?;
        if merged.status != 0 {
            return Ok(false);
        }

        let tree = self
            .git(&["rev-parse", &format!("{commit}^{{tree}}")])
            .text()?;
        Ok(merged.text() == tree)
    }
}

impl Worktree {
    /// The submodules that hold work of their own. Their config is the agent's, so git runs in the
    /// sandbox that `sandbox_prefix` starts.
    pub fn submodules_with_work(&self, sandbox_prefix: &[OsString]) -> Result<Vec<PathBuf>> {
        let mut found = Vec::new();
        for path in self.filled_gitlinks()? {
            let mut argv = sandbox_prefix.to_vec();
            argv.extend(["sh", "-c", NESTED_WORK, "sh"].map(OsString::from));
            argv.push(path.clone().into());

            let output = Command::from_argv(&argv)
                .without_env(REPOSITORY_VARIABLES)
                .slow(LONG)
                .output()?;
            if output.status != 0 || !output.stdout.is_empty() {
                found.push(path);
            }
        }
        Ok(found)
    }
}
