//! Sets a run's agent to work on crew's own account: a nudge, a retry, a wake, or feedback.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::launch::first_message::LaunchReason;
use super::lock::LockedRun;
use super::resume::{self, ResumeOptions};
use super::stop;
use crate::error::{Kind, Result};
use crate::model::activity::Activity;
use crate::model::event::{Event, EventKind};
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::model::run::oversight::{ParkReason, TicketState};
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::facts::Board;
use crate::rules::phase::{self, PromptCause, PromptWay, Situation};
use crate::rules::{nudge, slots};
use crate::sys::{failpoint, wait};

/// How long a supervisor takes, at worst, to record that a turn has begun.
const RECORD_PATIENCE: Duration = Duration::from_secs(2);

/// Takes a slot for the run unless it has one, and sets its agent to work. `slots_for_runs` is its
/// pool's cap, less the tickets in progress that have no run. With no slot free, nothing happens.
pub fn prompt(
    crew: &Crew,
    locked: &mut LockedRun,
    cause: &PromptCause,
    way: PromptWay,
    slots_for_runs: usize,
) -> Result<()> {
    let before = locked.run.oversight.clone();
    locked.run = claim(crew, &locked.run, cause, slots_for_runs)?;
    if !locked.run.oversight.is_being_prompted {
        return Ok(());
    }
    let doing = match cause {
        _ if !locked.run.state.is_live() => "waking: ",
        _ if cause.is_nudge() => "nudging: ",
        _ => "",
    };
    tracing::info!(ticket = %locked.run.ticket.id, "{doing}{}", nudge::in_a_few_words(&locked.run, cause));
    failpoint::reach("prompt-claimed");

    let result = match way {
        PromptWay::Paste | PromptWay::InterruptAndPaste => paste(crew, &locked.run, cause, way),
        PromptWay::Launch | PromptWay::LaunchAfresh => launch(crew, locked, cause, way),
    };
    let Err(error) = result else {
        return Ok(());
    };

    crew.store().change_quietly(&locked.run.id, |run| {
        run.abandon_prompt();
        run.oversight.nudges = run.oversight.nudges.min(before.nudges);
        run.oversight.retries = run.oversight.retries.min(before.retries);
    })?;
    if error.kind() == Kind::Cancelled {
        Ok(())
    } else {
        Err(error)
    }
}

/// Takes the slot and counts the prompt, in one transaction.
fn claim(crew: &Crew, run: &Run, cause: &PromptCause, slots_for_runs: usize) -> Result<Run> {
    let config = &crew.config;
    crew.store().change_among(&run.id, |run, others| {
        let now = Utc::now();
        let has_slot = phase::phase(&Situation::recorded(config, now, run, others)).holds_slot;
        let used = slots::used(config, now, &Board::default(), others);
        if !has_slot && used[config.pool_of(run)] >= slots_for_runs {
            return None;
        }

        let kind = match cause {
            PromptCause::ApiError if run.state.is_live() => EventKind::Retried,
            PromptCause::Messages if run.state.is_live() => EventKind::Step,
            _ if cause.is_nudge() && run.state.is_live() => EventKind::Nudged,
            _ => EventKind::Woken,
        };
        count(run, cause, now);
        Some(Event::new(kind, nudge::in_a_few_words(run, cause)))
    })
}

fn count(run: &mut Run, cause: &PromptCause, now: DateTime<Utc>) {
    if let PromptCause::Limit(_) = cause {
        // If the restart fails, the run is left waiting for its limit, and not in its slot.
        run.park(ParkReason::UsageLimit, now);
        run.agent.restarted_for_limit_at = Some(now);
    }
    run.delivery.is_answering |= match run.delivery.pull_state() {
        Some(state) => state != PullState::Closed,
        None => run.oversight.ticket_state == TicketState::HandedIn,
    };

    let oversight = &mut run.oversight;
    oversight.is_being_prompted = true;
    oversight.is_crews_launch = true;
    oversight.prompted_at = Some(now);
    oversight.parks_again = None;
    match cause {
        PromptCause::ApiError => oversight.retries = oversight.retries.saturating_add(1),
        PromptCause::Messages => oversight.nudges = 0,
        _ => oversight.nudges += u32::from(cause.is_nudge()),
    }
}

fn paste(crew: &Crew, run: &Run, cause: &PromptCause, way: PromptWay) -> Result<()> {
    let (run, message) = stage(crew, run, cause)?;
    crew.link(&run)
        .prompt(&message, way == PromptWay::InterruptAndPaste)?;
    failpoint::reach("prompt-pasted");

    // Until the new turn is on record, nothing else says that the run needs its slot.
    let has_moved = || {
        crew.store()
            .run(&run.id)
            .is_ok_and(|now| now.agent.activity != run.agent.activity)
    };
    wait::until(RECORD_PATIENCE, || {
        has_moved()
            || run
                .agent
                .activity
                .as_ref()
                .is_some_and(Activity::is_working)
    });

    crew.store().change_quietly(&run.id, |run| {
        run.oversight.is_being_prompted = false;
        // A supervisor of an earlier release will never say whether the message arrived.
        if !run.has_current_supervision() {
            run.confirm_messages();
        }
    })?;
    Ok(())
}

fn launch(crew: &Crew, locked: &mut LockedRun, cause: &PromptCause, way: PromptWay) -> Result<()> {
    if locked.run.state.is_live() {
        let reason = nudge::why_it_was_stopped(&locked.run, cause);
        locked.run = stop::stop(&crew.machine, locked, Some(reason))?;
        failpoint::reach("prompt-stopped");
    }

    let (_, message) = stage(crew, &locked.run, cause)?;
    let options = ResumeOptions {
        afresh: way == PromptWay::LaunchAfresh,
        model: match cause {
            PromptCause::Limit(model) => Some(model.clone()),
            _ => None,
        },
    };
    let reason = LaunchReason::Wake(Some(message).filter(|message| !message.is_empty()));
    let run = resume::launch_again(crew, locked, &options, &reason)?;

    crew.store().change_quietly(&run.id, |run| {
        // The limit was judged to have lifted, and must not keep the model's gate closed.
        run.oversight
            .limit
            .take_if(|limit| Some(&limit.model) == options.model.as_ref());
    })?;
    Ok(())
}

/// Puts the waiting messages on their way, and returns the whole text for the agent.
fn stage(crew: &Crew, run: &Run, cause: &PromptCause) -> Result<(Run, String)> {
    let has_rounds_left = u64::from(run.delivery.rounds) < crew.config.delivery.maximum_rounds;
    let run = crew.store().change_quietly(&run.id, |run| {
        run.stage_messages(has_rounds_left && run.delivery.has_feedback_waiting());
    })?;
    failpoint::reach("prompt-staged");

    let staged = run.oversight.unconfirmed.clone().unwrap_or_default();
    if !staged.feedback.is_empty() {
        let items = text::count(staged.feedback.len(), "item");
        let detail = format!("round {}: {items}", run.delivery.rounds);
        crew.store()
            .note(&run, &Event::new(EventKind::Feedback, detail))?;
    }
    let message = nudge::message(&run, cause, &staged);
    Ok((run, message))
}
