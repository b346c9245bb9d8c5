//! Says in the log what a tick decided, each thing once.

use crate::output::log;
use crate::rules::facts::Facts;
use crate::rules::plan::{Plan, PlanEntry};

/// Says once why a waiting ticket was passed over, unless it only waits for a slot.
pub(super) fn log_skip(facts: &Facts<'_>, entry: &PlanEntry<'_>, reason: &str) {
    if facts.is_waiting(entry.ticket)
        && !entry.lacks_only_a_slot()
        && log::record_if_changed(&format!("skip {}", entry.ticket.key), reason)
    {
        tracing::info!(ticket = %entry.ticket.id, "skipped: {reason}");
    }
}

/// Says how many slots are in use and how many tickets wait, if that has changed.
pub(super) fn log_summary(facts: &Facts<'_>, plan: &Plan<'_>, started: usize) {
    let queued = plan
        .entries
        .iter()
        .filter(|entry| facts.is_waiting(entry.ticket))
        .count();
    let waiting = queued.saturating_sub(started);
    let woken = plan.runs.iter().filter(|run| run.takes_slot).count();
    let used = plan.slots_used.total() + woken + started;
    let cap = facts.config.caps().total();

    let summary = format!("{used} of {cap} slots in use, {waiting} waiting");
    if log::record_if_changed("summary", &summary) {
        tracing::info!("{summary}");
    }
}
