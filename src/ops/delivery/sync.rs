//! Brings a run's branch up to date with its base, and with whatever someone else has pushed to it.

use std::time::Duration;

use crate::adapters::git::{Oid, PrivateGit, Repo, RunRefs, Worktree};
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{Base, BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::ops::runs::exec::SandboxAccess;
use crate::ops::runs::worktree::base::{self, BaseFetches};
use crate::ops::runs::worktree::{private_git, unsaved};
use crate::output::text;
use crate::sys::failpoint;
use crate::sys::lock::Lock;

const TIME_LIMIT: Duration = Duration::from_secs(600);
const CONFLICT: i32 = 3;

/// `$1` is merge or rebase, `$2` the commit, `$3` the branch that must be checked out, and `$4` the remote to fetch
/// first, if any. On a conflict it names the files and puts everything back.
const INTEGRATE: &str = r#"test "$(git symbolic-ref --quiet --short HEAD)" = "$3" || { echo "$3 is not checked out"; exit 1; }
test -z "$4" || git fetch --quiet "$4"
if test "$1" = rebase; then said=$(git rebase --no-autosquash "$2" 2>&1); else said=$(git merge --no-edit -m "Merge $5" "$2" 2>&1); fi && exit
files=$(git diff --name-only --diff-filter=U)
git "$1" --abort 2> /dev/null
test -n "$files" || { echo "$said"; exit 1; }
echo "$files"; exit 3"#;

/// A run that only this process is syncing or finishing, and the way into its sandbox once that is needed.
pub struct DeliverySession<'a> {
    pub crew: &'a Crew,
    pub run: Run,
    pub repo: Repo,
    access: Option<SandboxAccess>,
    _turn: Lock,
}

/// What the branch was brought up to date with.
pub struct Synced {
    pub base: Base,
    pub base_tip: Oid,
    pub tip: Oid,
    /// The branch on the remote.
    pub pushed: Option<Oid>,
    pub has_moved: bool,
}

impl<'a> DeliverySession<'a> {
    pub fn open(crew: &'a Crew, run: &Run) -> Result<Self> {
        let turn = Lock::take_within(
            &crew.machine.files(run).finish_lock(),
            Duration::from_secs(5),
        )?
        .ok_or_else(|| {
            Error::new(format!(
                "{} is being finished or synced already",
                run.ticket.id
            ))
            .hint("wait for that to end")
        })?;
        Ok(Self {
            crew,
            run: crew.store().run(&run.id)?,
            repo: Repo::of(run),
            access: None,
            _turn: turn,
        })
    }

    pub fn access(&mut self) -> Result<&SandboxAccess> {
        let access = self
            .access
            .take()
            .map_or_else(|| SandboxAccess::open(self.crew, &self.run), Ok)?;
        self.run = self.crew.store().run(&self.run.id)?;
        Ok(self.access.insert(access))
    }

    pub fn close_sandbox(&mut self) {
        self.access = None;
    }

    /// The branch's tip, with everything that the agent has committed.
    pub fn tip(&self) -> Result<Oid> {
        self.crew.link(&self.run).publish_if_changed()?;
        self.repo
            .tip(&format!("refs/heads/{}", self.run.place.branch))?
            .ok_or_else(|| Error::new(format!("the branch {} is gone", self.run.place.branch)))
    }

    /// The tip, provided that it is all of the work.
    pub fn committed_tip(&self) -> Result<Oid> {
        let run = &self.run;
        let tip = self.tip()?;
        let worktree = Worktree::of(&self.run);
        if let Some(operation) =
            worktree.unfinished_operation(&self.crew.machine.files(run).git())?
        {
            return Err(
                Error::new(format!("a {operation} is unfinished")).hint("finish or abort it first")
            );
        }
        for (name, diverged) in self.repo.refs(&[&RunRefs::of(&run.id).diverged()])? {
            if !self.repo.is_ancestor(&diverged, &tip)? {
                return Err(
                    Error::new("a person moved the branch while the agent also committed")
                        .hint(format!("on the host, merge or delete {name}")),
                );
            }
        }
        let changes = worktree.changes()?;
        if !changes.are_none() {
            return Err(Error::new(format!("there is uncommitted work ({changes})"))
                .hint(format!("commit it to {}, or remove it", run.place.branch)));
        }
        if worktree.branch()?.as_ref() != Some(&run.place.branch) {
            return Err(
                Error::new(format!("{} is not checked out", run.place.branch))
                    .hint("put the work on that branch"),
            );
        }
        if let Some(path) = unsaved::in_submodules(self.crew, run)?.first() {
            return Err(Error::new(format!(
                "the submodule {} has work that is only here",
                path.display()
            ))
            .hint("a person has to push that from the host, or it has to be undone"));
        }
        Ok(tip)
    }

    /// With `local`, the base is the clone's own branch too.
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
        let theirs = pushed
            .as_ref()
            .map(|pushed| self.others_work_in(pushed))
            .transpose()?
            .flatten();
        let mut wanted: Vec<_> = theirs
            .into_iter()
            .map(|commit| (self.run.place.branch.clone(), commit))
            .collect();
        wanted.push((base.branch.clone(), base_tip.clone()));
        if local {
            wanted.extend(
                self.repo
                    .tip(&format!("refs/heads/{}", base.branch))?
                    .map(|commit| (base.branch.clone(), commit)),
            );
        }
        let mut tip = before.clone();
        for (name, commit) in wanted {
            if !self.repo.is_ancestor(&commit, &tip)? {
                // History that nobody else has seen is kept straight. Any other is never rewritten.
                let may_rebase = pushed.is_none()
                    && tip == before
                    && !self.repo.has_merges(&commit, &tip)?
                    && self.run.place.branch_origin != BranchOrigin::Foreign;
                tip = self.integrate(
                    if may_rebase { "rebase" } else { "merge" },
                    &name,
                    &commit,
                    &tip,
                )?;
            }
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

    /// The newest commit at or below the remote's tip that the gate did not put there.
    fn others_work_in(&mut self, pushed: &Oid) -> Result<Option<Oid>> {
        if !self
            .run
            .delivery
            .pushed
            .iter()
            .any(|ours| ours == pushed.as_str())
        {
            self.run = self.crew.store().change(&self.run.id, |run| {
                run.delivery.theirs = Some(pushed.to_string());
                Some(Event::new(
                    EventKind::Step,
                    format!("someone else has pushed {pushed}"),
                ))
            })?;
        }
        self.run
            .delivery
            .theirs
            .as_deref()
            .map(Oid::parse)
            .transpose()
    }

    /// It runs in the sandbox, since a merge obeys the worktree's attributes and hooks.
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
                "nothing was changed; run `git merge {}`, resolve the conflicts, commit, and try again",
                commit.short()
            ))),
            _ => Err(Error::new(format!("cannot {how} with {name}")).with_output(&done.output)),
        }
    }
}

pub fn sync(crew: &Crew, run: &Run) -> Result<String> {
    let synced = DeliverySession::open(crew, run)?.sync(false)?;
    Ok(format!(
        "{} is {}up to date with {}",
        run.place.branch,
        if synced.has_moved { "now " } else { "" },
        synced.base.branch
    ))
}
