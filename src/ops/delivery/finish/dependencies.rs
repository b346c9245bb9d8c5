//! Runs the setup hook again before `verify`, since a base that was just merged in may need
//! dependencies that the worktree does not have.

use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::Synced;
use crate::ops::runs::launch::hook::{self, Rerun};
use crate::output::progress::Progress;

/// Brings the dependencies up to the synced base. If they may be stale all the same, returns why,
/// for the refusal of a verify that fails.
pub(super) fn refresh(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
) -> Result<Option<String>> {
    let is_bare = session.access()?.lacks_folders();
    let run = &session.run;
    let base = &synced.onto.base;
    let started_from = run.place.base.as_ref().map(|base| &base.commit);
    if !is_bare && run.oversight.set_up_for.as_ref().or(started_from) == Some(&base.commit) {
        return Ok(None);
    }

    let argv = match hook::rerun(session.crew, run, is_bare)? {
        Rerun::Nothing => return Ok(None),
        Rerun::Command(argv) => argv,
        Rerun::NeedsSecrets => {
            return Ok(Some(format!(
                "{} has moved since the setup hook ran, and the hook needs the build secrets; if a \
                 dependency is missing, a person can run `crew interrupt {1} && crew resume {1}`",
                base.branch,
                run.ticket.id.lower()
            )));
        }
    };

    let _progress = Progress::start(
        &run.ticket.id,
        format!("running the setup hook for {}", base.branch),
    );
    let limit = session.crew.config.setup.time_limit;
    let failure = match session.access()?.run_hook(&argv, limit)? {
        None => None,
        Some(cause) if is_bare && hook::needs_secrets(session.crew, &session.run)? => {
            let why = hook::without_secrets(&session.run);
            Some(format!("the setup hook failed ({why}): {cause}"))
        }
        Some(cause) => Some(format!(
            "the setup hook failed after {} was brought in: {cause}",
            base.branch
        )),
    };

    session.run = session.crew.store().change(&session.run.id, |run| {
        run.oversight.setup_failure.clone_from(&failure);
        Some(match &failure {
            Some(failure) => Event::new(EventKind::SetupFailed, failure),
            None => {
                run.oversight.set_up_for = Some(base.commit.clone());
                Event::new(EventKind::Step, "ran the setup hook again")
            }
        })
    })?;
    Ok(failure)
}
