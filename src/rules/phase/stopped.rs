//! The phase of a run that has no agent.

use super::situation::Situation;
use super::standing::{AttentionKind, DueAction, Phase, PromptCause, PromptWay, Standing};
use super::{parked, undelivered};
use crate::model::run::Ending;
use crate::model::run::oversight::{ParkReason, TicketState};

pub(super) fn standing(situation: &Situation<'_>) -> Standing {
    let run = situation.run;
    let unrecorded = Ending::Interrupted { reason: None };
    let ending = run.agent.ending.as_ref().unwrap_or(&unrecorded);
    if let Ending::FailedLaunch { why } = ending {
        return Standing::new(Phase::FailedLaunch, why)
            .needing(AttentionKind::FailedLaunch, situation.command("resume"));
    }
    if let Some(parked) = run.oversight.parked {
        return parked::standing(situation, parked);
    }

    let standing = if ending.is_a_persons_doing() {
        interrupted(situation, ending)
    } else {
        exited(situation, ending)
    };
    // A run that is to be woken takes a slot at that moment, so that a wake which cannot happen
    // reserves none.
    let is_to_be_woken = matches!(standing.due, Some(DueAction::Prompt(..)));
    standing.with_slot(
        situation.ticket == TicketState::InProgress && !situation.is_handed_in() && !is_to_be_woken,
    )
}

fn interrupted(situation: &Situation<'_>, ending: &Ending) -> Standing {
    if let Some(standing) = situation.left_to_a_person(Phase::Interrupted) {
        return standing;
    }
    if situation.is_handed_in() && !situation.run.delivery.is_answering {
        return situation.handed_in();
    }
    let resume = situation.command("resume");
    match ending {
        Ending::Interrupted { .. } => {
            Standing::new(Phase::Interrupted, format!("interrupted: {ending}"))
                .needing(AttentionKind::Interrupted, resume)
        }
        _ => Standing::new(Phase::Interrupted, ending.to_string())
            .needing(AttentionKind::Exited, resume),
    }
}

fn exited(situation: &Situation<'_>, ending: &Ending) -> Standing {
    let run = situation.run;
    let since = run
        .oversight
        .ended_at
        .or(run.agent.launched_at)
        .unwrap_or(run.created_at);
    let for_messages = situation.for_messages(PromptWay::Launch);
    if let Some(reason) = undelivered::obstacle(situation) {
        let park = situation.after_patience(since, DueAction::Park(reason));
        return parked::describe(situation, reason, Phase::Exited).with_due(for_messages.or(park));
    }

    // An agent that exits cleanly means to, and a person who has taken the ticket back wants no
    // agent on it.
    let may_be_woken =
        *ending != (Ending::Exited { status: 0 }) && situation.ticket != TicketState::Withdrawn;
    let wake = DueAction::Prompt(PromptCause::Crash, PromptWay::Launch);
    let action = match undelivered::next_action(situation, since, |_| wake.clone()) {
        DueAction::Prompt(..) | DueAction::Park(ParkReason::NoProgress) if !may_be_woken => {
            DueAction::Park(ParkReason::Exited)
        }
        // It may have been cut off before it had dealt with its feedback.
        DueAction::Park(ParkReason::Delivered) if may_be_woken && run.delivery.is_answering => {
            undelivered::nudge_or_park(situation, wake)
        }
        action => action,
    };

    let standing = if undelivered::seems_delivered(situation)
        && !(may_be_woken && run.delivery.is_answering)
    {
        situation.handed_in()
    } else if may_be_woken && situation.is_looked_after() {
        Standing::new(Phase::Exited, format!("{ending}; crew will wake it"))
    } else {
        parked::describe(situation, ParkReason::Exited, Phase::Exited)
    };
    standing.with_due(for_messages.or(situation.after_patience(since, action)))
}
