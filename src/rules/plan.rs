//! One decision, with its reasons, for every ticket on the board.

use super::facts::{Backends, Board, Facts, MissingFact};
use super::feedback::{self, FeedbackAction};
use super::gates::{self, Check, CheckOutcome, Gates};
use super::slots;
use crate::config::Config;
use crate::model::name::{ModelName, RepoName, RunId};
use crate::model::run::{Run, RunState};
use crate::model::ticket::Ticket;

#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub repository: RepoName,
    pub model: ModelName,
    pub backends: Backends,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    Start(Start),
    /// It is held back, or is past the queue, for this reason.
    Skip(String),
    /// Nothing holds it back so far. It keeps its slot until its needs have been observed.
    Undecided,
    /// It is closed, and has this run.
    CleanUp(RunId),
}

pub struct PlanEntry<'a> {
    pub ticket: &'a Ticket,
    pub checks: Vec<Check>,
    pub decision: Decision,
}

impl PlanEntry<'_> {
    /// What its checks still lack.
    pub fn needs(&self) -> impl Iterator<Item = &MissingFact> {
        self.checks.iter().filter_map(|check| match &check.outcome {
            CheckOutcome::Unknown(need) => Some(need),
            _ => None,
        })
    }

    /// Whether nothing holds it back, so far, but the cap, which is the last check.
    pub fn lacks_only_a_slot(&self) -> bool {
        self.checks
            .split_last()
            .is_some_and(|(_, earlier)| gates::first_refusal(earlier).is_none())
    }

    /// The fault of this machine that is all that holds the ticket back, if there is one.
    pub fn machine_fault(&self) -> Option<&str> {
        let has_own_reason = self
            .checks
            .iter()
            .any(|check| matches!(check.outcome, CheckOutcome::Failed(_)));
        gates::first_refusal(&self.checks).filter(|_| !has_own_reason)
    }
}

pub struct Plan<'a> {
    /// In dispatch order.
    pub entries: Vec<PlanEntry<'a>>,
    /// Feedback comes before new tickets, since it is closer to being merged.
    pub feedback: Vec<(&'a Run, FeedbackAction)>,
    pub slots_used: usize,
}

pub fn plan<'a>(facts: &'a Facts<'a>) -> Plan<'a> {
    let mut tickets: Vec<&Ticket> = facts.board.tickets.iter().collect();
    tickets.sort_by_key(|ticket| {
        (
            ticket.priority.unwrap_or(u8::MAX),
            ticket.created_at,
            ticket.id.number(),
            &ticket.key,
        )
    });
    let slots_used = slots::used(facts.config, &facts.board, &facts.runs);
    let mut ahead = 0;
    let mut answers = Vec::new();
    for run in facts.runs.iter().filter(|run| {
        facts
            .board
            .ticket_of(run)
            .is_none_or(|ticket| !is_finished(facts, run, ticket))
    }) {
        if let Some(step) = feedback::step(facts, run, ahead) {
            ahead += usize::from(
                step == FeedbackAction::Deliver && !slots::has_one(facts.config, &facts.board, run),
            );
            answers.push((run, step));
        }
    }
    let entries = tickets.into_iter().map(|ticket| {
        let gates = Gates::check(facts, ticket, slots_used, ahead);
        let decision = decide(facts, ticket, &gates);
        ahead += usize::from(matches!(decision, Decision::Start(_) | Decision::Undecided));
        PlanEntry {
            ticket,
            checks: gates.checks,
            decision,
        }
    });
    Plan {
        entries: entries.collect(),
        feedback: answers,
        slots_used,
    }
}

fn decide(facts: &Facts<'_>, ticket: &Ticket, gates: &Gates<'_>) -> Decision {
    if let Some(run) = facts
        .open_run(ticket)
        .filter(|run| is_finished(facts, run, ticket))
    {
        return Decision::CleanUp(run.id.clone());
    }
    if let Some(reason) = gates::first_refusal(&gates.checks) {
        return Decision::Skip(reason.into());
    }
    let all_passed = gates
        .checks
        .iter()
        .all(|check| check.outcome == CheckOutcome::Passed);
    match (
        gates.repository.clone(),
        gates.model.clone(),
        gates.backends,
    ) {
        (Some(repository), Some(model), Some(backends)) if all_passed => Decision::Start(Start {
            repository,
            model,
            backends,
        }),
        _ => Decision::Undecided,
    }
}

/// A closed ticket that a person has just started by name is not finished: it only looks so until it is moved.
fn is_finished(facts: &Facts<'_>, run: &Run, ticket: &Ticket) -> bool {
    facts.config.sources.is_closed(&ticket.home, &ticket.status)
        && run.state != RunState::Provisioning
        && !slots::has_pending_start(run, ticket)
        && !facts.board.is_stale_for(run)
}

/// Whether a planned start still stands, given the runs as they are inside the claiming transaction.
pub fn still_admits(config: &Config, board: &Board, runs: &[Run], ticket: &Ticket) -> bool {
    !runs.iter().any(|run| run.is_for(ticket))
        && slots::used(config, board, runs) < config.orchestrator.cap
}
