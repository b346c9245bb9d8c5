//! Makes a tick's plan: one decision, with its reasons, for every ticket on the board.

use super::facts::{Backends, Board, Facts, MissingFact};
use super::feedback::{self, FeedbackAction};
use super::gates::{self, Check, CheckOutcome, Gates};
use super::slots;
use crate::config::Config;
use crate::model::name::{ModelName, RepoName, RunId};
use crate::model::run::{Run, RunState};
use crate::model::ticket::Ticket;

/// What a ticket is to be started with.
#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub repository: RepoName,
    pub model: ModelName,
    pub backends: Backends,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    Start(Start),
    /// The ticket is held back, or is past the queue, for this reason.
    Skip(String),
    /// Nothing holds the ticket back so far. Its slot is kept until the missing facts are observed.
    Undecided,
    /// The ticket is closed, and has this run.
    CleanUp(RunId),
}

pub struct PlanEntry<'a> {
    pub ticket: &'a Ticket,
    pub checks: Vec<Check>,
    pub decision: Decision,
}

impl PlanEntry<'_> {
    /// Returns the facts that the ticket's checks still lack.
    pub fn needs(&self) -> impl Iterator<Item = &MissingFact> {
        self.checks.iter().filter_map(|check| match &check.outcome {
            CheckOutcome::Unknown(need) => Some(need),
            _ => None,
        })
    }

    /// Whether nothing holds the ticket back so far but the cap, which is the last check.
    pub fn lacks_only_a_slot(&self) -> bool {
        self.checks
            .split_last()
            .is_some_and(|(_, earlier)| gates::first_refusal(earlier).is_none())
    }

    /// Returns the fault of this machine that is all that holds the ticket back, if there is one.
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
    /// The slots that are in use before any of this plan is carried out.
    pub slots_used: usize,
}

/// Hands out the free slots, to feedback first and then to tickets by priority and age.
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
    let (feedback, mut ahead) = plan_feedback(facts);

    let mut entries = Vec::new();
    for ticket in tickets {
        let gates = Gates::check(facts, ticket, slots_used, ahead);
        let decision = decide(facts, ticket, &gates);
        if matches!(decision, Decision::Start(_) | Decision::Undecided) {
            ahead += 1;
        }
        entries.push(PlanEntry {
            ticket,
            checks: gates.checks,
            decision,
        });
    }
    Plan {
        entries,
        feedback,
        slots_used,
    }
}

/// Returns what to do about each run's feedback, and how many free slots that takes.
fn plan_feedback<'a>(facts: &'a Facts<'a>) -> (Vec<(&'a Run, FeedbackAction)>, usize) {
    let mut actions = Vec::new();
    let mut taken = 0;
    for run in &facts.runs {
        let ticket = facts.board.ticket_of(run);
        if ticket.is_some_and(|ticket| is_ready_for_cleanup(facts, run, ticket)) {
            continue;
        }
        let Some(action) = feedback::step(facts, run, taken) else {
            continue;
        };

        if action == FeedbackAction::Deliver && !slots::has_one(facts.config, &facts.board, run) {
            taken += 1;
        }
        actions.push((run, action));
    }
    (actions, taken)
}

fn decide(facts: &Facts<'_>, ticket: &Ticket, gates: &Gates<'_>) -> Decision {
    if let Some(run) = facts.open_run(ticket)
        && is_ready_for_cleanup(facts, run, ticket)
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
    match (&gates.repository, &gates.model, gates.backends) {
        (Some(repository), Some(model), Some(backends)) if all_passed => Decision::Start(Start {
            repository: repository.clone(),
            model: model.clone(),
            backends,
        }),
        _ => Decision::Undecided,
    }
}

/// Whether the run's ticket is closed. A closed ticket that a person has just started by name does
/// not count: it only looks closed until crew has moved it.
fn is_ready_for_cleanup(facts: &Facts<'_>, run: &Run, ticket: &Ticket) -> bool {
    facts.config.sources.is_closed(&ticket.home, &ticket.status)
        && run.state != RunState::Provisioning
        && !slots::has_pending_start(run, ticket)
        && !facts.board.is_stale_for(run)
}

/// Whether a planned start still stands, given the runs as the claiming transaction sees them.
pub fn still_admits(config: &Config, board: &Board, runs: &[Run], ticket: &Ticket) -> bool {
    !runs.iter().any(|run| run.is_for(ticket))
        && slots::used(config, board, runs) < config.orchestrator.cap
}
