//! Shows what a run has changed since it left its base.

use crate::adapters::git::{DiffForm, Oid, Repo, Worktree};
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::output::text;
use crate::sys::secret;

/// Returns the run's work against the point where it left its base, as text that is safe to show.
pub fn diff(crew: &Crew, run: &Run, form: DiffForm) -> Result<String> {
    crew.link(run).publish_if_changed()?;
    let fork = fork_point(crew, run)?;
    let diff = Worktree::of(run).diff(&fork, &run.place.branch, form)?;
    Ok(text::plain(&secret::redact(&diff)))
}

/// Returns the newest commit that the run's branch shares with its base.
fn fork_point(crew: &Crew, run: &Run) -> Result<Oid> {
    let repo = Repo::of(run);
    let branch = format!("refs/heads/{}", run.place.branch);
    let started_at = base::base_revision(crew, run)?;

    // After a sync the branch has more of the base than it started with, and that is not its work.
    let tracking_ref = base::base_branch(crew, run)?
        .map(|name| repo.tracking_ref(&name))
        .filter(|name| matches!(repo.tip(name), Ok(Some(_))));
    let from_current_base = match tracking_ref {
        Some(name) => repo.merge_base(&name, &branch)?,
        None => None,
    };
    let from_start = repo.merge_base(&started_at, &branch)?;

    match (from_current_base, from_start) {
        (Some(current), Some(start)) if repo.is_ancestor(&current, &start).unwrap_or(false) => {
            Ok(start)
        }
        (Some(fork), _) | (None, Some(fork)) => Ok(fork),
        (None, None) => Err(Error::new(format!(
            "{} has no history in common with its base",
            run.place.branch
        ))),
    }
}
