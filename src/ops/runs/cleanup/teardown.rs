//! Runs the repository's `teardown` command before a worktree is removed.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::exec::SandboxAccess;
use crate::ops::runs::worktree::base;
use crate::output::text;
use crate::runtime::sandbox::JobStarter;

const TEARDOWN_LIMIT: Duration = Duration::from_secs(300);

/// Runs the repository's `teardown`, and returns `false` only if it has none. A failure is
/// reported, and does not keep the worktree.
pub(super) fn tear_down(crew: &Crew, run: &Run) -> bool {
    try_tear_down(crew, run).unwrap_or_else(|error| {
        tracing::warn!(ticket = %run.ticket.id, "its teardown failed: {error}");
        let event = Event::new(EventKind::Step, format!("the teardown failed: {error}"));
        let _ = crew.store().note(run, &event);
        true
    })
}

fn try_tear_down(crew: &Crew, run: &Run) -> Result<bool> {
    let Some(command) = base::repo_file(crew, run)?.teardown else {
        return Ok(false);
    };

    tracing::info!(ticket = %run.ticket.id, "running its teardown");
    let access = SandboxAccess::open_while_locked(crew, run)?;
    access.start_databases()?;

    let result = access.script(&command, &[""; 0], TEARDOWN_LIMIT)?;
    if result.status != Some(0) {
        return Err(Error::new(text::last_lines(&result.output, 3)));
    }
    Ok(true)
}
