//! The phase of a run whose agent is alive.

use chrono::{DateTime, Utc};

use super::situation::Situation;
use super::standing::{AttentionKind, DueAction, Phase, PromptCause, PromptWay, Standing};
use super::{parked, undelivered};
use crate::model::activity::{Activity, ActivityKind, WaitReason};
use crate::model::run::oversight::{MOST_RETRIES, ParkReason, Shortfall};
use crate::model::service::Health;

pub(super) fn standing(situation: &Situation<'_>) -> Standing {
    let run = situation.run;
    let activity = run.agent.activity.as_ref();
    let placement = run.oversight.placement.as_ref();
    let standing = match activity {
        _ if run.agent.launches == 0 => working(situation),
        // Nothing can be said to its agent, and its supervisor ends the wait.
        _ if let Some(placement) = placement.filter(|it| !it.is_running()) => {
            let phase = activity.map_or(Phase::Starting, |_| Phase::Working);
            Standing::new(phase, placement.to_string())
        }
        _ if situation.signs.is_being_reviewed => Standing::new(
            Phase::Finishing,
            "finishing: a second model is reviewing it",
        ),
        _ if situation.signs.is_finishing => Standing::new(Phase::Finishing, "finishing"),
        None => Standing::new(Phase::Starting, "setting up"),
        Some(activity) => by_activity(situation, activity),
    };

    let has_ended_its_turn = activity.is_some_and(Activity::has_ended_its_turn);
    let holds_slot =
        !situation.is_handed_in() || (run.delivery.is_answering && !has_ended_its_turn);
    // A park is recorded before the agent is stopped, so this completes one that was cut short.
    let due = run
        .oversight
        .park_reason()
        .map(DueAction::Park)
        .or(standing.due.clone());
    // groundcrew started an adopted agent, so crew can neither see it nor speak to it.
    let due = due.filter(|_| run.agent.launches > 0);
    standing.with_slot(holds_slot).with_due(due)
}

fn by_activity(situation: &Situation<'_>, activity: &Activity) -> Standing {
    let run = situation.run;
    // An agent can begin and end a turn between two looks at it, and then its activity seems not to
    // have changed.
    let since = run
        .oversight
        .prompted_at
        .map_or(activity.since, |at| at.max(activity.since));
    let is_done = situation.is_handed_in() && !run.delivery.is_answering;
    let standing = match (activity.kind, activity.wait_reason()) {
        (ActivityKind::Working, _) => busy(situation),
        (ActivityKind::Limited, _) if !is_done => limited(situation, activity, since),
        (_, Some(WaitReason::ApiError)) if !is_done => {
            after_an_api_error(situation, activity, since)
        }
        _ => paused(situation, activity, since),
    };

    match situation.for_messages(PromptWay::Paste) {
        Some(action) if action == DueAction::EndFeedback || can_hear(situation, activity) => {
            standing.with_due(Some(action))
        }
        _ => standing,
    }
}

/// Whether pasted text would begin a turn. A CLI that reports its turns is left to end the one that
/// it is in, so that the next report can be taken to mean that the message has arrived.
fn can_hear(situation: &Situation<'_>, activity: &Activity) -> bool {
    match activity.kind {
        ActivityKind::Working | ActivityKind::Stalled => {
            !situation.run.oversight.supervision.reports_turns
        }
        ActivityKind::Waiting => activity.has_ended_its_turn(),
        ActivityKind::Limited => false,
    }
}

fn busy(situation: &Situation<'_>) -> Standing {
    match situation.budget_excess() {
        None => working(situation),
        Some(_) if situation.is_unattended() && !situation.is_attended() => {
            working(situation).with_due(Some(DueAction::Park(ParkReason::Budget)))
        }
        Some(excess) => Standing::new(Phase::Working, excess)
            .needing(AttentionKind::NeedsPerson, situation.command("interrupt")),
    }
}

fn working(situation: &Situation<'_>) -> Standing {
    let run = situation.run;
    if let Some(standing) = situation.left_to_a_person(Phase::Working) {
        return standing;
    }
    if run.delivery.is_answering && run.delivery.rounds > 0 {
        return Standing::new(
            Phase::Working,
            format!("answering feedback, round {}", run.delivery.rounds),
        );
    }
    if situation.is_handed_in() && !run.delivery.is_answering {
        return situation.handed_in();
    }
    let broken = run
        .environment
        .services
        .iter()
        .find(|(_, service)| service.health == Health::Failed);
    let broken = broken
        .map(|(name, _)| format!("; {name} has failed"))
        .unwrap_or_default();
    Standing::new(Phase::Working, format!("working{broken}"))
}

fn limited(situation: &Situation<'_>, activity: &Activity, since: DateTime<Utc>) -> Standing {
    // Its screen may show a dialog, so nothing is typed.
    let restart = situation
        .relief
        .clone()
        .map(|model| DueAction::Prompt(PromptCause::Limit(model), PromptWay::Launch));
    let park = situation.after_patience(since, DueAction::Park(ParkReason::UsageLimit));
    let standing = Standing::new(Phase::Limited, activity.to_string()).with_due(restart.or(park));
    if parked::goes_on_after_a_limit(situation) {
        standing
    } else {
        standing.needing(AttentionKind::Limited, situation.command("attach"))
    }
}

fn after_an_api_error(
    situation: &Situation<'_>,
    activity: &Activity,
    since: DateTime<Utc>,
) -> Standing {
    let retries = situation.run.oversight.retries;
    let due = if retries >= MOST_RETRIES {
        situation.after_patience(since, DueAction::Park(ParkReason::ApiError))
    } else {
        let retry = DueAction::Prompt(PromptCause::ApiError, PromptWay::Paste);
        situation
            .after_patience(since, retry)
            .filter(|_| situation.has_backed_off(since, retries))
    };
    waiting(situation, Phase::Retrying, activity).with_due(due)
}

/// The agent has ended its turn, sits at a dialog, or has stalled.
fn paused(situation: &Situation<'_>, activity: &Activity, since: DateTime<Utc>) -> Standing {
    let run = situation.run;
    let phase = if activity.kind == ActivityKind::Stalled {
        Phase::Stalled
    } else {
        Phase::Idle
    };
    if let Some(reason) = undelivered::obstacle(situation) {
        let park = situation.after_patience(since, DueAction::Park(reason));
        return parked::describe(situation, reason, phase).with_due(park);
    }

    let (cause, way) = nudge(situation, activity);
    let prompt = |shortfall| {
        DueAction::Prompt(
            cause.clone().unwrap_or(PromptCause::Shortfall(shortfall)),
            way,
        )
    };
    let has_work_left = run.delivery.is_answering && !activity.has_ended_its_turn();
    let due = match undelivered::next_action(situation, since, prompt) {
        DueAction::Park(ParkReason::Delivered) if has_work_left => {
            undelivered::nudge_or_park(situation, prompt(Shortfall::Unfinished))
        }
        // Whoever pressed Esc may have had a reason, so the agent is not told to go on.
        DueAction::Prompt(..) if activity.wait_reason() == Some(WaitReason::Interrupted) => {
            DueAction::Park(ParkReason::TurnInterrupted)
        }
        due => due,
    };

    let standing = if undelivered::seems_delivered(situation) && !has_work_left {
        situation.handed_in()
    } else {
        waiting(situation, phase, activity)
    };

    // An agent in review holds no slot, so when tickets go quickly its kind would pile up in
    // memory.
    let is_surplus = situation.is_crowded
        && situation.is_unattended()
        && standing.phase == Phase::InReview
        && matches!(
            due,
            DueAction::Inspect | DueAction::Park(ParkReason::Delivered)
        );
    if is_surplus {
        return standing.with_due(Some(due));
    }
    standing.with_due(situation.after_patience(since, due))
}

/// How to reach a paused agent, and what to tell it if that is not simply what is missing.
fn nudge(situation: &Situation<'_>, activity: &Activity) -> (Option<PromptCause>, PromptWay) {
    let run = situation.run;
    let can_be_interrupted =
        run.has_current_supervision() && run.oversight.supervision.can_be_interrupted;
    let interrupt = if can_be_interrupted {
        PromptWay::InterruptAndPaste
    } else {
        PromptWay::Launch
    };
    match (activity.kind, activity.wait_reason()) {
        // A process that a key did not bring back the last time may be hung.
        (ActivityKind::Stalled, _) if run.oversight.nudges > 0 => {
            (Some(PromptCause::Stall), PromptWay::Launch)
        }
        (ActivityKind::Stalled, _) => (Some(PromptCause::Stall), interrupt),
        (_, Some(WaitReason::Question)) => (Some(PromptCause::Dialog), interrupt),
        (ActivityKind::Limited, _) => (None, PromptWay::Launch),
        _ => (None, PromptWay::Paste),
    }
}

fn waiting(situation: &Situation<'_>, phase: Phase, activity: &Activity) -> Standing {
    let reason = if situation.is_attended() {
        "; crew leaves it to the person who is at it"
    } else {
        ""
    };
    let standing = Standing::new(phase, format!("{activity}{reason}"));
    match activity.kind {
        _ if situation.is_looked_after() && !situation.is_attended() => standing,
        ActivityKind::Stalled => {
            standing.needing(AttentionKind::Stalled, situation.command("attach"))
        }
        _ => standing.needing(AttentionKind::Waiting, situation.command("attach")),
    }
}
