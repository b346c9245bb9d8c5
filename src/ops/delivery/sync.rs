//! Brings a run's branch up to date with its base, and with whatever someone else has pushed to it.

use std::time::Duration;

use super::session::DeliverySession;
use crate::adapters::git::{Oid, PrivateGit};
use crate::error::{Error, Result};
use crate::model::event::EventKind;
use crate::model::run::{Base, BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base::{self, BaseFetches};
use crate::ops::runs::worktree::private_git;
use crate::output::text;
use crate::sys::failpoint;

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// The status with which [`INTEGRATE`] reports a conflict.
const CONFLICT: i32 = 3;

/// A script that merges or rebases. `$1` is merge or rebase, `$2` the commit, `$3` the branch that
/// must be checked out, `$4` the remote to fetch first, if any, and `$5` the commit's name in a
/// merge message. On a conflict the script names the files and puts everything back.
const INTEGRATE: &str = r#"test "$(git symbolic-ref --quiet --short HEAD)" = "$3" || { echo "$3 is not checked out"; exit 1; }
test -z "$4" || git fetch --quiet "$4"
if test "$1" = rebase; then said=$(git rebase --no-autosquash "$2" 2>&1); else said=$(git merge --no-edit -m "Merge $5" "$2" 2>&1); fi && exit
files=$(git diff --name-only --diff-filter=U)
git "$1" --abort 2> /dev/null
test -n "$files" || { echo "$said"; exit 1; }
echo "$files"; exit 3"#;

/// What the branch was brought up to date with.
pub struct Synced {
    pub base: Base,
    pub base_tip: Oid,
    pub tip: Oid,
    /// The branch on the remote.
    pub pushed: Option<Oid>,
    pub has_moved: bool,
}

impl DeliverySession<'_> {
    /// Fetches, and merges or rebases until the branch has its base and what others have pushed.
    /// With `local`, the clone's own base branch is taken in too, and the remote's copy of the
    /// run's branch is not.
    pub fn sync(&mut self, local: bool) -> Result<Synced> {
        let before = self.committed_tip()?;
        let named = base::base_branch(self.crew, &self.run)?;
        let base = BaseFetches::default().base(self.crew, &self.repo, named.as_deref())?;
        let base_tip = Oid::parse(&base.commit)?;
        let pushed = if local {
            None
        } else {
            self.repo.fetch_if_present(&self.run.place.branch)?
        };

        let mut wanted = Vec::new();
        if let Some(pushed) = &pushed
            && let Some(theirs) = self.others_work_in(pushed)?
        {
            wanted.push((self.run.place.branch.clone(), theirs));
        }
        wanted.push((base.branch.clone(), base_tip.clone()));
        if local && let Some(local_tip) = self.repo.tip(&format!("refs/heads/{}", base.branch))? {
            wanted.push((base.branch.clone(), local_tip));
        }

        let mut tip = before.clone();
        for (name, commit) in wanted {
            if self.repo.is_ancestor(&commit, &tip)? {
                continue;
            }
            // History that nobody else has seen is kept straight. Any other is never rewritten.
            let may_rebase = pushed.is_none()
                && tip == before
                && !self.repo.has_merges(&commit, &tip)?
                && self.run.place.branch_origin != BranchOrigin::Foreign;
            let how = if may_rebase { "rebase" } else { "merge" };
            tip = self.integrate(how, &name, &commit, &tip)?;
        }
        failpoint::reach("finish-synced");

        Ok(Synced {
            has_moved: tip != before,
            base,
            base_tip,
            tip,
            pushed,
        })
    }

    /// Returns the newest commit at or below the remote's tip that a finish did not put there.
    fn others_work_in(&mut self, pushed: &Oid) -> Result<Option<Oid>> {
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

    /// Merges `commit` or rebases onto it, and returns the new tip. Git runs in the sandbox, since
    /// a merge obeys the worktree's attributes and hooks.
    fn integrate(&mut self, how: &str, name: &str, commit: &Oid, tip: &Oid) -> Result<Oid> {
        self.repo.prefetch_contents(tip, commit)?;
        self.access()?;

        let run = self.run.clone();
        let is_private = PrivateGit::of(&run, &self.crew.machine.files(&run)).exists();
        if is_private {
            private_git::prepare_git(self.crew, &run)?;
        }
        let remote = if is_private {
            run.place.remote.as_str()
        } else {
            ""
        };

        let done = self.access()?.script(
            INTEGRATE,
            &[how, commit.as_str(), &run.place.branch, remote, name],
            TIME_LIMIT,
        )?;

        match done.status {
            Some(0) => {
                let tip = self.tip()?;
                if self.repo.is_ancestor(commit, &tip)? {
                    Ok(tip)
                } else {
                    Err(Error::new(format!("the {how} did not reach the branch")))
                }
            }
            Some(CONFLICT) => Err(Error::new(format!(
                "{name} has moved, and conflicts with this work in {}",
                text::list(done.output.lines().take(20))
            ))
            .hint(format!(
                "nothing was changed; run `git merge {}`, resolve the conflicts, \
                 commit, and try again",
                commit.short()
            ))),
            _ => Err(Error::new(format!("cannot {how} with {name}")).with_output(&done.output)),
        }
    }
}

/// Syncs the run's branch, and returns what to tell the caller.
pub fn sync(crew: &Crew, run: &Run) -> Result<String> {
    let synced = DeliverySession::open(crew, run)?.sync(false)?;
    let now = if synced.has_moved { "now " } else { "" };
    Ok(format!(
        "{} is {now}up to date with {}",
        run.place.branch, synced.base.branch
    ))
}
