//! Hands queued feedback to a run's agent, or to a person once the agent has had its rounds.

use crate::adapters::notify::Notifier;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::{Run, RunState};
use crate::ops::crew::Crew;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::resume::{self, ResumeOptions};
use crate::output::text;
use crate::rules::feedback::{self, FeedbackAction};
use crate::runtime::link::messages::Sender;

/// Hands over the run's pending feedback, if it is still due. Holding the run's step lock is what
/// keeps the feedback from being handed over twice.
pub fn carry_out(crew: &Crew, locked: &LockedRun, action: &FeedbackAction) -> Result<()> {
    let run = &locked.run;
    if !feedback::is_due(run) {
        return Ok(());
    }
    if *action == FeedbackAction::AskAPerson {
        return ask_a_person(crew, run);
    }

    let message = feedback::message(&run.delivery.pending);
    if run.state == RunState::Running {
        crew.link(run).send(&message, Sender::Crew)?;
    } else {
        let options = ResumeOptions {
            message: Some(message),
            ..ResumeOptions::default()
        };
        resume::resume_locked(crew, locked, &options)?;
    }

    tracing::info!(ticket = %run.ticket.id, "its agent has been given feedback");
    record_round(crew, run)
}

fn ask_a_person(crew: &Crew, run: &Run) -> Result<()> {
    let rounds = text::count(run.delivery.rounds as usize, "round");
    let why = format!("its pull request has more feedback after {rounds}");
    crew.store().change(&run.id, |run| {
        run.delivery.needs_person = Some(why.clone());
        Some(Event::new(EventKind::NeedsPerson, &why))
    })?;

    Notifier::new(&crew.config).send(run, EventKind::NeedsPerson, &why);
    tracing::warn!(ticket = %run.ticket.id, "{why}, and needs a person");
    Ok(())
}

/// Records that the agent has been given what was pending in `run`. Feedback that has come since
/// stays queued.
fn record_round(crew: &Crew, run: &Run) -> Result<()> {
    let count = run.delivery.pending.len();
    crew.store().change(&run.id, |stored| {
        let delivery = &mut stored.delivery;
        delivery.pending.drain(..count.min(delivery.pending.len()));
        delivery.rounds += 1;
        // A quick agent may have finished again already.
        delivery.is_answering = delivery.pushed == run.delivery.pushed;

        let detail = format!("round {}: {}", delivery.rounds, text::count(count, "item"));
        Some(Event::new(EventKind::Feedback, detail))
    })?;
    Ok(())
}
