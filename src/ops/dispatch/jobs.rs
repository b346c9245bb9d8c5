//! The pieces of work that a tick does in the background. Each logs its own failure, and returns
//! only what the dispatcher needs in order to decide on another tick.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::adapters::notify::Notifier;
use crate::adapters::runner;
use crate::error::Kind;
use crate::model::name::{RepoName, TicketKey};
use crate::model::run::Run;
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::delivery::{answers, follow};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::base::BaseFetches;
use crate::ops::runs::{prune, start, writeback};
use crate::output::log;

/// How long a job waits for a run's lock. Two jobs of one tick may want it, each for a moment.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// How a piece of background work ended.
pub(super) enum BackgroundResult {
    Quietly,
    /// A slot came free, or a pull request moved, so the plan is out of date.
    WithNews,
    FailedToStart(TicketKey),
}

pub(super) fn provision(
    crew: &Crew,
    claimed: LockedRun,
    ticket: Ticket,
    fetches: &BaseFetches,
) -> BackgroundResult {
    match start::provision(crew, claimed, &ticket, fetches) {
        Ok(_) => BackgroundResult::Quietly,
        Err(error) if error.kind() == Kind::Cancelled => BackgroundResult::Quietly,
        // Another machine was first, so the slot can go to the next ticket.
        Err(error) if error.kind() == Kind::Exists => {
            tracing::info!(ticket = %ticket.id, "not started: {error}");
            BackgroundResult::WithNews
        }
        Err(error) => {
            tracing::warn!(ticket = %ticket.id, "cannot start: {}", error.to_line());
            BackgroundResult::FailedToStart(ticket.key)
        }
    }
}

pub(super) fn write_pending(crew: &Crew, run: &Run) -> BackgroundResult {
    match lock(crew, run) {
        Some(locked) if writeback::write_pending_or_warn(crew, &locked) => {
            BackgroundResult::WithNews
        }
        _ => BackgroundResult::Quietly,
    }
}

/// Follows the pull requests of one repository's runs. A failure is worth a warning only if one of
/// them is known to be open.
pub(super) fn follow_pulls(crew: &Crew, repository: &RepoName, runs: &[Run]) -> BackgroundResult {
    let followed = follow::follow(crew, runs);
    if let Some(error) = followed.error
        && runs.iter().any(|run| run.delivery.open_pull().is_some())
    {
        let topic = format!("pull requests of {repository}");
        log::warn_once(
            &topic,
            &format!("cannot fully follow the {topic}: {}", error.to_line()),
        );
    }

    if followed.has_news {
        BackgroundResult::WithNews
    } else {
        BackgroundResult::Quietly
    }
}

/// Reads the answers to the runs' questions. Each run comes with its ticket's time of change.
pub(super) fn read_answers(crew: &Crew, runs: &[(Run, DateTime<Utc>)]) -> BackgroundResult {
    match answers::read(crew, runs) {
        Ok(true) => return BackgroundResult::WithNews,
        Ok(false) => {}
        Err(error) => log::warn_once(
            "answers",
            &format!("cannot look for answers: {}", error.to_line()),
        ),
    }
    BackgroundResult::Quietly
}

/// Says, once, that new dispatch has stopped after `run` was parked.
pub(super) fn announce_halt(crew: &Crew, run: &Run, reason: &str) -> BackgroundResult {
    let mut is_first = false;
    let _ = crew.store().change_quietly(&run.id, |run| {
        is_first = !std::mem::replace(&mut run.oversight.is_halt_notified, true);
    });
    if is_first {
        tracing::warn!("no new ticket starts: {reason}");
        let next_step = format!("crew logs {}", run.ticket.id.lower());
        Notifier::new(&crew.config).send(run, "halted", reason, &next_step);
    }
    BackgroundResult::Quietly
}

pub(super) fn prune(crew: &Crew) -> BackgroundResult {
    if let Err(error) = prune::prune(crew) {
        log::warn_once(
            "prune",
            &format!("cannot remove old history: {}", error.to_line()),
        );
    }
    BackgroundResult::Quietly
}

pub(super) fn remove_orphans(crew: &Crew) -> BackgroundResult {
    runner::remove_orphans(&crew.machine.state);
    BackgroundResult::Quietly
}

/// Takes the run's lock for a job, unless someone else holds it or the run is gone.
pub(super) fn lock(crew: &Crew, run: &Run) -> Option<LockedRun> {
    LockedRun::take_within(crew, run, LOCK_PATIENCE).unwrap_or_else(|error| {
        let warning = format!("{}: {}", run.ticket.id, error.to_line());
        log::warn_once(&format!("take {}", run.id), &warning);
        None
    })
}
