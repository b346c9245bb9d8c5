//! Gives a claimed run its worktree: a new checkout, or one that another tool made.

use super::{base, earlier};
use crate::adapters::git::{FilterSwitches, Oid, Repo, SharedSettings, Worktree};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{Base, BranchOrigin, Run, WorktreeStep};
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files};

/// Readies a worktree that someone else made, giving it a branch if its HEAD is detached.
pub fn borrow_worktree(crew: &Crew, run: &Run, base: Base) -> Result<Run> {
    // An invalid config file fails the start before the worktree is touched.
    base::repo_file_at(&Repo::of(run), &base.commit)?;

    let worktree = Worktree::of(run);
    switch_filters_off(crew, run, &worktree)?;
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

/// Checks out a new worktree: on a new branch at `base`, or on the branch that exists already.
pub fn make_worktree(
    crew: &Crew,
    run: &Run,
    base: &Base,
    settings: Option<&SharedSettings>,
) -> Result<Run> {
    let repo = Repo::of(run);
    let worktree = Worktree::of(run).with_settings(settings);
    let _progress = Progress::start(
        &run.ticket.id,
        format!("checking out {}", run.place.repository),
    );

    let trunk = base::trunk_revision(run);
    let file = base::repo_file_at(&repo, trunk.as_ref().unwrap_or(&base.commit))?;
    if files::exists(&run.place.worktree) {
        return Err(
            Error::new(format!("{} is in the way", run.place.worktree.display())).hint("move it"),
        );
    }

    earlier::clear_branch(crew, run, &Oid::parse(&base.commit)?)?;
    let branch = format!("refs/heads/{}", run.place.branch);
    let is_new_branch = repo.tip(&branch)?.is_none();
    record_checking_out(crew, run, base, is_new_branch)?;
    failpoint::reach("start-fetched");

    let checkout_lock = Lock::take_in_turn(&crew.machine.files(run).checkout_lock())?;
    {
        let _turn = Lock::take_in_turn(&crew.machine.state.clone_lock("worktrees", repo.dir()))?;
        worktree.register(
            &run.place.branch,
            is_new_branch.then_some(&base.commit),
            &checkout_lock,
        )?;
    }
    failpoint::reach("start-registered");

    // A filter runs on the host only where no sandbox can be told which to use, and then only on a
    // commit that no agent has made.
    let has_switches = switch_filters_off(crew, run, &worktree)?;
    let is_from_the_remote = is_new_branch && trunk.is_none();
    worktree.check_out(is_from_the_remote && !has_switches, &checkout_lock)?;
    failpoint::reach("start-checked-out");

    let mut ignored = file.copy;
    ignored.extend(worktree.own_hooks_folder());
    for path in worktree.copy_ignored(&ignored)? {
        tracing::warn!(
            ticket = %run.ticket.id,
            "did not copy {}, which leads outside the clone",
            path.display()
        );
    }

    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::Ready;
        Some(Event::new(EventKind::Step, "checked out"))
    })
}

/// Leaves it to the run's supervisor to switch on each filter that works in the sandbox. Returns
/// `false` for a sandbox that cannot see the switches.
fn switch_filters_off(crew: &Crew, run: &Run, worktree: &Worktree) -> Result<bool> {
    let has_switches = runner::of(run)?.capabilities().sees_run_files;
    let names = worktree.filter_names()?;
    if has_switches && !names.is_empty() {
        FilterSwitches::of(&crew.machine.files(run)).set(worktree, &names)?;
    }
    Ok(has_switches)
}

/// Records the step before it is taken, so that an undo knows what it may remove.
fn record_checking_out(crew: &Crew, run: &Run, base: &Base, is_new_branch: bool) -> Result<()> {
    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::CheckingOut;
        run.place.base = Some(base.clone());
        if is_new_branch {
            run.place.branch_origin = BranchOrigin::Made;
        }

        let start = if is_new_branch {
            &base.commit
        } else {
            &run.place.branch
        };
        Some(Event::new(EventKind::Step, format!("checking out {start}")))
    })?;
    Ok(())
}
