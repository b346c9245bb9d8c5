//! The phase of a run that crew has parked: what it waits for, and what wakes it.

use chrono::Local;

use super::situation::Situation;
use super::standing::{AttentionKind, DueAction, Phase, PromptCause, PromptWay, Standing};
use super::undelivered;
use crate::config::OnUsageLimit;
use crate::model::run::oversight::{
    FinishOutcome, MOST_RETRIES, ParkReason, Parked, Shortfall, TRIALS_AT_THE_GATE, TicketState,
};
use crate::output::text;

/// After this many finishes in a row are cut short, a person is told. crew goes on repeating them.
const LASTING_OUTAGE: u32 = 6;

pub(super) fn standing(situation: &Situation<'_>, parked: Parked) -> Standing {
    let mut standing = describe(situation, parked.reason, Phase::Parked);
    if standing.phase == Phase::Parked {
        standing.summary.insert_str(0, "parked: ");
    }
    match due(situation, parked) {
        // A person who has taken the ticket back wants no more done about it.
        _ if situation.ticket == TicketState::Withdrawn && standing.phase == Phase::Parked => {
            let step = standing
                .attention
                .take()
                .map_or_else(|| situation.command("resume"), |it| it.next_step);
            standing.needing(AttentionKind::Parked, step)
        }
        due => standing.with_due(due),
    }
}

fn due(situation: &Situation<'_>, parked: Parked) -> Option<DueAction> {
    let wake = |cause| DueAction::Prompt(cause, PromptWay::Launch);
    match parked.reason {
        ParkReason::Delivered
        | ParkReason::Question
        | ParkReason::NeedsPerson
        | ParkReason::TicketClosed
        | ParkReason::NoProgress
        | ParkReason::Exited => situation.for_messages(PromptWay::Launch),
        ParkReason::Claim => situation
            .claimant
            .is_none()
            .then(|| wake(PromptCause::ClaimEnded)),
        ParkReason::UsageLimit => situation
            .relief
            .clone()
            .map(|model| wake(PromptCause::Limit(model))),
        ParkReason::ApiError => trial(situation, parked),
        ParkReason::Outage => after_an_outage(situation),
        ParkReason::Budget | ParkReason::CannotWake | ParkReason::TurnInterrupted => None,
    }
}

/// Wakes a run whose model kept failing, to see whether it still does. The back-off goes on from
/// the retries'.
fn trial(situation: &Situation<'_>, parked: Parked) -> Option<DueAction> {
    let retries = situation.run.oversight.retries;
    let is_last_at_the_gate = retries + 1 == MOST_RETRIES + TRIALS_AT_THE_GATE;
    let way = if is_last_at_the_gate {
        PromptWay::LaunchAfresh
    } else {
        PromptWay::Launch
    };
    situation
        .has_backed_off(parked.at, retries)
        .then_some(DueAction::Prompt(PromptCause::ApiError, way))
}

fn after_an_outage(situation: &Situation<'_>) -> Option<DueAction> {
    match (
        undelivered::obstacle(situation),
        &situation.run.oversight.finish,
    ) {
        _ if situation.signs.is_finishing => None,
        (Some(ParkReason::Outage), Some(attempt)) => {
            let doublings = attempt.count.saturating_sub(1);
            situation
                .has_backed_off(attempt.at, doublings)
                .then_some(DueAction::RepeatFinish)
        }
        (Some(reason), _) if reason != ParkReason::Outage => Some(DueAction::Park(reason)),
        _ => {
            let wake = DueAction::Prompt(PromptCause::Refusal, PromptWay::Launch);
            Some(undelivered::nudge_or_park(situation, wake))
        }
    }
}

/// Says what a run that is parked for `reason`, or is about to be, waits for.
pub(super) fn describe(situation: &Situation<'_>, reason: ParkReason, phase: Phase) -> Standing {
    let oversight = &situation.run.oversight;
    let for_a_person =
        |summary: &str, step| Standing::new(phase, summary).needing(AttentionKind::Parked, step);
    let resume = situation.resume_command();

    match reason {
        ParkReason::TicketClosed if !situation.is_handed_in() => {
            for_a_person("its ticket was closed, and is open again", resume)
        }
        ParkReason::Delivered | ParkReason::NeedsPerson | ParkReason::TicketClosed => {
            match situation.left_to_a_person(phase) {
                Some(standing) => standing,
                None if situation.is_handed_in() => situation.handed_in(),
                None => for_a_person("it has no pull request", resume),
            }
        }
        ParkReason::Budget => {
            let excess = situation.budget_excess();
            for_a_person(
                excess.as_deref().unwrap_or("it was over its budget"),
                resume,
            )
        }
        ParkReason::NoProgress => {
            let nudges = text::count(oversight.nudges as usize, "nudge");
            for_a_person(&format!("no new commit after {nudges}"), way_on(situation))
        }
        ParkReason::TurnInterrupted => for_a_person("a person interrupted its turn", resume),
        ParkReason::CannotWake => {
            let why = oversight.failed_action.as_ref().map_or("", |it| &it.why);
            for_a_person(&format!("it cannot be woken: {why}"), resume)
        }
        ParkReason::ApiError => {
            const SUMMARY: &str = "its model keeps answering with errors";
            if oversight.has_lasting_api_errors() {
                return for_a_person(SUMMARY, resume);
            }
            passing(situation, Standing::new(phase, SUMMARY), resume)
        }
        ParkReason::Question => question(situation, phase),
        ParkReason::Exited => exited(situation, phase),
        ParkReason::UsageLimit => usage_limit(situation, phase),
        ParkReason::Outage => outage(situation, phase),
        ParkReason::Claim => claim(situation, phase),
    }
}

/// A wait that ends by itself needs a person only if no watcher is there to notice.
fn passing(situation: &Situation<'_>, standing: Standing, step: String) -> Standing {
    if situation.is_looked_after() {
        standing
    } else {
        standing.needing(AttentionKind::Parked, step)
    }
}

fn claim(situation: &Situation<'_>, phase: Phase) -> Standing {
    let Some(other) = situation.claimant else {
        let standing = Standing::new(phase, "the claim that it waited for has ended");
        return passing(situation, standing, situation.command("resume"));
    };
    let standing = Standing::new(phase, format!("it waits for {other}'s claim to end"));
    passing(
        situation,
        standing,
        format!("crew claim --release --ticket {}", other.lower()),
    )
}

fn question(situation: &Situation<'_>, phase: Phase) -> Standing {
    match &situation.run.oversight.question {
        Some(question) => {
            let step = format!("{} 'your answer'", situation.command("send"));
            Standing::new(
                phase,
                format!("it asks: {}", text::shorten(&question.text, 500)),
            )
            .needing(AttentionKind::Question, step)
        }
        None if situation.has_messages() => {
            Standing::new(phase, "it has its answer, and waits for a slot")
        }
        None => Standing::new(phase, "its question is settled")
            .needing(AttentionKind::Parked, situation.resume_command()),
    }
}

fn outage(situation: &Situation<'_>, phase: Phase) -> Standing {
    let attempts = situation
        .run
        .oversight
        .finish
        .as_ref()
        .map_or(0, |attempt| attempt.count);
    let standing = Standing::new(phase, "its finish was cut short, and is to be repeated");
    if situation.is_looked_after() && attempts < LASTING_OUTAGE {
        standing
    } else {
        standing.needing(AttentionKind::Parked, situation.command("finish"))
    }
}

fn exited(situation: &Situation<'_>, phase: Phase) -> Standing {
    let run = situation.run;
    let ending = run
        .agent
        .ending
        .as_ref()
        .map(ToString::to_string)
        .unwrap_or_default();
    let summary = match run.oversight.work.as_ref().and_then(|work| work.shortfall) {
        Some(Shortfall::Uncommitted | Shortfall::Unfinished) => {
            format!("undelivered work: {ending}")
        }
        _ => ending,
    };
    Standing::new(phase, summary).needing(AttentionKind::Exited, way_on(situation))
}

fn usage_limit(situation: &Situation<'_>, phase: Phase) -> Standing {
    let limit = situation.run.oversight.limit.as_ref();
    let model = limit.map_or("its model", |limit| limit.model.as_str());
    let until = limit
        .and_then(|limit| limit.resets_at)
        .map(|at| at.with_timezone(&Local));
    let until = until
        .map(|at| at.format(", until %H:%M").to_string())
        .unwrap_or_default();
    let standing = Standing::new(phase, format!("{model} has reached its usage limit{until}"));
    if goes_on_after_a_limit(situation) {
        standing
    } else {
        standing.needing(AttentionKind::Limited, situation.command("resume"))
    }
}

/// Whether crew will restart the agent when its usage limit allows.
pub(super) fn goes_on_after_a_limit(situation: &Situation<'_>) -> bool {
    situation.signs.is_watched
        && situation.config.orchestrator.on_usage_limit != OnUsageLimit::Notify
}

/// The command that takes stopped work further: a finish if that is all that is missing, and else a
/// resume.
fn way_on(situation: &Situation<'_>) -> String {
    let oversight = &situation.run.oversight;
    let is_committed = oversight
        .work
        .as_ref()
        .is_some_and(|work| work.shortfall == Some(Shortfall::Unfinished));
    let was_refused = matches!(
        oversight.finish_outcome(),
        Some(FinishOutcome::Refused { .. })
    );
    situation.command(if is_committed && !was_refused {
        "finish"
    } else {
        "resume"
    })
}
