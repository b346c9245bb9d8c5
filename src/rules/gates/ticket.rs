//! Runs the checks before dispatch on one ticket, in the order in which doctor prints them.

use super::check::{Check, CheckGroup, CheckOutcome, first_refusal};
use super::machine::machine_checks;
use super::model::model_checks;
use crate::model::name::{ModelName, RepoName};
use crate::model::pool::{PerPool, Pool};
use crate::model::ticket::{Ticket, Trust};
use crate::output::text;
use crate::rules::facts::{Backends, Facts, MissingFact, WorktreeSite};
use crate::rules::routing::{self, Route};
use crate::rules::ticket_claim::ClaimStage;
use crate::rules::usage::Usage;
use crate::rules::{repository, stack, ticket_state};

/// A ticket's checks, in order, with the repository, model and backends that they resolved.
pub struct Gates<'a> {
    facts: &'a Facts<'a>,
    ticket: &'a Ticket,
    /// The group of the checks that are added next.
    group: CheckGroup,
    pub checks: Vec<Check>,
    pub repository: Option<RepoName>,
    pub model: Option<ModelName>,
    pub backends: Option<Backends>,
}

impl<'a> Gates<'a> {
    /// Runs every check. `used` slots are taken already, and `ahead` more go to tickets before this
    /// one.
    pub fn check(facts: &'a Facts<'a>, ticket: &'a Ticket, used: PerPool, ahead: PerPool) -> Self {
        let mut gates = Self {
            facts,
            ticket,
            group: CheckGroup::Resolution,
            checks: Vec::new(),
            repository: None,
            model: None,
            backends: None,
        };

        gates.check_claim();
        gates.check_status();
        gates.check_is_workable();
        gates.check_source_allows();
        let route = gates.check_label();
        gates.check_repository();

        gates.group = CheckGroup::Eligibility;
        gates.check_no_run();
        gates.check_back_off();
        gates.check_blockers();
        gates.checks.extend(machine_checks(facts));
        match route {
            Some(Route::Model(name)) => gates.check_model(name),
            Some(Route::Default { .. }) => gates.check_model(facts.config.models.default.clone()),
            Some(Route::Any) => gates.check_any_model(facts.config.caps().less(used).less(ahead)),
            None => {}
        }
        gates.check_capacity(used, ahead);
        gates
    }

    /// The pool in which the ticket would take its slot.
    pub fn pool(&self) -> Pool {
        let config = self.facts.config;
        config.pool_of_model(self.model.as_ref().unwrap_or(&config.models.default))
    }

    fn add(&mut self, label: impl Into<String>, detail: Option<String>, outcome: CheckOutcome) {
        self.checks.push(Check {
            group: self.group,
            label: label.into(),
            detail,
            outcome,
        });
    }

    fn pass(&mut self, label: impl Into<String>, detail: Option<String>) {
        self.add(label, detail, CheckOutcome::Passed);
    }

    fn fail(&mut self, label: impl Into<String>, reason: String) {
        self.add(label, Some(reason.clone()), CheckOutcome::Failed(reason));
    }

    fn unknown(&mut self, label: &str, missing: MissingFact) {
        self.add(label, None, CheckOutcome::Unknown(missing));
    }

    /// This comes first, so that the verdict on another machine's ticket names that machine.
    fn check_claim(&mut self) {
        const LABEL: &str = "No other machine has it";
        let facts = self.facts;
        let ticket = self.ticket;
        let is_closed = facts.config.sources.is_closed(&ticket.home, &ticket.status);
        if !facts.config.is_shared(&ticket.home.source)
            || is_closed
            || facts.open_run(ticket).is_some()
        {
            return;
        }

        match facts.claims.get(&ticket.key) {
            None => self.unknown(LABEL, MissingFact::Claim(ticket.key.clone())),
            Some(None) => self.pass(LABEL, None),
            Some(Some(claim)) if claim.stage == ClaimStage::Started => {
                self.fail(LABEL, claim.reason())
            }
            Some(Some(claim)) => self.add(
                LABEL,
                Some(claim.reason()),
                CheckOutcome::NotYet(claim.reason()),
            ),
        }
    }

    fn check_source_allows(&mut self) {
        if let Some(reason) = &self.ticket.held_back {
            self.fail("Its source lets it start", reason.clone());
        }
        if let Trust::Refused(reason) = &self.ticket.trust {
            self.fail("A writer vouches for its words", reason.clone());
        }
    }

    fn check_status(&mut self) {
        let sources = &self.facts.config.sources;
        let ticket = self.ticket;
        let Some(statuses) = sources.statuses(&ticket.home) else {
            let key = sources.scope_key(&ticket.home);
            let reason = format!("ticket is not in a project of {key}");
            self.fail("Project is configured", reason);
            return;
        };

        let todo = &statuses.todo;
        let label = format!("Status is {todo}");
        if ticket.status.is(todo) {
            self.pass(label, None);
        } else {
            let detail = format!("current: {}", ticket.status.name);
            let reason = format!("status is {} (need {todo})", ticket.status.name);
            self.add(label, Some(detail), CheckOutcome::Failed(reason));
        }
    }

    /// Refuses a ticket that is archived, is a parent, or is left to someone else.
    fn check_is_workable(&mut self) {
        let config = self.facts.config;
        let ticket = self.ticket;
        if ticket.archived {
            self.fail(
                "Ticket is not archived",
                "ticket is archived or deleted".into(),
            );
        }
        if ticket.has_children {
            self.fail(
                "Has no sub-issues",
                "ticket is a parent; its sub-issues are the work".into(),
            );
        }
        if let Some(key) = ticket_state::reserved_for_others_by(config, ticket) {
            self.fail(
                "Assigned to you",
                format!("ticket is not assigned to you, and {key} is \"me\""),
            );
        }
    }

    fn check_label(&mut self) -> Option<Route> {
        let Some((label, route)) = routing::route(&self.ticket.labels, &self.facts.config.models)
        else {
            self.fail("Has agent-* label", "ticket has no agent-* label".into());
            return None;
        };
        self.pass("Has agent-* label", Some(label.into()));

        let detail = match &route {
            Route::Model(name) => format!("model \"{name}\""),
            Route::Any => "the model with the most headroom".into(),
            Route::Default { warning } => warning.clone(),
        };
        self.pass("Model resolves from agent-* label", Some(detail));
        Some(route)
    }

    fn check_repository(&mut self) {
        const LABEL: &str = "Description mentions known repo";
        let ticket = self.ticket;
        let Some(details) = &ticket.details else {
            self.unknown(LABEL, MissingFact::Details(ticket.key.clone()));
            return;
        };

        let name = match repository::resolve(details, &self.facts.config.repositories) {
            Ok(name) => name,
            Err(error) => return self.fail(LABEL, error.to_line()),
        };
        self.pass(LABEL, Some(name.to_string()));

        if let Err(error) = repository::base(details) {
            self.fail("Base line names a branch", error.to_line());
        }
        self.check_worktree_site(&name);
        self.repository = Some(name);
    }

    fn check_worktree_site(&mut self, name: &RepoName) {
        const CLONED: &str = "Resolved repo is cloned locally";
        let facts = self.facts;
        let ticket = self.ticket;
        let place = facts.config.place(name, &ticket.id);
        let Some(&site) = facts.sites.get(&place.worktree) else {
            let missing = MissingFact::WorktreeSite(name.clone(), ticket.id.clone());
            self.unknown(CLONED, missing);
            return;
        };

        if site == WorktreeSite::NotCloned {
            let fix = facts.config.how_to_clone(name);
            let reason = format!("resolved repo {name} is not cloned locally; {fix}");
            self.fail(CLONED, reason);
            return;
        }
        self.pass(CLONED, Some(place.clone.display().to_string()));

        if site == WorktreeSite::BranchInUse {
            let reason = format!(
                "{} is checked out elsewhere; switch that checkout to another branch",
                place.branch
            );
            self.fail("Branch is free", reason);
        }
        if site == WorktreeSite::Occupied && facts.open_run(ticket).is_none() {
            let reason = format!(
                "{} is in the way, and crew did not make it; move it",
                place.worktree.display()
            );
            self.fail("Worktree path is free", reason);
        }
    }

    fn check_no_run(&mut self) {
        let facts = self.facts;
        let ticket = self.ticket;
        let id = ticket.id.lower();
        let is_board_stale = || {
            facts
                .runs
                .iter()
                .any(|run| run.is_for(ticket) && facts.board.is_stale_for(run))
        };

        let reason = match facts.open_run(ticket).map(|run| run.state) {
            Some(state) if state.is_live() => format!("its run is {state}"),
            Some(state) => {
                format!("its run is {state}; run `crew resume {id}` or `crew cleanup {id}`")
            }
            None if is_board_stale() => "another crew process has just worked on it".into(),
            None => return,
        };
        self.fail("Has no run yet", reason);
    }

    fn check_back_off(&mut self) {
        let facts = self.facts;
        if let Some(failure) = facts.start_failures.get(&self.ticket.key)
            && failure.retry_at() > facts.now
        {
            let retry = failure
                .retry_at()
                .with_timezone(&facts.now.timezone())
                .format("%H:%M:%S");
            let times = text::count(failure.failures as usize, "time");
            let reason = format!(
                "provisioning failed {times}, next try at {retry}: {}",
                failure.reason
            );
            self.add(
                "Not backing off",
                Some(reason.clone()),
                CheckOutcome::NotYet(reason),
            );
        }
    }

    fn check_blockers(&mut self) {
        const LABEL: &str = "No active blockers";
        let sources = &self.facts.config.sources;
        let ticket = self.ticket;
        let open: Vec<String> = ticket
            .blockers
            .iter()
            .filter(|blocker| !sources.is_closed(&blocker.home, &blocker.status))
            .map(|blocker| format!("{}:{}", blocker.id.lower(), blocker.status.name))
            .collect();

        let facts = self.facts;
        let lower = stack::blockers_run(facts.config, ticket, &facts.runs);
        let blocked = format!("blocked by {}", text::list(&open));

        if !open.is_empty() && lower.is_none() {
            self.fail(LABEL, blocked);
        } else if ticket.details.is_none() {
            self.unknown(LABEL, MissingFact::Details(ticket.key.clone()));
        } else if let Some((lower, repository)) = lower.zip(self.repository.as_ref()) {
            match stack::above_blocker(ticket, repository, lower, &facts.runs) {
                Ok(stack) => self.pass(
                    LABEL,
                    Some(format!(
                        "it starts on top of {}, #{}",
                        stack.ticket, stack.lower.number
                    )),
                ),
                Err(why) => self.fail(
                    LABEL,
                    format!("{blocked}, and cannot be stacked on it: {why}"),
                ),
            }
        } else if lower.is_some() {
            self.fail(LABEL, blocked);
        } else {
            self.pass(LABEL, None);
        }
    }

    fn check_model(&mut self, name: ModelName) {
        self.checks.extend(model_checks(self.facts, &name));
        self.backends = match self.facts.backends.get(&name) {
            Some(Ok(backends)) => Some(*backends),
            _ => None,
        };
        self.model = Some(name);
    }

    /// Chooses a model for `agent-any`, once the checks of every model that may be open are known.
    /// One whose pool has a `free` slot comes first.
    fn check_any_model(&mut self, free: PerPool) {
        let facts = self.facts;
        let mut open = Vec::new();
        let mut unknown = Vec::new();
        let mut refusals = Vec::new();
        let mut will_open = false;
        for model in &facts.config.models.enabled {
            let mut checks = model_checks(facts, &model.name);
            if let Some(reason) = first_refusal(&checks) {
                refusals.push(reason.to_owned());
                will_open |= checks.iter().any(Check::is_a_matter_of_time);
            } else {
                open.push(&model.name);
                checks.retain(|check| check.outcome != CheckOutcome::Passed);
                unknown.extend(checks);
            }
        }

        if !unknown.is_empty() {
            self.checks.extend(unknown);
        } else if let Some(name) = least_used(facts, open, free) {
            self.check_model(name.clone());
        } else {
            refusals.dedup();
            let reason = format!(
                "agent-any has no model with available capacity ({})",
                refusals.join("; ")
            );
            let outcome = if will_open {
                CheckOutcome::NotYet
            } else {
                CheckOutcome::Failed
            };
            self.add(
                "Model usage under sessionLimitPercentage",
                Some(reason.clone()),
                outcome(reason),
            );
        }
    }

    fn check_capacity(&mut self, used: PerPool, ahead: PerPool) {
        const LABEL: &str = "In-progress cap not hit";
        let pool = self.pool();
        let cap = self.facts.config.caps()[pool];
        let used = used[pool];
        let ahead = ahead[pool];
        let queue = if ahead == 0 {
            String::new()
        } else {
            format!(", {ahead} ahead in the queue")
        };
        let detail = match pool {
            Pool::Local => format!("{used}/{cap} used{queue}"),
            Pool::Cluster => format!("{used}/{cap} used on the cluster{queue}"),
        };

        let outcome = if used + ahead < cap {
            CheckOutcome::Passed
        } else {
            CheckOutcome::Failed(format!("in-progress cap is full ({detail})"))
        };
        self.add(LABEL, Some(detail), outcome);
    }
}

/// Returns the model with the lowest session usage, of those with a `free` slot if there are any. A
/// tie goes to the default, then to the first in `names`.
fn least_used<'a>(
    facts: &Facts<'_>,
    names: Vec<&'a ModelName>,
    free: PerPool,
) -> Option<&'a ModelName> {
    let rank = |name: &ModelName| {
        let used = facts.usage.get(name).map_or(0.0, Usage::session_percent);
        let is_full = free[facts.config.pool_of_model(name)] == 0;
        (is_full, used, *name != facts.config.models.default)
    };
    names
        .into_iter()
        .reduce(|best, name| if rank(name) < rank(best) { name } else { best })
}
