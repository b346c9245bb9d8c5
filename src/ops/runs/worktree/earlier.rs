//! Tells a branch that an ended attempt at the ticket left from one that is to be gone on with.

use chrono::{DateTime, Utc};

use crate::adapters::git::{Oid, Repo, RunRefs};
use crate::adapters::github::ListedPull;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::pull::PullState;
use crate::model::run::{BranchOrigin, Run};
use crate::ops::crew::Crew;

/// Whether `tip` belongs to one of the branch's `pulls` that was merged or closed before the run
/// began, with none open since.
pub fn is_ended_attempt(run: &Run, tip: &Oid, pulls: &[ListedPull], base: &Oid) -> Result<bool> {
    let is_open = |listed: &ListedPull| listed.state() == PullState::Open;
    if run.place.branch_origin == BranchOrigin::Foreign || pulls.iter().any(is_open) {
        return Ok(false);
    }

    let repo = Repo::of(run);
    let is_before_the_run = |at: DateTime<Utc>| at.timestamp() <= run.created_at.timestamp();
    for listed in pulls {
        let pull = listed.pull();

        if pull
            .merged_at
            .or(listed.closed_at())
            .is_none_or(is_before_the_run)
            && let Some(head) = repo.pull_head(&pull)
        {
            // Every later branch descends from a head that the base has.
            let goes_on = repo.is_ancestor(&head, tip)? && !repo.is_ancestor(&head, base)?;
            if goes_on || repo.is_ancestor(tip, &head)? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Keeps `tip` under a ref that no cleanup removes, and returns the words for the run's history.
pub fn keep(run: &Run, tip: &Oid) -> Result<String> {
    let name = RunRefs::of(&run.id).earlier(tip);
    Repo::of(run).set_refs([(&name, tip)])?;
    Ok(format!("kept an earlier attempt as {name}"))
}

/// Takes the clone's branch out of a new run's way, if an ended attempt left it. While GitHub
/// cannot be asked the branch stays, and the finish leaves out whatever of it was merged.
pub fn clear_branch(crew: &Crew, run: &Run, base: &Oid) -> Result<()> {
    let repo = Repo::of(run);
    let name = format!("refs/heads/{}", run.place.branch);
    let Some(tip) = repo.tip(&name)? else {
        return Ok(());
    };

    let pulls = crew
        .github_of(run)
        .and_then(|github| github.listed(&run.place.branch));
    if is_ended_attempt(run, &tip, &pulls.unwrap_or_default(), base)?
        && !repo.is_checked_out(&run.place.branch)?
    {
        let detail = keep(run, &tip)?;
        repo.delete_refs([(&name, &tip)])?;
        tracing::info!(ticket = %run.ticket.id, "{detail}");
        crew.store()
            .note(run, &Event::new(EventKind::Step, detail))?;
    }
    Ok(())
}
