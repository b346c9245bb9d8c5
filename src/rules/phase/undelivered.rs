//! What is due when an agent has paused or ended, and its work may not be delivered.

use chrono::{DateTime, Utc};

use super::situation::Situation;
use super::standing::{DueAction, Phase};
use crate::model::run::oversight::{FinishOutcome, ParkReason, Shortfall};

/// What the run waits for that no nudge could bring about.
pub(super) fn obstacle(situation: &Situation<'_>) -> Option<ParkReason> {
    let oversight = &situation.run.oversight;
    if situation.left_to_a_person(Phase::Parked).is_some() {
        return Some(ParkReason::NeedsPerson);
    }
    if oversight.question.is_some() {
        return Some(ParkReason::Question);
    }
    match oversight.finish_outcome() {
        Some(FinishOutcome::CutShort) => Some(ParkReason::Outage),
        Some(FinishOutcome::Claimed { .. }) if situation.claimant.is_some() => {
            Some(ParkReason::Claim)
        }
        _ => oversight.parks_again,
    }
}

/// The action for an agent that has done nothing since `since`. `nudge` makes the one that sets it
/// to work.
pub(super) fn next_action(
    situation: &Situation<'_>,
    since: DateTime<Utc>,
    nudge: impl FnOnce(Shortfall) -> DueAction,
) -> DueAction {
    let oversight = &situation.run.oversight;
    let Some(work) = oversight.work.as_ref().filter(|work| work.at >= since) else {
        return DueAction::Inspect;
    };
    match work.shortfall {
        None => DueAction::Park(ParkReason::Delivered),
        Some(shortfall) => nudge_or_park(situation, nudge(shortfall)),
    }
}

/// `nudge`, unless the run has had all of its nudges.
pub(super) fn nudge_or_park(situation: &Situation<'_>, nudge: DueAction) -> DueAction {
    if u64::from(situation.run.oversight.nudges) >= situation.config.orchestrator.maximum_nudges {
        DueAction::Park(ParkReason::NoProgress)
    } else {
        nudge
    }
}

/// Whether the run's work is handed in, with nothing known to be left over.
pub(super) fn seems_delivered(situation: &Situation<'_>) -> bool {
    let work = situation.run.oversight.work.as_ref();
    situation.is_handed_in() && work.is_none_or(|work| work.shortfall.is_none())
}
