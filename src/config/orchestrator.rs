//! Resolves the `orchestrator` table, which says when tickets start and how runs are kept moving.

use std::time::Duration;

use super::conform::invalid;
use super::file::{BudgetTable, OnUsageLimit, OrchestratorTable};
use super::schedule::Schedule;
use super::values::milliseconds;
use crate::error::{Context, Result};
use crate::model::spend::{self, Spend};

#[derive(Clone, Debug)]
pub struct OrchestratorConfig {
    /// The most tickets that may be in progress at once.
    pub cap: usize,
    /// The time between ticks.
    pub poll_interval: Duration,
    /// The time between small checks for a change, unless those are turned off.
    pub probe_interval: Option<Duration>,
    /// The percentage of session usage above which a model waits.
    pub session_limit: f64,
    pub schedule: Schedule,
    pub on_usage_limit: OnUsageLimit,
    /// How long a working agent may print nothing before it counts as stalled.
    pub stall_after: Duration,
    /// Whether crew nudges, wakes after a crash, and parks.
    pub is_unattended: bool,
    /// How long crew waits before it does any of those.
    pub patience: Duration,
    pub maximum_nudges: u64,
    pub budget: Budget,
    pub keeps_awake: bool,
    /// Whether a blocked ticket may start on top of its blocker's pull request.
    pub stacks: bool,
    /// Whether other machines watch the same sources.
    pub is_shared: bool,
}

/// The limits on spend. One that is unset does not apply.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// For one run.
    pub tokens: Option<u64>,
    /// For one run.
    pub working_milliseconds: Option<u64>,
    /// For all runs, in any 24 hours.
    pub daily_tokens: Option<u64>,
}

impl Budget {
    /// The part of a run's budget that `used` has used up, in words.
    pub fn excess(&self, used: Spend) -> Option<String> {
        if let Some(limit) = self.tokens.filter(|&limit| used.tokens >= limit) {
            return Some(format!(
                "over its budget of {} tokens",
                spend::amount(limit)
            ));
        }
        let limit = self
            .working_milliseconds
            .filter(|&limit| used.working_milliseconds >= limit)?;
        Some(format!(
            "over its budget of {} of work",
            spend::duration(limit)
        ))
    }
}

pub fn resolve(file: OrchestratorTable) -> Result<OrchestratorConfig> {
    let duration =
        |key, value, default| milliseconds(&format!("orchestrator.{key}"), value, default);
    let probe_interval = match file.probe_interval_milliseconds {
        Some(0) => None,
        value => Some(duration("probeIntervalMilliseconds", value, 5_000)?),
    };

    Ok(OrchestratorConfig {
        cap: cap(file.maximum_in_progress)?,
        poll_interval: duration(
            "pollIntervalMilliseconds",
            file.poll_interval_milliseconds,
            120_000,
        )?,
        probe_interval,
        session_limit: session_limit(file.session_limit_percentage)?,
        on_usage_limit: file.on_usage_limit.unwrap_or_default(),
        stall_after: duration(
            "stallAfterMilliseconds",
            file.stall_after_milliseconds,
            600_000,
        )?,
        schedule: Schedule::parse(&file.schedule.unwrap_or_default())
            .context(|| "`orchestrator.schedule`".into())?,
        is_unattended: file.unattended.unwrap_or(true),
        patience: duration("patienceMilliseconds", file.patience_milliseconds, 120_000)?,
        maximum_nudges: file.maximum_nudges.unwrap_or(2),
        budget: budget(file.budget.unwrap_or_default())?,
        keeps_awake: file.keep_awake.unwrap_or(true),
        stacks: file.stack.unwrap_or(false),
        is_shared: file.shared.unwrap_or(false),
    })
}

fn cap(written: Option<u64>) -> Result<usize> {
    match usize::try_from(written.unwrap_or(4)) {
        Ok(cap @ 1..) => Ok(cap),
        _ => Err(invalid(
            "orchestrator.maximumInProgress",
            "must be at least 1",
        )),
    }
}

fn session_limit(written: Option<f64>) -> Result<f64> {
    let percentage = written.unwrap_or(85.0);
    if percentage > 0.0 && percentage <= 100.0 {
        return Ok(percentage);
    }
    Err(invalid(
        "orchestrator.sessionLimitPercentage",
        "must be above 0 and at most 100",
    ))
}

fn budget(file: BudgetTable) -> Result<Budget> {
    let limit = |key, value| match value {
        Some(0) => Err(
            invalid(&format!("orchestrator.budget.{key}"), "must be at least 1")
                .hint("leave it out for no limit"),
        ),
        value => Ok(value),
    };
    Ok(Budget {
        tokens: limit("tokens", file.tokens)?,
        working_milliseconds: limit("workingMilliseconds", file.working_milliseconds)?,
        daily_tokens: limit("dailyTokens", file.daily_tokens)?,
    })
}
