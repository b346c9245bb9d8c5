//! Shows what a run has changed since it left its base.

use crate::adapters::git::{DiffForm, Oid, Repo, Worktree};
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::output::text;
use crate::sys::secret;

/// Returns the run's work against the point where it left its base, as text that is safe to show.
pub fn diff(crew: &Crew, run: &Run, form: DiffForm) -> Result<String> {
    match crew.link(run).publish_if_changed() {
        Err(error) if error.kind() == Kind::Unavailable => {
            tracing::warn!(ticket = %run.ticket.id, "{error}; this is what has come back");
        }
        published => published?,
    }

    let fork = fork_point(crew, run)?;
    let diff = Worktree::of(run).diff(&fork, &run.place.branch, form)?;
    Ok(text::plain(&secret::redact(&diff)))
}

/// Returns the newest commit that the run's branch shares with any base that it has had.
fn fork_point(crew: &Crew, run: &Run) -> Result<Oid> {
    let repo = Repo::of(run);
    let mut bases = base::recorded_bases(run);
    if let Some(name) = base::base_branch(crew, run)? {
        bases.extend(repo.tip(&repo.tracking_ref(&name))?);
    }

    let forks = match repo.tip(&format!("refs/heads/{}", run.place.branch))? {
        Some(tip) => repo.forks(&tip, &bases)?,
        None => Vec::new(),
    };
    forks.into_iter().next().ok_or_else(|| {
        Error::new(format!(
            "{} has no history in common with its base",
            run.place.branch
        ))
    })
}
