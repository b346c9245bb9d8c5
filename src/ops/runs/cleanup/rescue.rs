//! Saves a run's unsaved work where it outlives the worktree: under a ref, or in a folder.

use super::saved::SavedWork;
use crate::adapters::git::{self, Repo, RunRefs, Worktree};
use crate::error::{Context, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::unsaved::UnsavedWork;
use crate::sys::failpoint;

/// Saves `work` and returns where it is, or `None` if there is nothing to save.
pub(super) fn save_if_any(crew: &Crew, run: &Run, work: &UnsavedWork) -> Result<Option<SavedWork>> {
    if work.findings.is_empty() {
        return Ok(None);
    }
    let saved = save(crew, run, work).context(|| "cannot save its work".into())?;
    Ok(Some(saved))
}

fn save(crew: &Crew, run: &Run, work: &UnsavedWork) -> Result<SavedWork> {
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
