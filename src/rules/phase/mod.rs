//! The one rule that says what a run is doing, whether it holds a slot, what crew does next, and
//! what a person has to do.
//!
//! The dispatcher, the cap, status, doctor, notifications and every view use its answer, and work
//! none of it out again.

mod live;
mod parked;
mod situation;
mod stacked;
mod standing;
mod stopped;
#[cfg(test)]
mod tests;
mod undelivered;

pub use self::situation::{Signs, Situation};
pub use self::standing::{
    Attention, AttentionKind, DueAction, Phase, PromptCause, PromptWay, Standing,
};
use crate::model::pull::PullState;
use crate::model::run::RunState;
use crate::model::run::oversight::{ParkReason, TicketState};

pub fn phase(situation: &Situation<'_>) -> Standing {
    let run = situation.run;
    let standing = match run.state {
        RunState::Cleaned => return Standing::new(Phase::Cleaned, "cleaned up"),
        RunState::Provisioning => {
            return Standing::new(Phase::Starting, "setting up").with_slot(true);
        }
        _ if situation.ticket == TicketState::Closed => return closed(situation),
        _ if run.oversight.is_being_prompted => {
            return Standing::new(Phase::Starting, "waking").with_slot(true);
        }
        RunState::Running => live::standing(situation),
        RunState::Exited | RunState::Interrupted | RunState::FailedLaunch => {
            stopped::standing(situation)
        }
    };
    let due = standing
        .due
        .clone()
        .and_then(|action| situation.restrain(action));
    stacked::amend(situation, standing.with_due(due))
}

/// Says what a run that is parked for `reason` waits for.
pub fn park_reason_in_words(situation: &Situation<'_>, reason: ParkReason) -> String {
    match reason {
        ParkReason::TicketClosed => "its ticket is closed".into(),
        _ => parked::describe(situation, reason, Phase::Parked).summary,
    }
}

fn closed(situation: &Situation<'_>) -> Standing {
    let run = situation.run;
    let standing = match &run.kept {
        Some(why) => Standing::new(Phase::Closed, why)
            .needing(AttentionKind::Kept, situation.command("diff")),
        None if run.delivery.pull_state() == Some(PullState::Merged) => {
            Standing::new(Phase::Closed, "merged")
        }
        None => Standing::new(Phase::Closed, "its ticket is closed"),
    };
    standing.with_due(Some(DueAction::CleanUp))
}
