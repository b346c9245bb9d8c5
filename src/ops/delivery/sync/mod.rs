//! Brings a run's branch up to date with its base, and with whatever someone else has pushed to it.
//! Afterwards the branch has nothing beyond its base but the run's own commits, and theirs.

mod find_base;
mod move_branch;

pub(super) use self::find_base::{FoundBase, OnRejection};
pub(super) use self::move_branch::Move;
use super::session::DeliverySession;
use crate::adapters::git::{Oid, Replayed};
use crate::adapters::github::ListedPull;
use crate::error::{Error, Kind, Result};
use crate::model::event::EventKind;
use crate::model::pull::PullState;
use crate::model::run::{Base, BranchOrigin, Run};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::{base, earlier};
use crate::output::text;
use crate::sys::failpoint;

/// What the branch was brought up to date with.
pub struct Synced {
    pub base: Base,
    pub base_tip: Oid,
    pub tip: Oid,
    /// The branch on the remote.
    pub pushed: Option<Oid>,
    pub has_moved: bool,
}

/// What the remote and GitHub have of the run's branch.
#[derive(Default)]
struct RemoteBranch {
    tip: Option<Oid>,
    pulls: Vec<ListedPull>,
}

impl DeliverySession<'_> {
    /// Fetches, and moves the branch until it has its base and what others have pushed. With
    /// `local`, the clone's own base branch is taken in too, and the remote's copy of the run's
    /// branch is not.
    pub(super) fn sync(&mut self, local: bool, on_rejection: OnRejection) -> Result<Synced> {
        let before = self.committed_tip()?;
        let remote = if local {
            RemoteBranch::default()
        } else {
            self.read_remote()?
        };
        let open = remote
            .pulls
            .iter()
            .find(|pull| pull.pull().state == PullState::Open);
        let found = self.find_base(open, on_rejection)?;
        self.disown_merged_work(&remote, &found)?;

        let mut tip = before.clone();
        let mut is_unseen = self.run.place.branch_origin != BranchOrigin::Foreign;
        if let Some(pushed) = &remote.tip
            && !self.set_earlier_attempt_aside(pushed, &remote.pulls, &found.tip)?
        {
            is_unseen = false;
            if let Some(theirs) = self.others_work_in(pushed)? {
                tip = self.take_in(&self.run.place.branch.clone(), &theirs, tip, false)?;
            }
        }

        let name = &found.base.branch;
        tip = self.drop_former_bases(tip, &found, remote.tip.as_ref())?;
        tip = self.take_in(name, &found.tip, tip, is_unseen)?;
        if local && let Some(local_tip) = self.repo.tip(&format!("refs/heads/{name}"))? {
            tip = self.take_in(name, &local_tip, tip.clone(), is_unseen && tip == before)?;
        }
        self.record_base(&found)?;
        failpoint::reach("finish-synced");

        Ok(Synced {
            has_moved: tip != before,
            base: found.base,
            base_tip: found.tip,
            tip,
            pushed: remote.tip,
        })
    }

    fn read_remote(&self) -> Result<RemoteBranch> {
        let run = &self.run;
        let tip = self.repo.push_side().fetch_if_present(&run.place.branch)?;
        let is_new = run.place.branch_origin == BranchOrigin::Made && run.delivery.pull.is_none();
        if is_new && tip.is_none() {
            return Ok(RemoteBranch::default());
        }

        // Only GitHub can say whether a branch that this run did not push is an earlier attempt.
        let is_unknown = tip.is_some() && run.delivery.pushed.is_empty();
        let pulls = match self
            .crew
            .github_of(run)
            .and_then(|it| it.listed(&run.place.branch))
        {
            Err(error) if is_unknown && error.kind() == Kind::Unavailable => return Err(error),
            pulls => pulls.unwrap_or_default(),
        };
        Ok(RemoteBranch { tip, pulls })
    }

    /// Work that has been merged is the base's from then on, even if the base has reverted it.
    fn disown_merged_work(&mut self, remote: &RemoteBranch, found: &FoundBase) -> Result<()> {
        if self.run.place.branch_origin == BranchOrigin::Foreign {
            return Ok(());
        }
        let heads: Vec<String> = remote
            .pulls
            .iter()
            .filter(|listed| listed.targets(&found.base.branch))
            .map(ListedPull::pull)
            .filter(|pull| pull.state == PullState::Merged)
            .filter_map(|pull| pull.head)
            .collect();
        self.disown(&heads)
    }

    /// If the remote's branch is what an earlier attempt at the ticket left, keeps it under a ref
    /// and lets a push replace it. Returns whether it is.
    fn set_earlier_attempt_aside(
        &mut self,
        pushed: &Oid,
        pulls: &[ListedPull],
        base: &Oid,
    ) -> Result<bool> {
        let delivery = &self.run.delivery;
        let has_delivered = delivery.pull.is_some() || !delivery.pushed.is_empty();
        if has_delivered || !earlier::is_ended_attempt(&self.run, pushed, pulls, base)? {
            return Ok(false);
        }

        let detail = earlier::keep(&self.run, pushed)?;
        self.record(EventKind::Step, &detail, |delivery| {
            delivery.pushed.push(pushed.to_string())
        })?;
        Ok(true)
    }

    /// Returns the newest commit at or below the remote's tip that a finish did not put there.
    pub(super) fn others_work_in(&mut self, pushed: &Oid) -> Result<Option<Oid>> {
        let ours = &self.run.delivery.pushed;
        if !ours.iter().any(|commit| commit == pushed.as_str()) {
            let detail = format!("someone else has pushed {pushed}");
            self.record(EventKind::Step, &detail, |delivery| {
                delivery.theirs = Some(pushed.to_string());
            })?;
        }

        let theirs = self.run.delivery.theirs.as_deref();
        theirs.map(Oid::parse).transpose()
    }

    /// Gives the branch `commit`, unless it has it. History that nobody else has seen is kept
    /// straight, and any other is merged.
    fn take_in(&mut self, name: &str, commit: &Oid, tip: Oid, is_unseen: bool) -> Result<Oid> {
        if self.repo.is_ancestor(commit, &tip)? {
            return Ok(tip);
        }
        let how = if is_unseen && !self.repo.has_merges(commit, &tip)? {
            Move::Rebase
        } else {
            Move::Merge
        };
        self.move_branch(how, name, commit, &tip)
    }

    /// Rewrites the branch if it has commits of a former base that `found` does not have: ones that
    /// were forced off it, squashed, or rejected. `pushed` is the remote's tip, which `tip` covers.
    fn drop_former_bases(
        &mut self,
        tip: Oid,
        found: &FoundBase,
        pushed: Option<&Oid>,
    ) -> Result<Oid> {
        let name = &found.base.branch;
        // The agent is sent to merge this if it conflicts.
        self.disown(std::slice::from_ref(&found.base.commit))?;
        let former = base::former_bases(&self.run, name);
        let left_over = self.repo.left_over(&tip, &found.tip, &former)?;
        if left_over == 0 || self.repo.has_unpushed_base(name, &tip)? {
            return Ok(tip);
        }
        if self.run.place.branch_origin == BranchOrigin::Foreign {
            return Err(not_crews_to_rewrite(&self.run, name, left_over));
        }

        let replayed = match self.repo.replay(&tip, &found.tip, &former)? {
            Replayed::Done(replayed) => self.move_branch(Move::Reset, name, &replayed, &tip)?,
            Replayed::Conflict { paths, to_merge } => {
                self.disown(&[to_merge.to_string()])?;
                return Err(move_branch::conflict(
                    name,
                    paths.iter().map(String::as_str),
                    &to_merge,
                ));
            }
        };

        let commits = text::count(left_over, "commit");
        let detail = format!("left out {commits} that {name} does not have; it was at {tip}");
        self.record(EventKind::Step, &detail, |delivery| {
            if delivery.theirs.is_some() {
                delivery.theirs = Some(replayed.to_string());
                delivery.pushed.extend(pushed.map(Oid::to_string));
            }
        })?;
        Ok(replayed)
    }
}

fn not_crews_to_rewrite(run: &Run, base: &str, left_over: usize) -> Error {
    let commits = text::count(left_over, "commit");
    Error::new(format!(
        "{} has {commits} that {base} had and no longer has",
        run.place.branch
    ))
    .hint(format!(
        "crew does not rewrite a person's branch; they can run `git rebase --fork-point {}/{base}` \
         on the host, and push the result",
        run.place.remote
    ))
}

/// The error for work that is built on the pull request `number`. `above` is directly on top of it.
pub(super) fn built_on_rejected(number: u64, above: &TicketId) -> Error {
    Error::new(format!(
        "this work is built on #{number}, which was closed without a merge"
    ))
    .hint(format!(
        "end your turn; a person can reopen #{number}, or run `crew finish {}` on the host to go \
         on without it",
        above.lower()
    ))
}

/// Syncs the run's branch, and returns what to tell the caller.
pub fn sync(crew: &Crew, run: &Run) -> Result<String> {
    let synced = DeliverySession::open(crew, run)?.sync(false, OnRejection::Refuse)?;
    let now = if synced.has_moved { "now " } else { "" };
    Ok(format!(
        "{} is {now}up to date with {}",
        run.place.branch, synced.base.branch
    ))
}
