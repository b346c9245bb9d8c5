//! Carries out the action that the phase rule says is due for a run.

use chrono::Utc;

use super::jobs::{self, BackgroundResult};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::name::ModelName;
use crate::model::run::Run;
use crate::model::run::oversight::ParkReason;
use crate::ops::crew::Crew;
use crate::ops::delivery::finish::{self, Caller};
use crate::ops::delivery::{inspect, restack};
use crate::ops::runs::cleanup::{self, CleanupMode, CleanupOutcome};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::standing::SignReader;
use crate::ops::runs::{notify, park, prompt, writeback};
use crate::output::{log, text};
use crate::rules::phase::{self, DueAction};
use crate::sys::secret;

/// An action of a tick's plan, with what the plan knew that the records do not say.
pub(super) struct PlannedAction {
    pub action: DueAction,
    pub relief: Option<ModelName>,
    /// The cap, less the tickets in progress that have no run.
    pub slots_for_runs: usize,
}

/// Takes the action if it is still due. Holding the run's lock is what keeps two ticks from both
/// taking it.
pub(super) fn carry_out(crew: &Crew, run: &Run, planned: &PlannedAction) -> BackgroundResult {
    let Some(locked) =
        jobs::lock(crew, run).filter(|locked| is_still_due(crew, &locked.run, planned))
    else {
        return BackgroundResult::Quietly;
    };
    let action = &planned.action;

    let result = match take(crew, locked, action, planned.slots_for_runs) {
        // A cleanup frees no slot, since a closed ticket's run holds none.
        Ok(()) if *action == DueAction::CleanUp => BackgroundResult::Quietly,
        Ok(()) if matches!(action, DueAction::Prompt(..)) => BackgroundResult::Quietly,
        Ok(()) => BackgroundResult::WithNews,
        Err(error) => {
            let why = secret::safe_line(&error.to_line());
            log::warn_once(
                &format!("action {}", run.id),
                &format!("{}: {why}", run.ticket.id),
            );
            let recorded = crew.store().change(&run.id, |run| {
                run.oversight.note_failure(&why, Utc::now());
                Some(Event::new(EventKind::Step, &why))
            });
            // The slot that was kept for a wake is free again.
            match recorded {
                Ok(_) if matches!(action, DueAction::Prompt(..)) => BackgroundResult::WithNews,
                _ => BackgroundResult::Quietly,
            }
        }
    };
    notify::if_needed_or_warn(crew, run);
    result
}

fn is_still_due(crew: &Crew, run: &Run, planned: &PlannedAction) -> bool {
    let runs = crew.store().open_runs().unwrap_or_default();
    let mut situation = SignReader::new(crew).situation(run, &runs);
    situation.relief.clone_from(&planned.relief);

    // The plan may have chosen it as what to do while a prompt has to wait.
    [false, true].into_iter().any(|is_held_back| {
        situation.is_held_back = is_held_back;
        phase::phase(&situation).due.as_ref() == Some(&planned.action)
    })
}

fn take(
    crew: &Crew,
    mut locked: LockedRun,
    action: &DueAction,
    slots_for_runs: usize,
) -> Result<()> {
    match action {
        DueAction::Inspect => return inspect::inspect(crew, &locked.run),
        DueAction::RepeatFinish => return repeat_finish(crew, locked),
        DueAction::Restack => return restack(crew, locked),
        DueAction::CleanUp => return clean_up(crew, locked),
        DueAction::Prompt(cause, way) => {
            prompt::prompt(crew, &mut locked, cause, *way, slots_for_runs)?
        }
        DueAction::Park(reason) => drop(park::park(crew, &locked, *reason)?),
        DueAction::EndFeedback => end_feedback(crew, &locked.run)?,
    }
    writeback::write_pending_or_warn(crew, &locked);
    Ok(())
}

/// A finish records its own outcome, so its failure is no failure of this action.
fn repeat_finish(crew: &Crew, locked: LockedRun) -> Result<()> {
    // The finish takes the run's lock itself, for its sandbox. The new time keeps other ticks off.
    let run = crew.store().change_quietly(&locked.run.id, |run| {
        if let Some(attempt) = &mut run.oversight.finish {
            attempt.at = Utc::now();
        }
    })?;
    drop(locked);

    let options = run
        .oversight
        .finish
        .as_ref()
        .map(|attempt| attempt.options.clone());
    match finish::finish(crew, &run, &options.unwrap_or_default(), Caller::Agent) {
        Ok(message) => tracing::info!(ticket = %run.ticket.id, "repeated its finish: {message}"),
        Err(error) => tracing::warn!(ticket = %run.ticket.id, "repeated its finish: {error}"),
    }
    Ok(())
}

/// A restack records its own failure, and backs off by itself.
fn restack(crew: &Crew, locked: LockedRun) -> Result<()> {
    // It takes the run's lock itself, for its sandbox, and the finish lock keeps other ticks off.
    let run = locked.run.clone();
    drop(locked);
    if let Err(error) = restack::restack(crew, &run) {
        let warning = format!("{}: cannot restack: {}", run.ticket.id, error.to_line());
        log::warn_once(&format!("restack {}", run.id), &warning);
    }
    Ok(())
}

fn end_feedback(crew: &Crew, run: &Run) -> Result<()> {
    let rounds = text::count(run.delivery.rounds as usize, "round");
    let why = format!("its pull request has more feedback after {rounds}");
    crew.store().change(&run.id, |run| {
        run.delivery.needs_person = Some(why.clone());
        Some(Event::new(EventKind::NeedsPerson, &why))
    })?;
    tracing::warn!(ticket = %run.ticket.id, "{why}, and needs a person");
    Ok(())
}

/// Stops the agent whatever becomes of the worktree, and removes that unless it holds work.
fn clean_up(crew: &Crew, mut locked: LockedRun) -> Result<()> {
    if locked.run.state.is_live() {
        locked.run = park::park(crew, &locked, ParkReason::TicketClosed)?;
    }
    let run = &locked.run;
    if run.kept.is_none() {
        tracing::info!(ticket = %run.ticket.id, "closed; cleaning up");
    }

    match cleanup::cleanup(crew, &locked, CleanupMode::Careful)? {
        CleanupOutcome::Removed(saved) => {
            tracing::info!(ticket = %run.ticket.id, "{}", saved.summary(run))
        }
        CleanupOutcome::Kept(why) if run.kept != Some(why.to_line()) => {
            tracing::warn!(ticket = %run.ticket.id, "{}", why.to_line());
        }
        CleanupOutcome::Kept(_) => {}
    }
    Ok(())
}

/// Completes a cleanup that was killed after it had removed the worktree.
pub(super) fn complete_removal(crew: &Crew, run: &Run) -> BackgroundResult {
    if let Some(Err(error)) = jobs::lock(crew, run).map(|locked| clean_up(crew, locked)) {
        tracing::warn!(ticket = %run.ticket.id, "{}", error.to_line());
    }
    BackgroundResult::Quietly
}
