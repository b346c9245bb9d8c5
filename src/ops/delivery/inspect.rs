//! Looks at what stands between a paused run and a pull request with all of its work.

use chrono::Utc;

use crate::adapters::git::{Oid, Repo, Worktree};
use crate::error::Result;
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::model::run::oversight::{InspectedWork, Shortfall, TicketState};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;

/// Records the state of the run's work. A new commit since the last look is progress, and gives the
/// run its nudges back.
pub fn inspect(crew: &Crew, run: &Run) -> Result<()> {
    let at = Utc::now();
    crew.link(run).publish_or_warn();
    let tip = Repo::of(run)
        .tip(&format!("refs/heads/{}", run.place.branch))
        .ok()
        .flatten();

    // Work that cannot be read is not known to be delivered, unless it was and its worktree is
    // gone.
    let shortfall = shortfall(crew, run, tip.as_ref()).unwrap_or_else(|_| {
        run.delivery
            .pull_state()
            .is_none()
            .then_some(Shortfall::NoWork)
    });
    let tip = tip.map(|tip| tip.to_string());

    crew.store().change_quietly(&run.id, |run| {
        let oversight = &mut run.oversight;
        if oversight
            .work
            .as_ref()
            .is_some_and(|work| work.tip != tip && tip.is_some())
        {
            oversight.nudges = 0;
        }
        oversight.work = Some(InspectedWork { at, tip, shortfall });
    })?;
    Ok(())
}

fn shortfall(crew: &Crew, run: &Run, tip: Option<&Oid>) -> Result<Option<Shortfall>> {
    if !Worktree::of(run).changes()?.are_none() {
        return Ok(Some(Shortfall::Uncommitted));
    }

    let has_pull = run.delivery.pull_state().is_some();
    Ok(match tip {
        // Someone has handed the work in by a way that crew cannot follow.
        _ if !has_pull && run.oversight.ticket_state == TicketState::HandedIn => None,
        Some(tip) if has_pull && is_delivered(crew, run, tip)? => None,
        Some(tip) if has_commits(crew, run, tip)? => Some(Shortfall::Unfinished),
        _ if has_pull => None,
        _ => Some(Shortfall::NoWork),
    })
}

/// Whether the run's pull request, or the base that it was merged into here, has `tip`.
fn is_delivered(crew: &Crew, run: &Run, tip: &Oid) -> Result<bool> {
    let repo = Repo::of(run);
    let delivery = &run.delivery;
    let holders = match &delivery.pull {
        _ if delivery.is_landed => {
            vec![format!(
                "refs/heads/{}",
                base::base_branch(crew, run)?.unwrap_or_default()
            )]
        }
        Some(pull) if pull.state == PullState::Closed => Vec::new(),
        // A head that someone else has pushed may not be in the clone. It is on top of the last
        // commit that a finish pushed, unless that finish failed.
        Some(pull) => {
            let pushed = delivery.pushed.last().filter(|_| !delivery.is_refused);
            pull.head.iter().chain(pushed).cloned().collect()
        }
        None => Vec::new(),
    };

    for holder in holders {
        if let Some(holder) = repo.commit(&holder)?
            && repo.is_ancestor(tip, &holder)?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether `tip` has any commit that the run's base lacks.
pub(super) fn has_commits(crew: &Crew, run: &Run, tip: &Oid) -> Result<bool> {
    let repo = Repo::of(run);
    match repo.commit(&base::base_revision(crew, run)?)? {
        Some(base) => Ok(!repo.is_ancestor(tip, &base)?),
        None => Ok(true),
    }
}
