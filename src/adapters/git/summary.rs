//! A quick look at a run's work, for views that show many runs at once.

use serde::Serialize;

use super::{Oid, Worktree};
use crate::error::{Error, Result};
use crate::model::changes::Changes;
use crate::model::run::Base;

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ChangeSummary {
    pub commits: usize,
    /// Files and lines in those commits.
    pub files: usize,
    pub added: usize,
    pub removed: usize,
    pub uncommitted: Changes,
    /// As far as the clone has seen.
    pub is_pushed: bool,
}

impl Worktree {
    /// libgit2 takes no lock and runs no hook or filter. Where it cannot open the clone, git answers.
    pub fn summary(&self, branch: &str, base: Option<&Base>) -> Result<ChangeSummary> {
        let names = [
            format!("refs/heads/{branch}"),
            self.repo.tracking_ref(branch),
            self.repo
                .tracking_ref(base.map_or("HEAD", |base| &base.branch)),
        ];
        self.summary_in_process(&names, base)
            .or_else(|_| self.summary_by_git(&names, base))
    }

    fn summary_in_process(
        &self,
        [branch, tracking, upstream]: &[String; 3],
        base: Option<&Base>,
    ) -> Result<ChangeSummary, git2::Error> {
        let repository = git2::Repository::open(&self.path)?;
        let tip = repository.refname_to_id(branch)?;
        let start = repository
            .refname_to_id(upstream)
            .or_else(|error| base.map_or(Err(error), |base| base.commit.parse()))?;
        let fork = if start == tip {
            tip
        } else {
            repository.merge_base(start, tip)?
        };
        let mut summary = ChangeSummary {
            is_pushed: repository
                .refname_to_id(tracking)
                .is_ok_and(|pushed| pushed == tip),
            ..ChangeSummary::default()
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
        let mut options = git2::StatusOptions::new();
        let statuses = repository.statuses(Some(
            options
                .include_untracked(true)
                .recurse_untracked_dirs(true)
                .exclude_submodules(true),
        ))?;
        let untracked = statuses
            .iter()
            .filter(|entry| entry.status() == git2::Status::WT_NEW)
            .count();
        summary.uncommitted = Changes {
            modified: statuses.len() - untracked,
            untracked,
        };
        Ok(summary)
    }

    fn summary_by_git(
        &self,
        [branch, tracking, upstream]: &[String; 3],
        base: Option<&Base>,
    ) -> Result<ChangeSummary> {
        let repo = &self.repo;
        let gone = || Error::new("the branch or its base is gone");
        let tip = repo.tip(branch)?.ok_or_else(gone)?;
        let start = repo
            .tip(upstream)?
            .or(base.and_then(|base| Oid::parse(&base.commit).ok()))
            .ok_or_else(gone)?;
        let numbers = repo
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
            numbers
                .lines()
                .filter_map(|line| line.split('\t').nth(column)?.parse::<usize>().ok())
                .sum()
        };
        let commits = repo.count(&[&format!("{start}..{tip}")])?;
        let is_pushed = repo.tip(tracking)? == Some(tip);
        Ok(ChangeSummary {
            commits,
            files: numbers.lines().count(),
            added: sum(0),
            removed: sum(1),
            uncommitted: self.changes()?,
            is_pushed,
        })
    }
}
