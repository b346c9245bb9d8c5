//! Chooses which costly facts to observe next, from what the plan says that it lacks.

use crate::model::name::{ModelName, TicketKey};
use crate::rules::facts::{Facts, MissingFact};
use crate::rules::limit;
use crate::rules::plan::{self, Decision, Plan, PlanEntry};

/// When the first tickets turn out unable to start, this many of the next are read in one request.
const LOOK_AHEAD: usize = 50;

/// Returns the facts to observe next, perhaps with repeats. Every check of the `focus` ticket is
/// wanted. With `look_ahead`, a request for details also covers the tickets next in the queue.
pub(super) fn list(
    facts: &Facts<'_>,
    focus: Option<&TicketKey>,
    look_ahead: bool,
) -> Vec<MissingFact> {
    let plan = plan::plan(facts);
    let mut missing = Vec::new();
    for entry in &plan.entries {
        if entry.decision == Decision::Undecided || focus == Some(&entry.ticket.key) {
            missing.extend(entry.needs().cloned());
        }
    }

    if look_ahead && missing.iter().any(is_details) {
        // Each ticket asks for its details twice: for its repository and for its blockers.
        missing.extend(of_queue(&plan).filter(is_details).take(2 * LOOK_AHEAD));
    }

    let is_limited = |run| limit::limit_to_act_on(facts, run).is_some();
    if focus.is_none() && facts.runs.iter().any(is_limited) {
        for model in &facts.config.models.enabled {
            missing.extend(of_model(&model.name));
        }
    }

    missing.extend(plan.runs.iter().flat_map(|run| run.needs.clone()));

    if !missing.is_empty() {
        let is_site = |fact: &MissingFact| matches!(fact, MissingFact::WorktreeSite(..));
        missing.extend(of_queue(&plan).filter(is_site));
    }
    missing
}

pub(super) fn is_details(fact: &MissingFact) -> bool {
    matches!(fact, MissingFact::Details(_))
}

/// Returns the facts lacked by the tickets that nothing but the cap holds back.
fn of_queue(plan: &Plan<'_>) -> impl Iterator<Item = MissingFact> {
    plan.entries
        .iter()
        .filter(|entry| entry.lacks_only_a_slot())
        .flat_map(PlanEntry::needs)
        .cloned()
}

/// Returns the facts that decide whether a model's gate is open.
fn of_model(name: &ModelName) -> [MissingFact; 2] {
    [
        MissingFact::Usage(name.clone()),
        MissingFact::Backends(name.clone()),
    ]
}
