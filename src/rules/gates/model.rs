//! Checks whether a model can take work now, whichever ticket wants it.

use chrono::TimeDelta;

use super::check::{Check, CheckGroup, CheckOutcome};
use crate::model::name::ModelName;
use crate::model::run::oversight::{MOST_RETRIES, ParkReason, TicketState};
use crate::model::run::{Run, RunState};
use crate::output::text;
use crate::rules::facts::{Facts, MissingFact};
use crate::rules::usage::{Excess, Usage, percent};

/// This many failed launches in a row close a model's gate.
const FAILED_LAUNCHES: usize = 3;

/// How long to wait when nothing says when a usage limit lifts, and between two tries.
pub const LIMIT_PAUSE: TimeDelta = TimeDelta::minutes(15);

/// Whether every check on a model is known to pass.
pub fn is_model_open(facts: &Facts<'_>, name: &ModelName) -> bool {
    model_checks(facts, name)
        .iter()
        .all(|check| check.outcome == CheckOutcome::Passed)
}

/// Checks a model's launches, usage, runner and terminal. Of the checks that pass, only the one on
/// usage is listed.
pub fn model_checks(facts: &Facts<'_>, name: &ModelName) -> Vec<Check> {
    let mut checks = trial_checks(facts, name);
    checks.extend(api_check(facts, name));
    checks
}

/// Like [`model_checks`], for a wake whose purpose is to see whether the model's API works again.
pub fn trial_checks(facts: &Facts<'_>, name: &ModelName) -> Vec<Check> {
    let mut checks = Vec::new();
    checks.extend(launch_check(facts, name));
    checks.extend(limit_check(facts, name));
    checks.push(usage_check(facts, name));
    checks.extend(backends_check(facts, name));
    checks
}

fn check(label: impl Into<String>, detail: Option<String>, outcome: CheckOutcome) -> Check {
    Check {
        group: CheckGroup::Eligibility,
        label: label.into(),
        detail,
        outcome,
    }
}

/// Returns a failed check if the model keeps failing to launch. Resuming or cleaning up one of the
/// failed runs opens the gate again, as does a launch that works.
fn launch_check(facts: &Facts<'_>, name: &ModelName) -> Option<Check> {
    let healthy_at = facts.healthy_at.get(name).copied();
    let failed: Vec<_> = facts
        .runs
        .iter()
        .filter(|run| run.state == RunState::FailedLaunch && !run.oversight.is_crews_launch)
        .filter(|run| run.launch.model.as_ref() == Some(name))
        .filter(|run| run.agent.launched_at > healthy_at)
        .map(|run| run.ticket.id.lower())
        .collect();
    if failed.len() < FAILED_LAUNCHES {
        return None;
    }

    let times = failed.len();
    let first = &failed[0];
    let reason = format!(
        "{name} failed to launch {times} times in a row ({}); \
         fix it, then run `crew resume {first}`",
        text::list(&failed)
    );
    let label = format!("Model \"{name}\" launches");
    Some(Check::refusing(label, CheckOutcome::Failed, reason))
}

/// Returns a failed check while a run has given up on the model's API, and no run has had an answer
/// from it since. The run's trials keep the gate closed until one of them succeeds.
fn api_check(facts: &Facts<'_>, name: &ModelName) -> Option<Check> {
    let runs = || {
        facts
            .runs
            .iter()
            .filter(|run| run.launch.model.as_ref() == Some(name))
    };
    let answered_at = runs().filter_map(|run| run.oversight.answered_at).max();
    let has_given_up = |run: &&Run| {
        let oversight = &run.oversight;
        let is_on_trial = run.state.is_live() && oversight.retries > MOST_RETRIES;

        let is_waiting = oversight.park_reason() == Some(ParkReason::ApiError)
            && run.state != RunState::Cleaned
            && !matches!(
                oversight.ticket_state,
                TicketState::Closed | TicketState::Withdrawn
            );
        (is_on_trial || is_waiting && !oversight.has_lasting_api_errors())
            && oversight.prompted_at > answered_at
    };

    let id = runs().find(has_given_up)?.ticket.id.lower();
    let reason =
        format!("{name} keeps answering with errors; crew tries {id} again until it works");
    Some(Check::refusing(
        format!("Model \"{name}\" answers"),
        CheckOutcome::NotYet,
        reason,
    ))
}

/// Returns a failed check while a usage limit that an agent has hit is still in force.
fn limit_check(facts: &Facts<'_>, name: &ModelName) -> Option<Check> {
    let limits = facts.runs.iter().filter_map(Run::usage_limit);
    let lifts_at = limits
        .filter(|limit| limit.model == *name)
        .map(|limit| limit.resets_at.unwrap_or(limit.since + LIMIT_PAUSE))
        .max()
        .filter(|lifts_at| *lifts_at > facts.now)?;

    let time = lifts_at
        .with_timezone(&facts.now.timezone())
        .format("%H:%M");
    let reason = format!("{name} has reached its usage limit; next try at {time}");
    Some(Check::refusing(
        format!("Model \"{name}\" is not at a limit"),
        CheckOutcome::NotYet,
        reason,
    ))
}

fn usage_check(facts: &Facts<'_>, name: &ModelName) -> Check {
    let label = format!("Model \"{name}\" usage under sessionLimitPercentage");
    let Some(usage) = facts.usage.get(name) else {
        let missing = MissingFact::Usage(name.clone());
        return check(label, None, CheckOutcome::Unknown(missing));
    };

    let limit = facts.config.orchestrator.session_limit;
    let session = format!(
        "{} (limit {})",
        percent(usage.session_percent()),
        percent(limit)
    );
    match usage.excess(limit, facts.now.to_utc()) {
        None if *usage == Usage::Ungated => {
            check(label, Some("not gated".into()), CheckOutcome::Passed)
        }
        None => check(label, Some(session), CheckOutcome::Passed),
        Some(Excess::Session { used, limit }) => {
            let reason = format!(
                "{name} session usage {} over {} limit",
                percent(used),
                percent(limit)
            );
            check(label, Some(session), CheckOutcome::NotYet(reason))
        }
        Some(Excess::Week { used, budget }) => {
            let label = format!("Model \"{name}\" weekly usage within paced budget");
            let excess = format!("{} over {} paced budget", percent(used), percent(budget));
            let reason = format!("{name} weekly usage {excess}");
            check(label, Some(excess), CheckOutcome::NotYet(reason))
        }
        Some(Excess::Unknown(why)) => {
            let reason = format!("{name} usage is unknown: {why}");
            check(label, Some(why), CheckOutcome::Failed(reason))
        }
    }
}

/// Returns a check unless the model's runner and terminal are known to work.
fn backends_check(facts: &Facts<'_>, name: &ModelName) -> Option<Check> {
    const LABEL: &str = "Runner and terminal work";
    match facts.backends.get(name) {
        None => {
            let missing = MissingFact::Backends(name.clone());
            Some(check(LABEL, None, CheckOutcome::Unknown(missing)))
        }
        Some(Err(reason)) => {
            let outcome = CheckOutcome::Broken(reason.clone());
            Some(check(LABEL, Some(reason.clone()), outcome))
        }
        Some(Ok(_)) => None,
    }
}
