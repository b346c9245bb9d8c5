//! What is due for a run whose lower branch has moved or merged.

use super::situation::Situation;
use super::standing::{AttentionKind, DueAction, Phase, Standing};

/// After this many restacks in a row have failed, a person is told. crew goes on trying.
const LASTING_FAILURE: u32 = 4;

/// Puts a restack before whatever else is due, so that an agent is woken on its new base. A run
/// with no pull request, and one whose agent has work to deliver, is moved by its next finish.
pub(super) fn amend(situation: &Situation<'_>, standing: Standing) -> Standing {
    let run = situation.run;
    let Some(stack) = run
        .oversight
        .stack
        .as_ref()
        .filter(|stack| stack.is_behind())
    else {
        return standing;
    };
    let activity = run.agent.activity.as_ref();
    let is_at_rest = !run.state.is_live()
        || standing.phase == Phase::InReview
        || activity.is_some_and(|it| it.has_ended_its_turn());
    if run.delivery.pull.is_none()
        || !is_at_rest
        || situation.is_attended()
        || situation.signs.is_of_another_config
    {
        return standing;
    }

    if situation.signs.is_finishing {
        return standing.with_due(None);
    }
    let Some(failure) = &stack.failure else {
        return standing.with_due(Some(DueAction::Restack));
    };

    let is_time = situation.has_backed_off(failure.at, failure.count.saturating_sub(1));
    let due = is_time
        .then_some(DueAction::Restack)
        .or(standing.due.clone());
    if failure.count < LASTING_FAILURE || standing.attention.is_some() {
        return standing.with_due(due);
    }
    Standing::new(
        standing.phase,
        format!("it cannot be restacked: {}", failure.why),
    )
    .with_slot(standing.holds_slot)
    .with_due(due)
    .needing(AttentionKind::NeedsPerson, situation.command("finish"))
}
