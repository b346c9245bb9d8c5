//! Brings a person to a run's agent, to speak to it or to look at it. A run that crew has parked is
//! woken for them.

use super::find::{find_run, no_run};
use super::lock::LockedRun;
use super::resume::{self, ResumeOptions, Visitor};
use super::{liveness, window};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::runtime::link::messages::Sender;

/// Gives a person's words to the agent. They answer its question, if it has one.
pub fn send(crew: &Crew, id: &TicketId, text: &str) -> Result<()> {
    // The lock keeps a park from coming between.
    let locked = LockedRun::take(crew, &find_run(crew, id)?)?.ok_or_else(|| no_run(id))?;
    let run = &locked.run;
    let has_question = run.oversight.question.is_some();

    if !run.state.is_live() && (run.oversight.parked.is_some() || has_question) {
        resume::resume_locked(
            crew,
            &locked,
            &ResumeOptions::default(),
            Visitor::Says(text),
        )?;
    } else {
        liveness::require_agent(&crew.machine, run)?;
        // The agent may ask again as soon as it has the words, so this comes first.
        crew.store().change_quietly(&run.id, |run| {
            run.oversight.hear_a_person();
            run.oversight.parked = run.oversight.parked.filter(|_| !run.state.is_live());
        })?;
        crew.link(run).send(text, Sender::Person).or_else(|error| {
            crew.store().change_quietly(&run.id, |stored| {
                stored
                    .oversight
                    .question
                    .clone_from(&run.oversight.question)
            })?;
            Err(error)
        })?;
    }

    if has_question {
        crew.store()
            .note(run, &Event::new(EventKind::Answered, text))?;
    }
    Ok(())
}

/// Shows the run's window on this terminal.
pub fn attach(crew: &Crew, id: &TicketId) -> Result<()> {
    window::attach(&wake_to_look(crew, &find_run(crew, id)?)?)
}

/// Wakes the run if crew has parked it. Unless the person then says something, it is parked again.
pub(super) fn wake_to_look(crew: &Crew, run: &Run) -> Result<Run> {
    if run.oversight.parked.is_none() {
        return Ok(run.clone());
    }

    let locked = LockedRun::take(crew, run)?.ok_or_else(|| no_run(&run.ticket.id))?;
    if locked.run.state.is_live() {
        return Ok(locked.run);
    }
    tracing::info!(ticket = %run.ticket.id, "waking it");
    resume::resume_locked(crew, &locked, &ResumeOptions::default(), Visitor::Looks)
}
