//! Decides which of the actions that are due for the runs can be taken now, given the cap and the
//! gates.

use super::facts::{Facts, MissingFact};
use super::gates::{self, Check, CheckOutcome};
use super::phase::{self, DueAction, Phase, PromptCause, Situation, Standing};
use super::{limit, ticket_state};
use crate::model::name::ModelName;
use crate::model::pool::PerPool;
use crate::model::pull::{CheckState, Pull};
use crate::model::run::oversight::TicketState;
use crate::model::run::{Run, RunState};

/// What a tick makes of one run.
pub struct RunPlan<'a> {
    pub run: &'a Run,
    pub ticket: TicketState,
    pub standing: Standing,
    /// What this tick does about the run.
    pub action: Option<DueAction>,
    /// Whether one of the free slots goes to the run, or is kept for it until `needs` are observed.
    pub takes_slot: bool,
    pub needs: Vec<MissingFact>,
    /// The model with which the run could go on after a usage limit.
    pub relief: Option<ModelName>,
}

/// Plans for each open run, oldest first, with `free` slots to hand out.
pub fn plan<'a>(facts: &'a Facts<'a>, mut free: PerPool) -> Vec<RunPlan<'a>> {
    let mut plans = Vec::new();
    for run in facts
        .runs
        .iter()
        .filter(|run| run.state != RunState::Cleaned)
    {
        // A ticket that cannot be read may have been closed or reopened meanwhile. Its agent is
        // still nudged and parked, but the run takes no slot and is not removed.
        let is_covered = facts.board.covers(run);
        let is_awaited = facts
            .board
            .unread(&run.ticket.source)
            .is_some_and(|it| it.error.is_none());
        let pool = facts.config.pool_of(run);
        let mut plan = plan_run(facts, run, free[pool] > 0 && (is_covered || is_awaited));
        // The slot is kept for the tick that has the source's answer.
        plan.action.take_if(|_| is_awaited && plan.takes_slot);
        plan.action
            .take_if(|action| *action == DueAction::CleanUp && !is_covered);
        free[pool] -= usize::from(plan.takes_slot);
        plans.push(plan);
    }
    plans
}

fn plan_run<'a>(facts: &'a Facts<'a>, run: &'a Run, is_slot_free: bool) -> RunPlan<'a> {
    let mut situation = Situation {
        ticket: ticket_state::on_board(facts.config, &facts.board, run),
        signs: facts.signs.get(&run.id).copied().unwrap_or_default(),
        relief: limit::restart_model(facts, run),
        ..Situation::recorded(facts.config, facts.now.to_utc(), run, &facts.runs)
    };
    // This board cannot tell a ticket that is withdrawn from one that was never on it.
    if situation.signs.is_of_another_config && situation.ticket == TicketState::Withdrawn {
        situation.ticket = run.oversight.ticket_state;
    }
    let standing = phase::phase(&situation);
    let mut plan = RunPlan {
        run,
        ticket: situation.ticket,
        action: standing.due.clone(),
        standing,
        takes_slot: false,
        needs: Vec::new(),
        relief: situation.relief.clone(),
    };

    // The gates are for taking a slot. A run that has one must not sit in it with nothing to do.
    let cause = match &plan.standing.due {
        Some(DueAction::Prompt(cause, _)) if !plan.standing.holds_slot => cause,
        _ => return plan,
    };
    let checks = if is_slot_free {
        wake_checks(facts, run, cause)
    } else {
        Vec::new()
    };
    if !is_slot_free || gates::first_refusal(&checks).is_some() {
        situation.is_held_back = true;
        let meanwhile = phase::phase(&situation).due;
        plan.action = meanwhile.filter(|action| !matches!(action, DueAction::Prompt(..)));
        return plan;
    }

    plan.takes_slot = true;
    for check in checks {
        if let CheckOutcome::Unknown(need) = check.outcome {
            plan.needs.push(need);
            plan.action = None;
        }
    }
    plan
}

fn wake_checks(facts: &Facts<'_>, run: &Run, cause: &PromptCause) -> Vec<Check> {
    // A model that the config has lost is left for the wake itself to report.
    let model = run
        .launch
        .model
        .as_ref()
        .filter(|name| facts.config.models.find(name.as_str()).is_some());
    let mut checks = match (cause, model) {
        // The model to go on with was chosen for being open.
        (PromptCause::Limit(_), _) | (_, None) => Vec::new(),
        (PromptCause::ApiError, Some(model)) => gates::trial_checks(facts, model),
        (_, Some(model)) => gates::model_checks(facts, model),
    };
    checks.extend(gates::daily_budget_check(facts));
    checks
}

impl RunPlan<'_> {
    /// Whether the run will get further with no person, as long as this machine is awake.
    pub fn is_moving(&self) -> bool {
        match self.standing.phase {
            Phase::InReview => {
                let checks = self.run.delivery.open_pull().and_then(Pull::worst_check);
                checks == Some(CheckState::Pending) || self.standing.due.is_some()
            }
            Phase::Merged | Phase::Closed => false,
            _ => self.standing.attention.is_none() || self.standing.due.is_some(),
        }
    }
}
