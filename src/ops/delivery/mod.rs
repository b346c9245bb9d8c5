//! From commits to a merged pull request, through one gate on the host.

pub mod agent_request;
pub mod claims;
pub mod feedback;
pub mod finish;
pub mod follow;
pub mod sync;

use crate::adapters::git::{DiffForm, Repo, Worktree};
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::output::text;
use crate::sys::secret;

/// The run's work against the point where it left its base, as text that is safe to show.
pub fn diff(crew: &Crew, run: &Run, form: DiffForm) -> Result<String> {
    crew.link(run).publish_if_changed()?;
    let repo = Repo::of(run);
    let branch = format!("refs/heads/{}", run.place.branch);
    let started_at = base::base_revision(crew, run)?;
    // After a sync the branch has more of the base than it started with, and that is not its work.
    let base = base::base_branch(crew, run)?
        .map(|name| repo.tracking_ref(&name))
        .filter(|name| matches!(repo.tip(name), Ok(Some(_))));
    let forks = base
        .iter()
        .chain([&started_at])
        .filter_map(|base| repo.merge_base(base, &branch).transpose())
        .collect::<Result<Vec<_>>>()?;
    let newest = forks.into_iter().reduce(|left, right| {
        if repo.is_ancestor(&left, &right).unwrap_or(false) {
            right
        } else {
            left
        }
    });
    let fork = newest.ok_or_else(|| {
        Error::new(format!(
            "{} has no history in common with its base",
            run.place.branch
        ))
    })?;
    Ok(text::plain(&secret::redact(&Worktree::of(run).diff(
        &fork,
        &run.place.branch,
        form,
    )?)))
}
