//! Checks whether this machine should start anything now, whichever ticket and model it is.

use super::check::{Check, CheckOutcome};
use crate::model::run::oversight::ParkReason;
use crate::model::run::{Run, RunState};
use crate::model::spend;
use crate::output::text;
use crate::rules::facts::Facts;

/// This many runs that were parked for getting nowhere, with no pull request between, stop
/// dispatch.
const FRUITLESS_RUNS: usize = 5;

/// Why new dispatch has stopped.
pub struct Halt<'a> {
    pub reason: String,
    /// The run that was parked last.
    pub run: &'a Run,
}

/// Returns the checks that fail, of those on the schedule, the day's tokens and the recent runs.
pub fn machine_checks(facts: &Facts<'_>) -> Vec<Check> {
    let halt_check = halt(facts).map(|halt| {
        Check::refusing(
            "Recent runs get somewhere",
            CheckOutcome::Failed,
            halt.reason,
        )
    });
    let checks = [schedule_check(facts), daily_budget_check(facts), halt_check];
    checks.into_iter().flatten().collect()
}

fn schedule_check(facts: &Facts<'_>) -> Option<Check> {
    const LABEL: &str = "Within orchestrator.schedule";
    let schedule = &facts.config.orchestrator.schedule;
    if schedule.is_open(&facts.now) {
        return None;
    }

    let Some(opening) = schedule.next_opening(&facts.now) else {
        let reason = "outside orchestrator.schedule, which never opens again".into();
        return Some(Check::refusing(LABEL, CheckOutcome::Failed, reason));
    };
    let opening = opening.format("%a %Y-%m-%d %H:%M");
    let reason = format!("outside orchestrator.schedule; next opening {opening}");
    Some(Check::refusing(LABEL, CheckOutcome::NotYet, reason))
}

/// Returns a failed check while the tokens of the last 24 hours are over their budget.
pub fn daily_budget_check(facts: &Facts<'_>) -> Option<Check> {
    let budget = facts.config.orchestrator.budget.daily_tokens?;
    if facts.daily_tokens < budget {
        return None;
    }

    let reason = format!(
        "runs have used {} tokens in 24 hours, and orchestrator.budget.dailyTokens is {}",
        spend::amount(facts.daily_tokens),
        spend::amount(budget)
    );
    Some(Check::refusing(
        "Within the daily budget",
        CheckOutcome::NotYet,
        reason,
    ))
}

/// Says why dispatch has stopped, if so many runs got nowhere that the fault is likely this
/// machine's. A pull request, or a person who takes up one of those runs, lets it go on.
pub fn halt<'a>(facts: &'a Facts<'_>) -> Option<Halt<'a>> {
    let got_nowhere = |run: &&Run| {
        let Some(parked) = run.oversight.parked else {
            return false;
        };
        let is_fruitless = match parked.reason {
            ParkReason::NoProgress | ParkReason::Exited | ParkReason::CannotWake => true,
            ParkReason::ApiError => run.oversight.has_lasting_api_errors(),
            _ => false,
        };
        is_fruitless && run.state != RunState::Cleaned && Some(parked.at) > facts.pull_seen_at
    };
    let mut runs: Vec<&Run> = facts.runs.iter().filter(got_nowhere).collect();
    if runs.len() < FRUITLESS_RUNS {
        return None;
    }

    runs.sort_by_key(|run| run.oversight.parked.map(|parked| parked.at));
    let last = *runs.last()?;
    let ids = text::list(
        runs.iter()
            .rev()
            .take(FRUITLESS_RUNS)
            .map(|run| run.ticket.id.lower()),
    );
    let reason = format!(
        "{} runs in a row were parked for getting nowhere ({ids}); see why with `crew logs {}`, \
         then finish or clean up one",
        runs.len(),
        last.ticket.id.lower()
    );
    Some(Halt { reason, run: last })
}
