//! Brings a run's branch up to date with its base, and with whatever someone else has pushed to it.
//! Afterwards the branch has nothing beyond its base but the run's own commits, and theirs.

mod find_base;
mod move_branch;
mod rewrite;

pub(super) use self::find_base::{FoundBase, OnRejection};
pub(super) use self::move_branch::Move;
use super::session::DeliverySession;
use crate::adapters::git::Oid;
use crate::adapters::github::ListedPull;
use crate::error::{Error, Kind, Result};
use crate::model::event::EventKind;
use crate::model::pull::PullState;
use crate::model::run::{BranchOrigin, Run};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::earlier;
use crate::sys::failpoint;

/// What the branch was brought up to date with.
pub struct Synced {
    pub onto: FoundBase,
    pub tip: Oid,
    /// The branch on the remote.
    pub pushed: Option<Oid>,
    /// The branch's open pull request.
    pub pull: Option<u64>,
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
            .find(|pull| pull.state() == PullState::Open);
        let found = self.find_base(open, on_rejection)?;
        self.disown_merged_work(&remote, &found)?;

        let mut tip = before.clone();
        let mut is_unseen = self.run.place.branch_origin != BranchOrigin::Foreign;
        if let Some(pushed) = &remote.tip
            && !self.set_earlier_attempt_aside(pushed, &remote.pulls, &found.tip)?
        {
            is_unseen = false;
            if let Some(theirs) = self.others_work_in(pushed)? {
                if theirs == *pushed {
                    tip = self.follow_rewrite(tip, pushed, &found)?;
                }
                tip = self.take_in(&self.run.place.branch.clone(), &theirs, tip, false)?;
            }
        }

        let name = &found.base.branch;
        tip = self.drop_former_bases(tip, &found, remote.tip.as_ref())?;
        tip = self.take_in(name, &found.tip, tip, is_unseen)?;
        if local && let Some(local_tip) = self.repo.tip(&format!("refs/heads/{name}"))? {
            tip = self.take_in(name, &local_tip, tip.clone(), is_unseen && tip == before)?;
        }
        match open {
            Some(_) => self.record_local_base(&found)?,
            None => self.record_base(&found)?,
        }
        failpoint::reach("finish-synced");

        Ok(Synced {
            has_moved: tip != before,
            pull: open.map(|pull| pull.number),
            onto: found,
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
        let is_on_github = || self.crew.github_address(&self.repo, false).is_some();
        let pulls = match self
            .crew
            .github_of(run)
            .and_then(|it| it.listed(&run.place.branch))
        {
            Err(error) if run.oversight.stack.is_some() => return Err(error),
            Err(error) if is_unknown && (error.kind() == Kind::Unavailable || is_on_github()) => {
                return Err(error);
            }
            pulls => pulls.unwrap_or_default(),
        };
        Ok(RemoteBranch { tip, pulls })
    }

    /// Work that has been merged is the base's from then on, even if the base has reverted it.
    fn disown_merged_work(&mut self, remote: &RemoteBranch, found: &FoundBase) -> Result<()> {
        if self.run.place.branch_origin == BranchOrigin::Foreign {
            return Ok(());
        }
        let into_the_base = remote
            .pulls
            .iter()
            .filter(|listed| listed.targets(&found.base.branch));
        for pull in into_the_base.map(ListedPull::pull) {
            if pull.state == PullState::Merged {
                self.disown_head(&pull)?;
            }
        }
        Ok(())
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
        run.place.branch, synced.onto.base.branch
    ))
}
