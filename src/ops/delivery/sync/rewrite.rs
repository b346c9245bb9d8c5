//! Takes commits off a run's branch that are not to be pushed: those of a former base, and those
//! that someone has forced off the branch itself.

use super::move_branch::conflict;
use super::{FoundBase, Move};
use crate::adapters::git::{Oid, Replayed};
use crate::error::{Error, Result};
use crate::model::event::EventKind;
use crate::model::run::{BranchOrigin, Run};
use crate::ops::delivery::session::DeliverySession;
use crate::ops::runs::worktree::base;
use crate::output::text;

impl DeliverySession<'_> {
    /// If someone has rewritten the remote's branch to `pushed`, moves the commits that were never
    /// on the remote onto that, and leaves out those that they took off.
    pub(super) fn follow_rewrite(
        &mut self,
        tip: Oid,
        pushed: &Oid,
        found: &FoundBase,
    ) -> Result<Oid> {
        let branch = self.run.place.branch.clone();
        let to_merge = self.run.oversight.bases.rewrite_to_merge.as_deref();
        let to_merge = to_merge.map(Oid::parse).transpose()?;
        let mut former = self.repo.push_side().former_tips(&branch);
        if self.run.place.branch_origin == BranchOrigin::Foreign
            || (to_merge.is_none() && self.repo.is_ancestor(pushed, &tip)?)
            || self.repo.left_over(&tip, pushed, &former)? == 0
        {
            return Ok(tip);
        }

        // What this leaves out of the base, the sync brings in again.
        former.extend(base::former_bases(&self.run, &found.base.branch));
        former.extend(to_merge);
        let (outcome, to_merge) = match self.repo.replay(&tip, pushed, &former)? {
            Replayed::Done(replayed) => (
                Ok(self.move_branch(Move::Reset, &branch, &replayed, &tip)?),
                None,
            ),
            Replayed::Conflict { paths, to_merge } => {
                let error = conflict(&branch, paths.iter().map(String::as_str), &to_merge);
                (Err(error), Some(to_merge.to_string()))
            }
        };
        self.change_quietly(|run| {
            run.oversight.bases.rewrite_to_merge = to_merge;
        })?;

        let replayed = outcome?;
        let detail = format!("followed a rewrite of {branch} on the remote; it was at {tip}");
        self.record(EventKind::Step, &detail, |_| {})?;
        Ok(replayed)
    }

    /// Rewrites the branch if it has commits of a former base that `found` does not have: ones that
    /// were forced off it, squashed, or rejected. `pushed` is the remote's tip, which `tip` covers.
    pub(super) fn drop_former_bases(
        &mut self,
        tip: Oid,
        found: &FoundBase,
        pushed: Option<&Oid>,
    ) -> Result<Oid> {
        let name = &found.base.branch;
        // The agent is sent to merge this if it conflicts.
        self.disown(&found.base.commit)?;
        let former = base::former_bases(&self.run, name);
        let left_over = self.repo.left_over(&tip, &found.tip, &former)?;
        if left_over == 0 || self.repo.has_unpushed_base(name, &tip)? {
            return Ok(tip);
        }
        if self.run.place.branch_origin == BranchOrigin::Foreign {
            return Err(not_crews_to_rewrite(&self.run, name, left_over));
        }

        let (theirs, replayed) = match self.replay_above_theirs(&tip, found, &former)? {
            Some(both) => both,
            None => match self.repo.replay(&tip, &found.tip, &former)? {
                Replayed::Done(replayed) => (replayed.clone(), replayed),
                Replayed::Conflict { paths, to_merge } => {
                    self.disown(to_merge.as_str())?;
                    return Err(conflict(name, paths.iter().map(String::as_str), &to_merge));
                }
            },
        };
        self.move_branch(Move::Reset, name, &replayed, &tip)?;

        let commits = text::count(left_over, "commit");
        let detail = format!("left out {commits} that {name} does not have; it was at {tip}");
        self.record(EventKind::Step, &detail, |delivery| {
            if delivery.theirs.is_some() {
                delivery.theirs = Some(theirs.to_string());
                delivery.pushed.extend(pushed.map(Oid::to_string));
            }
        })?;
        Ok(replayed)
    }

    /// Returns a copy of what someone else has pushed, and on top of that a copy of the rest, if
    /// there is such work and neither conflicts. Every push keeps the first, and the agent can
    /// still amend the second.
    fn replay_above_theirs(
        &self,
        tip: &Oid,
        found: &FoundBase,
        former: &[Oid],
    ) -> Result<Option<(Oid, Oid)>> {
        let Some(theirs) = self
            .run
            .delivery
            .theirs
            .as_deref()
            .map(Oid::parse)
            .transpose()?
        else {
            return Ok(None);
        };
        let Replayed::Done(copy) = self.repo.replay(&theirs, &found.tip, former)? else {
            return Ok(None);
        };
        Ok(
            match self
                .repo
                .replay(tip, &copy, &[former, &[theirs]].concat())?
            {
                Replayed::Done(rest) => Some((copy, rest)),
                Replayed::Conflict { .. } => None,
            },
        )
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
