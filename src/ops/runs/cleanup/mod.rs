//! Removes a run: check first, then stop the agent, check again, then remove. Any doubt means keep.

pub mod saved;
mod teardown;

use self::saved::SavedWork;
use super::lock::LockedRun;
use super::worktree::unsaved::{self, UnsavedWork};
use super::{adopt, stop};
use crate::adapters::git::{self, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::error::{Context, Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{BranchOrigin, Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::output::text::quoted;
use crate::sys::{failpoint, files};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CleanupMode {
    Careful,
    /// Saves the work under a ref, then removes it.
    Force,
}

pub enum CleanupOutcome {
    Removed(SavedWork),
    /// Nothing was removed. `is_news` unless an earlier cleanup kept it for the same reason.
    Kept {
        why: Error,
        is_news: bool,
    },
}

pub fn cleanup(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<CleanupOutcome> {
    let run = &locked.run;
    let why = match remove_if_safe(crew, locked, mode) {
        Ok(saved) => return Ok(CleanupOutcome::Removed(saved)),
        Err(why) => why.within(format!("kept {}", run.place.worktree.display())),
    };
    let reason = why.with_hints();
    let is_news = run.kept.as_ref() != Some(&reason);
    if is_news {
        crew.store().change(&run.id, |run| {
            Some(Event::new(EventKind::Kept, run.kept.insert(reason).clone()))
        })?;
    }
    Ok(CleanupOutcome::Kept { why, is_news })
}

fn remove_if_safe(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    if !Repo::exists_at(&run.place.clone) {
        return remove_without_clone(crew, locked, mode);
    }
    if run.place.is_borrowed {
        return release_borrowed(crew, locked);
    }
    let worktree = Worktree::of(run);
    if let Some(reason) = worktree.lock_reason()? {
        let reason = if reason.is_empty() {
            reason
        } else {
            format!(" ({reason})")
        };
        return Err(
            Error::new(format!("the worktree is locked{reason}")).hint(format!(
                "run `git -C {} worktree unlock {}` first",
                quoted(&run.place.clone),
                quoted(&run.place.worktree)
            )),
        );
    }
    // With its folder gone, all that a run has is commits, and those can stay where they are.
    let has_folder = matches!(
        worktree.condition()?,
        WorktreeCondition::Linked(_) | WorktreeCondition::Unregistered
    );
    let check = || {
        let work = unsaved::find(crew, run)?;
        if mode == CleanupMode::Careful
            && ((has_folder && !work.findings.is_empty()) || work.is_unpublished)
        {
            return Err(
                Error::new(format!("it has {}", work.findings.join(", and ")))
                    .hint(force_hint(run)),
            );
        }
        Ok(work)
    };
    if mode == CleanupMode::Careful && run.state.is_live() {
        check()?;
    }
    failpoint::reach("cleanup-checked");
    stop::stop(&crew.machine, locked, Some("stopped for cleanup".into()))?;
    let mut work = check()?;
    let save = |work: &UnsavedWork| {
        let saved = (!work.findings.is_empty())
            .then(|| rescue(crew, run, work))
            .transpose();
        saved.context(|| "cannot save its work".into())
    };
    let mut saved = save(&work)?.unwrap_or_default();
    // A teardown takes time and cannot be undone, so what has appeared meanwhile is saved, and does not keep the run.
    if has_folder && teardown::tear_down(crew, run) {
        work = unsaved::find(crew, run)?;
        saved = save(&work)?.unwrap_or(saved);
    }
    let stays = run.place.branch_origin == BranchOrigin::Foreign
        || (mode == CleanupMode::Careful && !work.findings.is_empty());
    if stays
        && work
            .refs
            .remove(&format!("refs/heads/{}", run.place.branch))
            .is_some()
    {
        saved.branch = Some(run.place.branch.clone());
    }
    remove(crew, run, work, has_folder)?;
    Ok(saved)
}

fn force_hint(run: &Run) -> String {
    format!(
        "commit what you want and run `crew finish {0}`, or run `crew cleanup {0} --force`, which first saves it all under a ref",
        run.ticket.id.lower()
    )
}

fn rescue(crew: &Crew, run: &Run, work: &UnsavedWork) -> Result<SavedWork> {
    let repo = Repo::of(run);
    let files = crew.machine.files(run);
    let name = RunRefs::of(&run.id).rescued();
    // An earlier attempt's snapshot may hold what has been removed since.
    let tips: Vec<_> = work.tips.iter().cloned().chain(repo.tip(&name)?).collect();
    let message = format!(
        "What cleanup removed from {}\n\n{}",
        run.ticket.id,
        work.findings.join("\n")
    );
    let snapshot =
        Worktree::of(run).snapshot(&tips, &work.submodules, &files.rescued(), &message)?;
    if let Some(snapshot) = &snapshot {
        repo.set_refs([(&name, snapshot)])?;
        crew.store()
            .note(run, &Event::new(EventKind::Rescued, &name))?;
    }
    if (work.is_unpublished || !work.submodules.is_empty()) && files.git().exists() {
        git::move_aside(&files.git(), &files.rescued().join("git"))?;
    }
    failpoint::reach("cleanup-rescued");
    Ok(SavedWork {
        reference: snapshot.map(|_| name),
        branch: None,
        folder: Some(files.rescued()).filter(|folder| folder.exists()),
    })
}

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
    worktree.finish_removal()?;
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
fn release_borrowed(crew: &Crew, locked: &LockedRun) -> Result<SavedWork> {
    let run = &locked.run;
    let names = RunRefs::of(&locked.run.id);
    stop::stop(&crew.machine, locked, Some("stopped for cleanup".into()))?;
    crew.link(run).publish()?;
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

/// The clone may only be on a disk that is not plugged in, so this takes `--force`.
fn remove_without_clone(crew: &Crew, locked: &LockedRun, mode: CleanupMode) -> Result<SavedWork> {
    let run = &locked.run;
    let files = crew.machine.files(&locked.run);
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
    for (folder, name) in [
        (run.place.worktree.clone(), "worktree"),
        (files.git(), "git"),
    ] {
        let is_borrowed = run.place.is_borrowed && folder == run.place.worktree;
        if !is_borrowed && folder.is_dir() && !folder.is_symlink() && !folder.join(".git").is_dir()
        {
            git::move_aside(&folder, &files.rescued().join(name))?;
        }
    }
    close(crew, run)?;
    Ok(SavedWork {
        folder: Some(files.rescued()).filter(|folder| folder.exists()),
        ..SavedWork::default()
    })
}

/// The history and the transcript stay.
fn close(crew: &Crew, run: &Run) -> Result<()> {
    let files = crew.machine.files(run);
    for path in [
        files.sandbox(),
        files.description(),
        files.spare_record(),
        files.path().join("window.sh"),
        adopt::run_file(&crew.config, &run.ticket.named_after),
    ] {
        files::remove(&path)?;
    }
    let cleaned = crew.store().change(&run.id, |run| {
        run.state = RunState::Cleaned;
        run.writeback.pending_move = None;
        run.kept = None;
        Some(Event::new(
            EventKind::Cleaned,
            run.place.worktree.display().to_string(),
        ))
    });
    cleaned.map(drop)
}
