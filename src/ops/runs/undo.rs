//! Undoes a start that failed or was cut short, removing what that attempt made and nothing else.

use super::liveness::SUPERVISOR_END_LIMIT;
use super::window::with_window;
use crate::adapters::git::{Oid, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::error::{Error, Kind, Result};
use crate::model::run::{BranchOrigin, Ending, Run, RunState, WorktreeStep};
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files};

/// Undoes a failed start and returns `error`, unless a supervisor took the run after all.
pub fn undo_failed_start(machine: &Machine, run: &Run, error: Error) -> Result<Run> {
    // Holding this keeps out a supervisor that is merely late.
    let barred = Link::to(machine, run).bar_supervisor(SUPERVISOR_END_LIMIT)?;
    let run = machine.store.run(&run.id)?;
    if run.state != RunState::Provisioning {
        return Ok(run);
    }

    // Neither a signal nor another machine's claim is a reason to back off.
    let failure =
        (!matches!(error.kind(), Kind::Cancelled | Kind::Exists)).then(|| error.to_line());
    let Some(_barred) = barred else {
        return Err(error);
    };
    if let Err(undo_error) = undo(machine, &run, failure.as_deref()) {
        tracing::warn!(
            ticket = %run.ticket.id,
            "cannot undo the failed start yet: {}",
            undo_error.to_line()
        );
    }
    Err(error)
}

/// Undoes the start of a dispatcher that died. If a person has since worked in the worktree, it
/// stays.
pub(super) fn undo_abandoned(machine: &Machine, run: &Run) -> Result<()> {
    let _checkout = Lock::take_within(&machine.files(run).checkout_lock(), SUPERVISOR_END_LIMIT)?
        .ok_or_else(|| Error::new("git is still working on an abandoned checkout"))?;

    if has_been_worked_in(run)? {
        let ending = Ending::Lost {
            why: "its start was cut short".into(),
        };
        machine.store.change(&run.id, |run| Some(run.end(ending)))?;
        return Ok(());
    }

    tracing::info!(ticket = %run.ticket.id, "undoing a start that was cut short");
    undo(machine, run, None)
}

/// Whether the worktree of an unfinished start may hold a person's work.
pub(super) fn has_been_worked_in(run: &Run) -> Result<bool> {
    let worktree = Worktree::of(run);
    if run.place.is_borrowed && run.step == WorktreeStep::Ready {
        return Ok(true);
    }
    if run.step == WorktreeStep::Claimed || !worktree.is_checked_out() {
        return Ok(false);
    }
    Ok(!worktree.changes()?.are_none() || worktree.branch()?.as_ref() != Some(&run.place.branch))
}

fn undo(machine: &Machine, run: &Run, failure: Option<&str>) -> Result<()> {
    if run.launch.window.is_some() {
        let _ = with_window(run, |terminal, query| terminal.close(query));
    }
    if run.step != WorktreeStep::Claimed && !run.place.is_borrowed {
        remove_worktree(machine, run)?;
        delete_refs(run)?;
    }

    machine.store.withdraw(run, failure)?;
    files::remove(machine.files(run).path())
}

fn remove_worktree(machine: &Machine, run: &Run) -> Result<()> {
    let worktree = Worktree::of(run);
    let has_no_files = || files::entries(&run.place.worktree).all(|entry| entry.ends_with(".git"));
    match worktree.condition()? {
        WorktreeCondition::Linked(_) => worktree.set_aside()?,
        WorktreeCondition::Unregistered if has_no_files() => worktree.set_aside()?,
        _ => {}
    }
    failpoint::reach("undo-set-aside");

    worktree.finish_removal(&machine.state)
}

/// Deletes the run's published ref, and its branch if this start made it and nobody has used it.
fn delete_refs(run: &Run) -> Result<()> {
    let repo = Repo::of(run);
    let branch = format!("refs/heads/{}", run.place.branch);
    let mut refs = repo.refs(&[&branch, &RunRefs::of(&run.id).published()])?;

    let start = match &run.place.base {
        Some(base) => Some(Oid::parse(&base.commit)?),
        None => None,
    };
    let may_delete_branch = run.place.branch_origin == BranchOrigin::Made
        && refs.get(&branch) == start.as_ref()
        && !repo.is_checked_out(&run.place.branch)?;

    refs.retain(|name, _| name.starts_with("refs/crew/") || (may_delete_branch && *name == branch));
    repo.delete_refs(&refs)
}
