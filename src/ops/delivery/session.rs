//! Holds a run for one sync or finish, and tells what its branch has to deliver.

use std::time::Duration;

use crate::adapters::git::{Oid, Repo, RunRefs, Worktree};
use crate::error::{Context, Error, Result};
use crate::model::changes::Changes;
use crate::model::event::{Event, EventKind};
use crate::model::pull::Delivery;
use crate::model::run::{Run, RunState};
use crate::ops::crew::Crew;
use crate::ops::runs::exec::SandboxAccess;
use crate::ops::runs::worktree::unsaved;
use crate::output::progress::Progress;
use crate::output::text::quoted;
use crate::runtime::sandbox::filters;
use crate::sys::lock::Lock;

/// A run that only this process is syncing or finishing, and the way into its sandbox once that is
/// needed.
pub struct DeliverySession<'a> {
    pub crew: &'a Crew,
    pub run: Run,
    pub repo: Repo,
    /// Set when the finish is refused for other runs' claims on these paths.
    pub claimed_paths: Option<Vec<String>>,
    access: Option<SandboxAccess>,
    _turn: Lock,
}

impl<'a> DeliverySession<'a> {
    /// Takes the run's finish lock, and reads its record afresh.
    pub fn open(crew: &'a Crew, run: &Run) -> Result<Self> {
        Self::open_within(crew, run, Duration::from_secs(5))?.ok_or_else(|| {
            Error::new(format!(
                "{} is being finished or synced already",
                run.ticket.id
            ))
            .hint("wait for that to end")
        })
    }

    /// Like [`Self::open`], but `None` if another process is at it.
    pub fn try_open(crew: &'a Crew, run: &Run) -> Result<Option<Self>> {
        // Whoever looks at whether the lock is held has it for a moment.
        Self::open_within(crew, run, Duration::from_millis(200))
    }

    fn open_within(crew: &'a Crew, run: &Run, patience: Duration) -> Result<Option<Self>> {
        let Some(turn) = Lock::take_within(&crew.machine.files(run).finish_lock(), patience)?
        else {
            return Ok(None);
        };

        let run = crew.store().run(&run.id)?;
        if run.state == RunState::Cleaned {
            return Err(
                Error::new(format!("{} has been cleaned up", run.ticket.id)).hint(format!(
                    "run `crew doctor --ticket {}`",
                    run.ticket.id.lower()
                )),
            );
        }
        Ok(Some(Self {
            crew,
            repo: Repo::of(&run),
            run,
            claimed_paths: None,
            access: None,
            _turn: turn,
        }))
    }

    /// Pushes `tip` to the run's branch. `replacing` is the commit there that may be overwritten.
    pub fn push(&self, tip: &Oid, replacing: Option<&Oid>) -> Result<()> {
        let branch = &self.run.place.branch;
        let _progress = Progress::start(&self.run.ticket.id, format!("pushing {branch}"));
        let login = self.crew.app_login(&self.run)?;
        self.repo
            .push_side()
            .push(tip, branch, replacing, login.as_ref())
            .context(|| format!("cannot push {branch}"))
    }

    /// Returns the way into the sandbox, opening it on first use, with no service started. Opening
    /// can change the run's record, so that is read again.
    pub fn access(&mut self) -> Result<&SandboxAccess> {
        let access = match self.access.take() {
            Some(access) => access,
            None => SandboxAccess::open_without_services(self.crew, &self.run)?,
        };
        self.run = self.crew.store().run(&self.run.id)?;
        Ok(self.access.insert(access))
    }

    /// Changes the run's delivery record, and adds an event to its history.
    pub fn record(
        &mut self,
        kind: EventKind,
        detail: &str,
        edit: impl FnOnce(&mut Delivery),
    ) -> Result<()> {
        self.run = self.crew.store().change(&self.run.id, |run| {
            edit(&mut run.delivery);
            Some(Event::new(kind, detail))
        })?;
        Ok(())
    }

    /// Changes the run's record, with no event.
    pub fn change_quietly(&mut self, edit: impl FnOnce(&mut Run)) -> Result<()> {
        self.run = self.crew.store().change_quietly(&self.run.id, edit)?;
        Ok(())
    }

    /// Returns the branch's tip, with everything that the agent has committed.
    pub fn tip(&self) -> Result<Oid> {
        self.crew.link(&self.run).publish_if_changed()?;
        self.repo
            .tip(&format!("refs/heads/{}", self.run.place.branch))?
            .ok_or_else(|| Error::new(format!("the branch {} is gone", self.run.place.branch)))
    }

    /// Counts what is not committed, asking the sandbox about the files that have a filter.
    pub fn changes(&self) -> Result<Changes> {
        let Self { crew, run, .. } = self;
        let worktree = Worktree::of(run);
        let changes = worktree.changes()?;
        if changes.modified == 0 {
            return Ok(changes);
        }

        match &self.access {
            Some(access) => filters::resolve_doubts(&crew.machine, run, || Ok(access))?,
            None => filters::resolve_doubts(&crew.machine, run, || {
                SandboxAccess::open_without_services(crew, run)
            })?,
        }
        worktree.changes()
    }

    /// Returns the branch's tip, or fails if any of the work is not in it.
    pub fn committed_tip(&self) -> Result<Oid> {
        let run = &self.run;
        let tip = self.tip()?;
        let worktree = Worktree::of(run);

        if let Some(operation) =
            worktree.unfinished_operation(&self.crew.machine.files(run).git())?
        {
            return Err(
                Error::new(format!("a {operation} is unfinished")).hint("finish or abort it first")
            );
        }
        for (name, diverged) in self.repo.refs(&[&RunRefs::of(&run.id).diverged()])? {
            if !self.repo.is_ancestor(&diverged, &tip)? {
                // The agent's changes are in the worktree, where they would be in a merge's way.
                let hint = format!(
                    "on the host, run `cd {} && git add -A && git commit --allow-empty -m \
                     'Keep all edits' && git merge --no-edit {name}`, or delete that ref",
                    quoted(&run.place.worktree)
                );
                let message = "a person moved the branch while the agent also committed";
                return Err(Error::new(message).hint(hint));
            }
        }

        let changes = self.changes()?;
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
}
