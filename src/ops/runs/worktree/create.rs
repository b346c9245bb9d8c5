//! Gives a claimed run its worktree: a new checkout, or one that another tool made.

use super::base;
use crate::adapters::git::{Repo, Worktree};
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{Base, BranchOrigin, Run, WorktreeStep};
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files};

pub fn borrow_worktree(crew: &Crew, run: &Run, base: Base) -> Result<Run> {
    base::repo_file_at(&Repo::of(run), &base.commit)?;
    let worktree = Worktree::of(run);
    if worktree.branch()?.is_none() {
        worktree.start_branch(&run.place.branch)?;
    }
    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::Ready;
        run.place.base = Some(base);
        Some(Event::new(
            EventKind::Step,
            format!("borrowed {}", run.place.worktree.display()),
        ))
    })
}

pub fn make_worktree(crew: &Crew, run: &Run, base: &Base) -> Result<Run> {
    let repo = Repo::of(run);
    let worktree = Worktree::of(run);
    let _progress = Progress::start(
        &run.ticket.id,
        format!("checking out {}", run.place.repository),
    );
    let file = base::repo_file_at(&repo, &base.commit)?;
    if files::exists(&run.place.worktree) {
        return Err(
            Error::new(format!("{} is in the way", run.place.worktree.display())).hint("move it"),
        );
    }
    let is_new = repo
        .tip(&format!("refs/heads/{}", run.place.branch))?
        .is_none();
    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::CheckingOut;
        run.place.base = Some(base.clone());
        if is_new {
            run.place.branch_origin = BranchOrigin::Made;
        }
        Some(Event::new(
            EventKind::Step,
            format!(
                "checking out {}",
                if is_new {
                    &base.commit
                } else {
                    &run.place.branch
                }
            ),
        ))
    })?;
    failpoint::reach("start-fetched");
    let busy = Lock::take_in_turn(&crew.machine.files(run).checkout_lock())?;
    {
        let _turn = Lock::take_in_turn(&crew.machine.state.clone_lock("worktrees", repo.dir()))?;
        worktree.register(&run.place.branch, is_new.then_some(&base.commit), &busy)?;
    }
    failpoint::reach("start-registered");
    worktree.check_out(is_new, &busy)?;
    failpoint::reach("start-checked-out");
    for path in worktree.copy_ignored(&file.copy)? {
        tracing::warn!(ticket = %run.ticket.id, "did not copy {}, which leads outside the clone", path.display());
    }
    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::Ready;
        Some(Event::new(EventKind::Step, "checked out"))
    })
}
