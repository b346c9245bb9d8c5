//! Removes a run: checks for unsaved work, stops the agent, checks again, then removes the
//! worktree. In any doubt the worktree is kept.

mod rescue;
pub mod saved;
mod teardown;

use std::path::Path;
use std::time::Duration;

use self::saved::SavedWork;
use super::exec::SandboxAccess;
use super::lock::LockedRun;
use super::worktree::unsaved::{self, UnsavedWork};
use super::{adopt, stop, writeback};
use crate::adapters::git::{self, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::oversight::TicketState;
use crate::model::run::{BranchOrigin, Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::output::text::quoted;
use crate::runtime::sandbox::filters;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files, trash};

const FINISH_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CleanupMode {
    /// Keeps a worktree that holds unsaved work.
    Careful,
    /// Saves the work under a ref, then removes it.
    Force,
}

pub enum CleanupOutcome {
    Removed(SavedWork),
    /// Nothing was removed, for this reason.
    Kept(Error),
}

/// Removes the run if `mode` allows, and otherwise records why it was kept.
pub fn cleanup(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<CleanupOutcome> {
    let run = &locked.run;
    let why = match remove_if_safe(crew, locked, mode) {
        Ok(saved) => return Ok(CleanupOutcome::Removed(saved)),
        Err(why) => why.within(format!("kept {}", run.place.worktree.display())),
    };

    let reason = why.to_line();
    crew.store().change(&run.id, |run| {
        if run.kept.as_ref() == Some(&reason) {
            return None;
        }
        // A person whose cleanup of an open ticket is refused has been told, and the run goes on.
        let is_closed = run.oversight.ticket_state == TicketState::Closed;
        run.kept = is_closed.then(|| reason.clone());
        Some(Event::new(EventKind::Kept, reason))
    })?;
    Ok(CleanupOutcome::Kept(why))
}

fn remove_if_safe(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    let _no_finish = keep_finishes_out(crew, locked)?;
    if !Repo::exists_at(&run.place.clone) {
        remove_without_clone(crew, locked, mode)
    } else if run.place.is_borrowed {
        release_borrowed(crew, locked, mode)
    } else {
        remove_own(crew, locked, mode)
    }
}

/// Returns the run's finish lock. A finish that is under way may be waiting for the lock that the
/// caller holds, so it is waited for only briefly.
fn keep_finishes_out(crew: &Crew, locked: &LockedRun) -> Result<Lock> {
    let run = &locked.run;
    let turn = Lock::take_within(&crew.machine.files(run).finish_lock(), FINISH_PATIENCE)?;
    let turn = turn.ok_or_else(|| {
        Error::new("a finish is under way").hint(format!(
            "wait for it to end, or stop an agent's with `crew interrupt {}`",
            run.ticket.id.lower()
        ))
    })?;

    // A finish that has just ended leaves its ticket's move to whoever has the run.
    let now = crew.store().run(&run.id)?;
    if now.delivery.pull.is_some() && now.writeback.pending_move.is_none() {
        writeback::write_pending_or_warn(crew, locked);
    }
    Ok(turn)
}

/// Removes a run whose worktree is crew's to remove.
fn remove_own(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    require_unlocked(run)?;
    let has_folder = matches!(
        Worktree::of(run).condition()?,
        WorktreeCondition::Linked(_) | WorktreeCondition::Unregistered
    );
    if mode == CleanupMode::Careful && run.state.is_live() {
        check_unsaved(crew, run, mode, has_folder)?;
    }
    failpoint::reach("cleanup-checked");

    stop::stop(&crew.machine, locked, Some("stopped for cleanup".into()))?;
    let mut work = check_unsaved(crew, run, mode, has_folder)?;
    let mut saved = rescue::save_if_any(crew, run, &work)?.unwrap_or_default();

    // A teardown takes time and cannot be undone, so what has appeared meanwhile is saved, and does
    // not keep the run.
    if has_folder && teardown::tear_down(crew, run) {
        work = unsaved::find(crew, run)?;
        saved = rescue::save_if_any(crew, run, &work)?.unwrap_or(saved);
    }

    let keeps_branch = run.place.branch_origin == BranchOrigin::Foreign
        || (mode == CleanupMode::Careful && !work.findings.is_empty());
    let branch = format!("refs/heads/{}", run.place.branch);
    if keeps_branch && work.refs.remove(&branch).is_some() {
        saved.branch = Some(run.place.branch.clone());
    }

    remove(crew, run, work, has_folder)?;
    Ok(saved)
}

/// Fails if the worktree is held by `git worktree lock`.
fn require_unlocked(run: &Run) -> Result<()> {
    let Some(reason) = Worktree::of(run).lock_reason()? else {
        return Ok(());
    };

    let message = if reason.is_empty() {
        "the worktree is locked".to_owned()
    } else {
        format!("the worktree is locked ({reason})")
    };
    Err(Error::new(message).hint(format!(
        "run `git -C {} worktree unlock {}` first",
        quoted(&run.place.clone),
        quoted(&run.place.worktree)
    )))
}

/// Returns the run's unsaved work, or fails if a careful cleanup would lose any of it.
fn check_unsaved(
    crew: &Crew,
    run: &Run,
    mode: CleanupMode,
    has_folder: bool,
) -> Result<UnsavedWork> {
    if has_folder {
        resolve_filter_doubts(crew, run);
    }
    let work = unsaved::find(crew, run)?;

    // With its folder gone, all that a run has is commits, and those can stay where they are.
    let would_lose_work = (has_folder && !work.findings.is_empty()) || work.is_unpublished;
    if mode == CleanupMode::Careful && would_lose_work {
        let message = format!("it has {}", work.findings.join(", and "));
        return Err(Error::new(message).hint(force_hint(crew, run)));
    }
    Ok(work)
}

/// If that fails, the doubtful files count as changed, which loses nothing.
fn resolve_filter_doubts(crew: &Crew, run: &Run) {
    let _ = crew.link(run).publish_if_changed();
    let open = || SandboxAccess::open_while_locked(crew, run);
    if let Err(error) = filters::resolve_doubts(&crew.machine, run, open) {
        tracing::debug!(ticket = %run.ticket.id, "cannot ask its filters: {error}");
    }
}

fn force_hint(crew: &Crew, run: &Run) -> String {
    let id = run.ticket.id.lower();
    if unsaved::lost_job(crew, run).is_some() {
        return format!(
            "those edits cannot be had any more; `crew resume {id}` goes on without them, and \
             `crew cleanup {id} --force` first saves what is here under a ref"
        );
    }

    let reopen = match run.oversight.ticket_state {
        TicketState::Closed => "reopen the ticket, ",
        _ => "",
    };
    format!(
        "{reopen}commit what you want and run `crew finish {id}`, or run \
         `crew cleanup {id} --force`, which first saves it all under a ref"
    )
}

/// Removes the worktree and the refs in `work`, and closes the run.
fn remove(crew: &Crew, run: &Run, mut work: UnsavedWork, has_folder: bool) -> Result<()> {
    let repo = Repo::of(run);
    let worktree = Worktree::of(run);
    crew.store().change(&run.id, |run| {
        run.step = WorktreeStep::Removing;
        let tip = work
            .tips
            .first()
            .map(|tip| format!(", whose branch was at {tip}"))
            .unwrap_or_default();
        Some(Event::new(
            EventKind::Step,
            format!("removing the worktree{tip}"),
        ))
    })?;

    // The private directory goes first, or a repeat of this step would publish from it again.
    files::remove(&crew.machine.files(run).git())?;
    if has_folder {
        worktree.set_aside()?;
    }
    failpoint::reach("cleanup-set-aside");
    worktree.finish_removal(&crew.machine.state)?;
    failpoint::reach("cleanup-removed");

    if repo.is_checked_out(&run.place.branch)? {
        work.refs
            .remove(&format!("refs/heads/{}", run.place.branch));
    }
    repo.delete_refs(&work.refs)?;
    failpoint::reach("cleanup-refs-deleted");
    close(crew, run)
}

/// Ends a run in a worktree that is someone else's. The folder and its branch stay as they are.
fn release_borrowed(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    let names = RunRefs::of(&run.id);
    let link = crew.link(run);
    let is_careful = mode == CleanupMode::Careful;
    // Stopping a job that is out of reach would give up what it has.
    if is_careful && runner::is_remote(run) {
        link.publish()
            .map_err(|error| error.hint(force_hint(crew, run)))?;
    }

    stop::stop(&crew.machine, locked, Some("stopped for cleanup".into()))?;
    link.publish()?;
    if is_careful && let Some(job) = unsaved::lost_job(crew, run) {
        return Err(Error::new(format!("it has {job}")).hint(force_hint(crew, run)));
    }
    teardown::tear_down(crew, run);

    let repo = Repo::of(run);
    repo.delete_refs(&repo.refs(&[&names.published()])?)?;

    // A submodule that was filled in the sandbox has its history there.
    let modules = crew.machine.files(run).git().join("modules");
    let rescue_dir = crew.machine.files(run).rescued();
    if files::exists(&modules) {
        git::move_aside(&modules, &rescue_dir.join("modules"))?;
    }
    close(crew, run)?;

    let reference = repo
        .refs(&[&names.agent(), &names.diverged()])?
        .into_keys()
        .next();
    Ok(SavedWork {
        reference,
        branch: Some(run.place.branch.clone()),
        folder: Some(rescue_dir).filter(|folder| folder.exists()),
    })
}

/// Ends a run whose clone is gone, and sets its files aside. The clone may only be on a disk that
/// is not plugged in, so this takes `--force`.
fn remove_without_clone(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    let files = crew.machine.files(run);
    if mode == CleanupMode::Careful {
        return Err(Error::new(format!(
            "its clone {} is gone, so nothing can be checked",
            run.place.clone.display()
        ))
        .hint(format!(
            "bring the clone back, or run `crew cleanup {} --force`, which sets the files aside",
            run.ticket.id.lower()
        )));
    }
    stop::stop(&crew.machine, locked, Some("stopped for cleanup".into()))?;

    if !run.place.is_borrowed {
        move_aside_unless_clone(&run.place.worktree, &files.rescued().join("worktree"))?;
    }
    move_aside_unless_clone(&files.git(), &files.rescued().join("git"))?;

    close(crew, run)?;
    Ok(SavedWork {
        folder: Some(files.rescued()).filter(|folder| folder.exists()),
        ..SavedWork::default()
    })
}

/// Moves a real folder to `to`, unless the folder is a repository in its own right.
fn move_aside_unless_clone(folder: &Path, to: &Path) -> Result<()> {
    if folder.is_dir() && !folder.is_symlink() && !folder.join(".git").is_dir() {
        git::move_aside(folder, to)?;
    }
    Ok(())
}

/// Removes the run's working files and records it as cleaned. The history and the transcript stay.
fn close(crew: &Crew, run: &Run) -> Result<()> {
    let files = crew.machine.files(run);
    for path in [
        files.sandbox(),
        files.description(),
        files.spare_record(),
        files.token_count(),
        crew.machine.reviewers_files(run).path().to_owned(),
        files.path().join("window.sh"),
        adopt::run_file(&crew.config, &run.ticket.named_after),
    ] {
        trash::remove(&crew.machine.state, &path)?;
    }
    super::ticket_claim::release_or_warn(crew, run);

    crew.store().change(&run.id, |run| {
        run.state = RunState::Cleaned;
        run.writeback.pending_move = None;
        run.kept = None;
        Some(Event::new(
            EventKind::Cleaned,
            run.place.worktree.display().to_string(),
        ))
    })?;
    Ok(())
}
