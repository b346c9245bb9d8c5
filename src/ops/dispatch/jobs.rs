//! The pieces of work that a tick does in the background. Each logs its own failure, and returns
//! only what the dispatcher needs in order to decide on another tick.

use crate::adapters::notify::Notifier;
use crate::model::name::{ModelName, RepoName, TicketKey};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::delivery::{feedback, follow};
use crate::ops::runs::cleanup::{self, CleanupMode, CleanupOutcome};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::{resume, writeback};
use crate::output::log;
use crate::rules::feedback::FeedbackAction;

/// How a piece of background work ended.
pub(super) enum BackgroundResult {
    Quietly,
    /// A slot came free, or a pull request moved, so the plan is out of date.
    WithNews,
    FailedToStart(TicketKey),
}

pub(super) fn write_pending(crew: &Crew, locked: &mut LockedRun) -> BackgroundResult {
    if writeback::write_pending_or_warn(crew, locked) {
        BackgroundResult::WithNews
    } else {
        BackgroundResult::Quietly
    }
}

/// Follows the pull requests of one repository's runs. A failure is worth a warning only if one of
/// them is known to be open.
pub(super) fn follow_pulls(crew: &Crew, repository: &RepoName, runs: &[Run]) -> BackgroundResult {
    match follow::follow(crew, runs) {
        Ok(true) => BackgroundResult::WithNews,
        Err(error) if runs.iter().any(|run| run.delivery.open_pull().is_some()) => {
            let topic = format!("pull requests of {repository}");
            let warning = format!("cannot follow the {topic}: {}", error.to_line());
            log::warn_once(&topic, &warning);
            BackgroundResult::Quietly
        }
        _ => BackgroundResult::Quietly,
    }
}

pub(super) fn act_on_feedback(
    crew: &Crew,
    locked: &mut LockedRun,
    action: FeedbackAction,
) -> BackgroundResult {
    if let Err(error) = feedback::carry_out(crew, locked, &action) {
        let run = &locked.run;
        let warning = format!("{}: its feedback waits: {}", run.ticket.id, error.to_line());
        log::warn_once(&format!("feedback {}", run.id), &warning);
    }
    write_pending(crew, locked)
}

pub(super) fn restart_after_limit(crew: &Crew, locked: &mut LockedRun, model: ModelName) {
    tracing::info!(
        ticket = %locked.run.ticket.id,
        "its agent hit a usage limit; going on with {model}"
    );
    if let Err(error) = resume::restart_after_limit(crew, locked, model) {
        tracing::warn!(ticket = %locked.run.ticket.id, "{}", error.to_line());
    }
}

pub(super) fn clean_up(crew: &Crew, locked: &mut LockedRun) -> BackgroundResult {
    let run = &locked.run;
    if run.kept.is_none() {
        tracing::info!(ticket = %run.ticket.id, "closed; cleaning up");
    }

    match cleanup::cleanup(crew, locked, CleanupMode::Careful) {
        Ok(CleanupOutcome::Removed(saved)) => {
            tracing::info!(ticket = %run.ticket.id, "{}", saved.summary(run))
        }
        Ok(CleanupOutcome::Kept {
            is_news: false,
            ..
        }) => {}
        Ok(CleanupOutcome::Kept { why, .. }) | Err(why) => {
            tracing::warn!(ticket = %run.ticket.id, "{}", why.to_line());
            Notifier::new(&crew.config).send(run, "kept", &why.to_line());
        }
    }
    BackgroundResult::Quietly
}
