//! Finds the branch that a run's work is to go into now. The one that it started from may have been
//! merged since, and a person may have pointed its pull request at another.

use chrono::{DateTime, Utc};

use crate::adapters::git::Oid;
use crate::adapters::github::ListedPull;
use crate::error::{Context, Error, Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::{Pull, PullState};
use crate::model::run::Base;
use crate::model::run::stack::{LowerPull, Stack};
use crate::ops::delivery::session::DeliverySession;
use crate::ops::runs::worktree::base::{self, BaseFetches};
use crate::rules::stack;

/// Pull requests can be pointed at each other's branches in a circle.
const MOST_STEPS: usize = 4 * stack::DEEPEST;

/// A freshly fetched base.
pub struct FoundBase {
    pub base: Base,
    pub tip: Oid,
    /// Set if the base is a lower branch of a stack.
    pub stack: Option<Stack>,
    /// The branches on the way there, nearest first, whose pull requests have ended.
    pub passed: Vec<PassedBranch>,
    /// The run's open pull request, if it still targets another branch.
    misdirected: Option<u64>,
}

pub struct PassedBranch {
    pub name: String,
    pub merged_at: Option<DateTime<Utc>>,
}

/// What becomes of work that is built on a pull request which was closed without a merge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnRejection {
    Refuse,
    /// The work goes on without it, on the base that it had.
    LeaveIt,
}

impl DeliverySession<'_> {
    /// Finds and fetches the base of a run with this `open` pull request. That changes only with
    /// [`Self::retarget`], and the run's base only with [`Self::record_base`].
    pub fn find_base(
        &mut self,
        open: Option<&ListedPull>,
        on_rejection: OnRejection,
    ) -> Result<FoundBase> {
        let recorded = base::base_branch(self.crew, &self.run)?.unwrap_or_default();
        let Some((pull, target)) = open.and_then(|pull| Some((pull, pull.base_ref_name.as_ref()?)))
        else {
            return self.follow_merges(recorded, on_rejection);
        };

        let mut found = if *target == recorded {
            self.follow_merges(recorded, on_rejection)?
        } else {
            match self.follow_merges(recorded, OnRejection::LeaveIt) {
                Ok(found) if found.base.branch == *target => found,
                Err(error) if error.kind() != Kind::Failure => return Err(error),
                _ => self.follow_merges(target.clone(), on_rejection)?,
            }
        };
        found.misdirected = (found.base.branch != *target).then_some(pull.number);
        Ok(found)
    }

    /// Points the run's open pull request at `found`, unless it is.
    pub fn retarget(&self, found: &FoundBase) -> Result<()> {
        let Some(number) = found.misdirected else {
            return Ok(());
        };
        let branch = &found.base.branch;
        let github = self.crew.github_of(&self.run)?;
        github
            .retarget(number, branch)
            .context(|| format!("cannot point #{number} at {branch}"))
    }

    /// Starts at `branch`, and goes on to the base of its pull request for as long as that has
    /// ended. Outside a stack only a branch that is gone counts as ended, since a long-lived one is
    /// merged again and again.
    fn follow_merges(
        &mut self,
        mut branch: String,
        on_rejection: OnRejection,
    ) -> Result<FoundBase> {
        let mut passed = Vec::new();
        for _ in 0..MOST_STEPS {
            if !self.is_in_its_stack(&branch)?
                && let Some(found) = self.fetch_unless_gone(&branch)?
            {
                return Ok(FoundBase { passed, ..found });
            }

            let listed = self.pull_from(&branch)?;
            let pull = listed.as_ref().map(ListedPull::pull);
            let Some(ended) = pull.as_ref().filter(|pull| pull.state != PullState::Open) else {
                let found = self
                    .fetch_unless_gone(&branch)?
                    .ok_or_else(|| self.gone(&branch))?;
                let lower = pull.as_ref().map(LowerPull::of);
                let stack = lower.and_then(|lower| self.stack_on(&branch, lower));
                return Ok(FoundBase {
                    passed,
                    stack,
                    ..found
                });
            };
            if ended.state == PullState::Closed && on_rejection == OnRejection::Refuse {
                return Err(super::built_on_rejected(ended.number, &self.run.ticket.id));
            }

            self.disown_head(ended)?;
            let next = listed
                .and_then(|listed| listed.base_ref_name)
                .ok_or_else(|| self.gone(&branch))?;
            passed.push(PassedBranch {
                name: std::mem::replace(&mut branch, next),
                merged_at: ended.merged_at,
            });
        }
        Err(
            Error::new("the pull requests below this one target each other")
                .hint("point the lowest at the real base"),
        )
    }

    /// Whether the run is stacked, and `branch` is one that crew made for a ticket.
    fn is_in_its_stack(&self, branch: &str) -> Result<bool> {
        let Some(stack) = self
            .run
            .oversight
            .stack
            .as_ref()
            .filter(|stack| stack.trunk != branch)
        else {
            return Ok(false);
        };
        if stack.branch == branch {
            return Ok(true);
        }

        let store = self.crew.store();
        let cleaned = store
            .cleaned_since(self.run.created_at)?
            .into_iter()
            .map(|(run, _)| run);
        let mut runs = store.open_runs()?.into_iter().chain(cleaned);
        Ok(runs.any(|run| run.place.clone == self.run.place.clone && run.place.branch == branch))
    }

    fn fetch_unless_gone(&self, branch: &str) -> Result<Option<FoundBase>> {
        let base = match BaseFetches::default().base(self.crew, &self.repo, Some(branch)) {
            Ok(base) => base,
            Err(error) if error.kind() != Kind::Failure || !self.repo.has_any_remote()? => {
                return Err(error);
            }
            Err(error) => {
                let is_gone = matches!(self.repo.remote_tip(branch), Ok(None));
                return if is_gone { Ok(None) } else { Err(error) };
            }
        };
        Ok(Some(FoundBase {
            tip: Oid::parse(&base.commit)?,
            base,
            stack: None,
            passed: Vec::new(),
            misdirected: None,
        }))
    }

    /// The pull request that says what has become of the base `branch`.
    fn pull_from(&self, branch: &str) -> Result<Option<ListedPull>> {
        let github = self.crew.github_of(&self.run)?.pushing_to(None);
        let listed = github
            .listed(branch)
            .context(|| format!("cannot tell what has become of {branch}"))?;
        let known = self
            .run
            .oversight
            .stack
            .as_ref()
            .map(|stack| stack.lower.number);

        let pulls: Vec<_> = listed.iter().map(ListedPull::pull).collect();
        let number = stack::lower_pull(known, &pulls).map(|pull| pull.number);
        Ok(listed.into_iter().find(|pull| Some(pull.number) == number))
    }

    /// The run's place on `branch`, if that is a run's.
    fn stack_on(&self, branch: &str, lower: LowerPull) -> Option<Stack> {
        let stack = self.run.oversight.stack.clone()?;
        let runs = self.crew.store().open_runs().unwrap_or_default();
        let owner = stack::with_branch(&self.run, branch, &runs);
        if owner.is_none() && stack.branch != branch {
            return None;
        }
        Some(Stack {
            ticket: owner
                .map_or(&stack.ticket, |owner| &owner.ticket.id)
                .clone(),
            trunk: owner
                .and_then(stack::trunk_of)
                .unwrap_or(&stack.trunk)
                .to_owned(),
            branch: branch.to_owned(),
            lower,
            ..stack
        })
    }

    fn gone(&self, branch: &str) -> Error {
        let commit = self
            .run
            .current_base()
            .map_or("COMMIT", |base| &base.commit);
        Error::new(format!(
            "the base branch {branch} is gone, and no pull request merged it"
        ))
        .hint(format!(
            "a person can restore it with `git push {} {commit}:refs/heads/{branch}` in the clone",
            self.repo.remote()
        ))
    }

    /// Records that nothing in an ended pull request is the run's work.
    pub(super) fn disown_head(&mut self, pull: &Pull) -> Result<()> {
        let head = self.repo.pull_head(pull);
        head.map_or(Ok(()), |head| self.disown(head.as_str()))
    }

    /// Records that neither `commit` nor its history is the run's work.
    pub(super) fn disown(&mut self, commit: &str) -> Result<()> {
        if self
            .run
            .oversight
            .bases
            .known
            .iter()
            .any(|known| known == commit)
        {
            return Ok(());
        }
        self.change_quietly(|run| run.oversight.bases.add(commit))
    }

    /// Records that the branch and its pull request now stand on `found`.
    pub fn record_base(&mut self, found: &FoundBase) -> Result<()> {
        self.record_local_base(found)?;
        if self.run.oversight.stack != found.stack {
            self.change_quietly(|run| {
                run.oversight.stack.clone_from(&found.stack);
            })?;
        }
        Ok(())
    }

    /// Records that the branch here stands on `found`. The run keeps its place in its stack, so
    /// that its pull request is restacked if no push follows.
    pub(super) fn record_local_base(&mut self, found: &FoundBase) -> Result<()> {
        let is_new = self
            .run
            .current_base()
            .is_some_and(|base| base.branch != found.base.branch);
        self.change_quietly(|run| {
            let oversight = &mut run.oversight;
            oversight.bases.add(&found.base.commit);
            oversight.bases.current = Some(found.base.clone());
        })?;

        if is_new {
            let event = Event::new(
                EventKind::Step,
                format!("its base is now {}", found.base.branch),
            );
            self.crew.store().note(&self.run, &event)?;
        }
        Ok(())
    }
}
