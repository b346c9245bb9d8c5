//! Makes a tick's plan: one decision, with its reasons, for every run and every ticket on the
//! board.

use chrono::{DateTime, Utc};

use super::facts::{Backends, Board, Facts, MissingFact};
use super::gates::{self, Check, CheckOutcome, Gates};
use super::phase::DueAction;
use super::run_plan::{self, RunPlan};
use super::{slots, stack};
use crate::config::Config;
use crate::model::name::{ModelName, RepoName};
use crate::model::pool::{PerPool, Pool};
use crate::model::run::Run;
use crate::model::run::stack::Stack;
use crate::model::ticket::Ticket;

/// What a ticket is to be started with.
#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub repository: RepoName,
    pub model: ModelName,
    pub backends: Backends,
    /// Set if the ticket starts on top of another run's branch.
    pub stack: Option<Box<Stack>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    Start(Start),
    /// The ticket is held back, or is past the queue, for this reason.
    Skip(String),
    /// Nothing holds the ticket back so far. Its slot is kept until the missing facts are observed.
    Undecided,
    /// The ticket is closed, and has a run.
    CleanUp,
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

    /// Whether the ticket starts now, or time is all that holds it back.
    fn will_start(&self) -> bool {
        self.checks.iter().all(|check| {
            !matches!(
                check.outcome,
                CheckOutcome::Failed(_) | CheckOutcome::Broken(_)
            )
        })
    }

    /// Returns the fault of this machine that is all that holds the ticket back, if there is one.
    pub fn machine_fault(&self) -> Option<&str> {
        let has_own_reason = self.checks.iter().any(|check| {
            matches!(
                check.outcome,
                CheckOutcome::Failed(_) | CheckOutcome::NotYet(_)
            )
        });
        gates::first_refusal(&self.checks).filter(|_| !has_own_reason)
    }
}

pub struct Plan<'a> {
    /// In dispatch order.
    pub entries: Vec<PlanEntry<'a>>,
    pub runs: Vec<RunPlan<'a>>,
    /// The slots that are in use before any of this plan is carried out.
    pub slots_used: PerPool,
}

/// Hands out the free slots, first to the runs that are to be woken, since they are closer to
/// being merged, and then to tickets by priority and age.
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

    let slots_used = slots::used(facts.config, facts.now.to_utc(), &facts.board, &facts.runs);
    // Without the board, the slots of tickets that were started elsewhere cannot be counted.
    let caps = if facts.board.is_read {
        facts.config.caps()
    } else {
        PerPool::default()
    };
    let runs = run_plan::plan(facts, caps.less(slots_used));
    let kept: usize = facts.board.unread_sources.iter().map(|it| it.ready).sum();
    let woken = runs.iter().filter(|plan| plan.takes_slot);
    let mut ahead = slots::count(facts.config, kept, woken.map(|plan| plan.run));

    let mut entries = Vec::new();
    for ticket in tickets {
        let gates = Gates::check(facts, ticket, slots_used, ahead);
        let decision = decide(facts, &runs, ticket, &gates);
        if matches!(decision, Decision::Start(_) | Decision::Undecided) {
            ahead[gates.pool()] += 1;
        }
        entries.push(PlanEntry {
            ticket,
            checks: gates.checks,
            decision,
        });
    }
    Plan {
        entries,
        runs,
        slots_used,
    }
}

impl Plan<'_> {
    /// Whether anything will get further with no person, as long as this machine is awake.
    pub fn has_work(&self) -> bool {
        self.runs.iter().any(RunPlan::is_moving) || self.entries.iter().any(PlanEntry::will_start)
    }
}

fn decide(facts: &Facts<'_>, runs: &[RunPlan<'_>], ticket: &Ticket, gates: &Gates<'_>) -> Decision {
    let is_to_be_cleaned_up =
        |plan: &RunPlan<'_>| plan.action == Some(DueAction::CleanUp) && plan.run.is_for(ticket);
    if runs.iter().any(is_to_be_cleaned_up) {
        return Decision::CleanUp;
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
            stack: stack::for_start(facts.config, ticket, repository, &facts.runs).map(Box::new),
        }),
        _ => Decision::Undecided,
    }
}

/// Whether a planned start still stands, given the runs as the claiming transaction sees them.
pub fn still_admits(
    config: &Config,
    now: DateTime<Utc>,
    board: &Board,
    runs: &[Run],
    ticket: &Ticket,
    pool: Pool,
) -> bool {
    is_free(runs, ticket) && slots::used(config, now, board, runs)[pool] < config.caps()[pool]
}

/// Whether none of the runs has the ticket, or has its id for a ticket of another source.
pub fn is_free(runs: &[Run], ticket: &Ticket) -> bool {
    let is_namesake =
        |run: &Run| run.ticket.id == ticket.id && run.ticket.source != ticket.home.source;
    !runs
        .iter()
        .any(|run| run.is_for(ticket) || is_namesake(run))
}
