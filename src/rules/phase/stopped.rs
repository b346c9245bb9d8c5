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
    if let Some(parked) = run.oversight.parked {
        return parked::standing(situation, parked);
    }
    if let Ending::FailedLaunch { why } = ending {
        return failed_launch(situation, why);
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

/// A launch of a person's, or a ticket's first, is left to a person. A wake is tried again.
fn failed_launch(situation: &Situation<'_>, why: &str) -> Standing {
    let oversight = &situation.run.oversight;
    let standing = Standing::new(Phase::FailedLaunch, why);
    let wake = DueAction::Prompt(PromptCause::Crash, PromptWay::Launch);
    let due = match oversight.ended_at.filter(|_| oversight.is_crews_launch) {
        Some(_) if situation.has_messages() => situation.for_messages(PromptWay::Launch),
        Some(at) => situation.after_patience(at, undelivered::nudge_or_park(situation, wake)),
        None => None,
    };

    let standing = standing.with_due(due.filter(|_| situation.is_unattended()));
    if oversight.is_crews_launch && situation.is_looked_after() {
        return standing;
    }
    standing.needing(AttentionKind::FailedLaunch, situation.command("resume"))
}

fn interrupted(situation: &Situation<'_>, ending: &Ending) -> Standing {
    if let Some(standing) = situation.left_to_a_person(Phase::Interrupted) {
        return standing;
    }
    let resume = situation.command("resume");
    if situation.is_handed_in() && !situation.run.delivery.is_answering {
        if !situation.has_messages() {
            return situation.handed_in();
        }
        let summary = "a person stopped its agent, and there is feedback for it";
        return Standing::new(Phase::Interrupted, summary)
            .needing(AttentionKind::NeedsPerson, resume);
    }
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
        Standing::new(
            Phase::Exited,
            format!("{ending}; crew will wake it in a free slot"),
        )
    } else {
        parked::describe(situation, ParkReason::Exited, Phase::Exited)
    };
    standing.with_due(for_messages.or(situation.after_patience(since, action)))
}
