//! Hands queued feedback to a run's agent, or to a person once the agent has had its rounds.

use crate::adapters::notify::Notifier;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::RunState;
use crate::ops::crew::Crew;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::resume::{self, ResumeOptions};
use crate::output::text;
use crate::rules::feedback::{self, FeedbackAction};
use crate::runtime::link::messages::Sender;

/// The run's step lock is what makes it once.
pub fn carry_out(crew: &Crew, locked: &LockedRun, step: &FeedbackAction) -> Result<()> {
    let run = &locked.run;
    if !feedback::is_due(run) {
        return Ok(());
    }
    let count = run.delivery.pending.len();
    let message = feedback::message(&run.delivery.pending);
    if *step == FeedbackAction::AskAPerson {
        let why = format!(
            "its pull request has more feedback after {}",
            text::count(run.delivery.rounds as usize, "round")
        );
        crew.store().change(&run.id, |run| {
            Some(Event::new(
                EventKind::NeedsPerson,
                run.delivery.needs_person.insert(why.clone()).clone(),
            ))
        })?;
        Notifier::new(&crew.config).send(run, EventKind::NeedsPerson, &why);
        tracing::warn!(ticket = %run.ticket.id, "{why}, and needs a person");
        return Ok(());
    }
    if run.state == RunState::Running {
        crew.link(run).send(&message, Sender::Crew)?;
    } else {
        resume::resume_locked(
            crew,
            locked,
            &ResumeOptions {
                message: Some(message),
                ..ResumeOptions::default()
            },
        )?;
    }
    tracing::info!(ticket = %run.ticket.id, "its agent has been given feedback");
    let delivered = crew.store().change(&run.id, |now| {
        let delivery = &mut now.delivery;
        delivery.pending.drain(..count.min(delivery.pending.len()));
        // A quick agent may have finished again already.
        delivery.rounds = delivery.rounds + 1;
        delivery.is_answering = delivery.pushed == run.delivery.pushed;
        Some(Event::new(
            EventKind::Feedback,
            format!("round {}: {}", delivery.rounds, text::count(count, "item")),
        ))
    });
    delivered.map(drop)
}
