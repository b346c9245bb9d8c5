//! Creates and removes a run's worktree, in steps that can be taken up again after a crash.

use std::fs;
use std::path::PathBuf;

use super::{LONG, Repo, Worktree, WorktreeCondition, git, git_with, without_filters};
use crate::error::{Context, Result};
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;
use crate::sys::{files, trash};

/// With fewer files, starting the workers takes longer than they save.
const FEWEST_FILES_IN_PARALLEL: usize = 2000;

impl Worktree {
    /// Records the worktree in the clone, with no files yet. With a `start` commit, `branch` is
    /// created there. Git holds `busy` while it runs. Callers take turns for each clone.
    pub fn register(&self, branch: &str, start: Option<&str>, busy: &Lock) -> Result<()> {
        self.unregister()?;

        let add = self
            .repo
            .git(&["worktree", "add", "--quiet", "--no-checkout"])
            .named("git worktree add");
        // Starts take turns for this step, and git would start one more process for the branch.
        let add = match start.filter(|commit| !self.repo.create_branch_in_process(branch, commit)) {
            // Tracking would write to the clone's config, whose lock parallel starts would fight
            // over.
            Some(commit) => add
                .args(["--no-track", "-b", branch])
                .arg(&self.path)
                .arg(commit),
            None => add.arg(&self.path).arg(branch),
        };
        add.holding(busy)?.run().map(drop)
    }

    /// Writes the files, through the clone's filters if it `may_filter` and they work, and
    /// otherwise as they are stored.
    pub fn check_out(&self, may_filter: bool, busy: &Lock) -> Result<()> {
        let unfiltered = without_filters(self.settings()?);
        if may_filter && !unfiltered.is_empty() && self.write_files(Vec::new(), busy).is_ok() {
            return Ok(());
        }
        self.write_files(unfiltered, busy)
    }

    fn write_files(&self, mut settings: Vec<String>, busy: &Lock) -> Result<()> {
        // Git writes one file at a time unless it is told to use every core.
        if !self
            .settings()?
            .iter()
            .any(|(key, _)| key.starts_with("checkout."))
        {
            settings.push("checkout.workers=0".into());
            settings.push(format!(
                "checkout.thresholdForParallelism={FEWEST_FILES_IN_PARALLEL}"
            ));
        }

        let arguments = ["reset", "--hard", "--quiet", "--no-recurse-submodules"];
        git_with(&self.path, &settings, &arguments)
            .holding(busy)?
            .slow(LONG)
            .run()
            .map(drop)
    }

    /// Puts a detached HEAD on a new branch, leaving the files and the index as they are.
    pub fn start_branch(&self, branch: &str) -> Result<()> {
        let name = format!("refs/heads/{branch}");
        git(&self.path, &["update-ref", &name, "HEAD", ""]).run()?;
        git(&self.path, &["symbolic-ref", "HEAD", &name])
            .run()
            .map(drop)
    }

    /// Whether a checkout has run to its end, which is when git writes the index.
    pub fn is_checked_out(&self) -> bool {
        self.linked_admin_dir()
            .is_ok_and(|admin| admin.join("index").exists())
    }

    /// Takes the folder out of sight in one step, so that no crash leaves half a checkout.
    pub fn set_aside(&self) -> Result<()> {
        files::remove(&self.aside_path())?;
        fs::rename(&self.path, self.aside_path())
            .context(|| format!("cannot move {}", self.path.display()))
    }

    /// Deletes what was set aside, in the background if that is much, and the clone's record of it.
    pub fn finish_removal(&self, state: &StateDir) -> Result<()> {
        trash::remove(state, &self.aside_path())?;
        if Repo::exists_at(self.repo.dir())
            && !matches!(self.condition()?, WorktreeCondition::Linked(_))
        {
            self.unregister()?;
        }
        Ok(())
    }

    /// Where the folder lies between [`Self::set_aside`] and [`Self::finish_removal`].
    fn aside_path(&self) -> PathBuf {
        self.path.with_file_name(format!(
            ".{}.crew-removing",
            self.path.file_name().unwrap_or_default().display()
        ))
    }

    /// Removes the clone's record of this worktree. `git worktree prune` would also drop the
    /// records of other worktrees, such as one on an unplugged disk.
    fn unregister(&self) -> Result<()> {
        match self.admin_dir()? {
            Some(admin) => files::remove(&admin),
            None => Ok(()),
        }
    }
}
