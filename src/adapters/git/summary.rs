//! Counts a run's commits and changes, quickly enough for views that show many runs at once.

use serde::Serialize;

use super::{Oid, Worktree};
use crate::error::{Error, Result};
use crate::model::changes::Changes;
use crate::model::run::Base;
use crate::sys::failpoint;

/// The size of what a run has committed since it left its base.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CommittedWork {
    pub commits: usize,
    /// Files and lines in those commits.
    pub files: usize,
    pub added: usize,
    pub removed: usize,

    /// Whether the remote's branch is at the same commit, as far as the clone has seen.
    pub is_pushed: bool,
}

/// The full names of the refs that a summary compares.
struct ComparedRefs {
    branch: String,
    /// The run's branch on the remote.
    tracking: String,
    /// The base branch on the remote.
    upstream: String,
}

impl Worktree {
    /// Summarizes the work on `branch` with libgit2, which takes no lock and runs no hook or
    /// filter. Where libgit2 cannot open the clone, git answers.
    pub fn summary(&self, branch: &str, base: Option<&Base>) -> Result<CommittedWork> {
        let base_branch = base.map_or("HEAD", |base| &base.branch);
        let refs = ComparedRefs {
            branch: format!("refs/heads/{branch}"),
            tracking: self.repo.push_side().tracking_ref(branch),
            upstream: self.repo.tracking_ref(base_branch),
        };
        self.summary_in_process(&refs, base)
            .or_else(|_| self.summary_by_git(&refs, base))
    }

    /// Counts what is not committed, in the same way. This takes a look at every file.
    pub fn uncommitted(&self) -> Result<Changes> {
        failpoint::be_slow_if("slow-disk");
        let counted = git2::Repository::open(&self.path).and_then(|repository| {
            let changes = uncommitted(&repository)?;
            // libgit2 looks into more files than git does, and takes a filtered one for changed.
            Ok((changes.modified == 0 || !has_filters(&repository)?).then_some(changes))
        });
        counted.ok().flatten().map_or_else(|| self.changes(), Ok)
    }

    fn summary_in_process(
        &self,
        refs: &ComparedRefs,
        base: Option<&Base>,
    ) -> Result<CommittedWork, git2::Error> {
        let repository = git2::Repository::open(&self.path)?;
        let tip = repository.refname_to_id(&refs.branch)?;
        let start = repository
            .refname_to_id(&refs.upstream)
            .or_else(|error| base.map_or(Err(error), |base| base.commit.parse()))?;
        let fork = if start == tip {
            tip
        } else {
            repository.merge_base(start, tip)?
        };

        let mut summary = CommittedWork {
            is_pushed: repository
                .refname_to_id(&refs.tracking)
                .is_ok_and(|pushed| pushed == tip),
            ..CommittedWork::default()
        };
        if fork != tip {
            let tree = |commit| repository.find_commit(commit)?.tree();
            let stats = repository
                .diff_tree_to_tree(Some(&tree(fork)?), Some(&tree(tip)?), None)?
                .stats()?;
            summary.commits = repository.graph_ahead_behind(tip, fork)?.0;
            summary.files = stats.files_changed();
            summary.added = stats.insertions();
            summary.removed = stats.deletions();
        }

        Ok(summary)
    }

    fn summary_by_git(&self, refs: &ComparedRefs, base: Option<&Base>) -> Result<CommittedWork> {
        let repo = &self.repo;
        let gone = || Error::new("the branch or its base is gone");
        let tip = repo.tip(&refs.branch)?.ok_or_else(gone)?;
        let start = repo
            .tip(&refs.upstream)?
            .or(base.and_then(|base| Oid::parse(&base.commit).ok()))
            .ok_or_else(gone)?;

        let numstat = repo
            .git(&[
                "diff",
                "--numstat",
                "--no-ext-diff",
                "--no-textconv",
                &format!("{start}...{tip}"),
                "--",
            ])
            .env("GIT_NO_LAZY_FETCH", "1")
            .text()?;
        let sum = |column: usize| {
            numstat
                .lines()
                .filter_map(|line| line.split('\t').nth(column)?.parse::<usize>().ok())
                .sum()
        };

        let commits = repo.count(&[&format!("{start}..{tip}")])?;
        let is_pushed = repo.tip(&refs.tracking)? == Some(tip);
        Ok(CommittedWork {
            commits,
            files: numstat.lines().count(),
            added: sum(0),
            removed: sum(1),

            is_pushed,
        })
    }
}

fn uncommitted(repository: &git2::Repository) -> Result<Changes, git2::Error> {
    let mut options = git2::StatusOptions::new();
    options
        .include_untracked(true)
        .recurse_untracked_dirs(true)
        .exclude_submodules(true);
    let statuses = repository.statuses(Some(&mut options))?;

    let untracked = statuses
        .iter()
        .filter(|entry| entry.status() == git2::Status::WT_NEW)
        .count();
    Ok(Changes {
        modified: statuses.len() - untracked,
        untracked,
    })
}

fn has_filters(repository: &git2::Repository) -> Result<bool, git2::Error> {
    let config = repository.config()?;
    let mut filters = config.entries(Some(r"^filter\."))?;
    Ok(filters.next().is_some())
}
