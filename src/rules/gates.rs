//! The checks that a ticket passes before it starts. The dispatcher obeys them and doctor prints them.

use super::facts::{Backends, Facts, MissingFact, WorktreeSite};
use super::routing::{self, Route};
use super::usage::{Excess, Usage, percent};
use super::{repository, slots};
use crate::model::name::{ModelName, RepoName};
use crate::model::run::RunState;
use crate::model::ticket::Ticket;
use crate::output::text;

/// This many failed launches in a row close a model's gate.
const FAILED_LAUNCHES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckGroup {
    /// What the ticket asks for.
    Resolution,
    /// Whether it can have that now.
    Eligibility,
}

#[derive(Clone, Debug, PartialEq)]
pub enum CheckOutcome {
    Passed,
    /// It holds the ticket back, for this reason.
    Failed(String),
    /// Like `Failed`, but the fault is this machine's and would stop any ticket.
    Broken(String),
    Unknown(MissingFact),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub group: CheckGroup,
    pub label: String,
    pub detail: Option<String>,
    pub outcome: CheckOutcome,
}

/// A ticket's checks, in order, and what they settled on the way.
pub struct Gates<'a> {
    facts: &'a Facts<'a>,
    ticket: &'a Ticket,
    group: CheckGroup,
    pub checks: Vec<Check>,
    pub repository: Option<RepoName>,
    pub model: Option<ModelName>,
    pub backends: Option<Backends>,
}

impl<'a> Gates<'a> {
    /// Runs every check. `used` slots are taken already, and `ahead` more go to tickets before this one.
    pub fn check(facts: &'a Facts<'a>, ticket: &'a Ticket, used: usize, ahead: usize) -> Self {
        let group = CheckGroup::Resolution;
        let mut gates = Self {
            facts,
            ticket,
            group,
            checks: Vec::new(),
            repository: None,
            model: None,
            backends: None,
        };
        gates.status_and_owner();
        let route = gates.label();
        gates.repository();
        gates.group = CheckGroup::Eligibility;
        gates.history();
        gates.blockers();
        gates.schedule();
        match route {
            Some(Route::Model(name)) => gates.model(name),
            Some(Route::Default { .. }) => gates.model(facts.config.models.default.clone()),
            Some(Route::Any) => gates.any_model(),
            None => {}
        }
        gates.capacity(used, ahead);
        gates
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

    fn status_and_owner(&mut self) {
        let config = self.facts.config;
        let ticket = self.ticket;
        match config
            .sources
            .statuses(&ticket.home)
            .map(|statuses| &statuses.todo)
        {
            None => {
                let key = config.sources.scope_key(&ticket.home);
                self.fail(
                    "Project is configured",
                    format!("ticket is not in a project of {key}"),
                );
            }
            Some(todo) if ticket.status.is(todo) => self.pass(format!("Status is {todo}"), None),
            Some(todo) => {
                let reason = format!("status is {} (need {todo})", ticket.status.name);
                self.add(
                    format!("Status is {todo}"),
                    Some(format!("current: {}", ticket.status.name)),
                    CheckOutcome::Failed(reason),
                );
            }
        }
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
        if let Some(key) = slots::reserved_for_others_by(config, ticket) {
            self.fail(
                "Assigned to you",
                format!("ticket is not assigned to you, and {key} is \"me\""),
            );
        }
    }

    fn label(&mut self) -> Option<Route> {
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

    fn repository(&mut self) {
        const MENTIONED: &str = "Description mentions known repo";
        const CLONED: &str = "Resolved repo is cloned locally";
        let config = self.facts.config;
        let ticket = self.ticket;
        let name = match ticket
            .details
            .as_ref()
            .map(|details| repository::resolve(details, &config.repositories))
        {
            None => {
                return self.add(
                    MENTIONED,
                    None,
                    CheckOutcome::Unknown(MissingFact::Details(ticket.key.clone())),
                );
            }
            Some(Err(error)) => return self.fail(MENTIONED, error.with_hints()),
            Some(Ok(name)) => name,
        };
        self.pass(MENTIONED, Some(name.to_string()));
        if let Some(Err(error)) = ticket.details.as_ref().map(repository::base) {
            self.fail("Base line names a branch", error.with_hints());
        }
        let place = config.place(&name, &ticket.id);
        match self.facts.sites.get(&place.worktree) {
            None => self.add(
                CLONED,
                None,
                CheckOutcome::Unknown(MissingFact::WorktreeSite(name.clone(), ticket.id.clone())),
            ),
            Some(WorktreeSite::NotCloned) => {
                let fix = config.how_to_clone(&name);
                self.fail(
                    CLONED,
                    format!("resolved repo {name} is not cloned locally; {fix}"),
                );
            }
            Some(site) => {
                self.pass(CLONED, Some(place.clone.display().to_string()));
                if *site == WorktreeSite::BranchInUse {
                    self.fail(
                        "Branch is free",
                        format!(
                            "{} is checked out elsewhere; switch that checkout to another branch",
                            place.branch
                        ),
                    );
                }
                if *site == WorktreeSite::Occupied && self.facts.open_run(ticket).is_none() {
                    let reason = format!(
                        "{} is in the way, and crew did not make it; move it",
                        place.worktree.display()
                    );
                    self.fail("Worktree path is free", reason);
                }
            }
        }
        self.repository = Some(name);
    }

    fn history(&mut self) {
        let facts = self.facts;
        let id = self.ticket.id.lower();
        match facts.open_run(self.ticket).map(|run| run.state) {
            Some(state) if state.is_live() => {
                self.fail("Has no run yet", format!("its run is {state}"))
            }
            Some(state) => {
                self.fail(
                    "Has no run yet",
                    format!("its run is {state}; run `crew resume {id}` or `crew cleanup {id}`"),
                );
            }
            None if facts
                .runs
                .iter()
                .any(|run| run.is_for(self.ticket) && facts.board.is_stale_for(run)) =>
            {
                self.fail(
                    "Has no run yet",
                    "another crew process has just worked on it".into(),
                );
            }
            None => {}
        }
        if let Some(start_failure) = facts
            .start_failures
            .get(&self.ticket.key)
            .filter(|start_failure| start_failure.retry_at() > facts.now)
        {
            let retry = start_failure
                .retry_at()
                .with_timezone(&facts.now.timezone())
                .format("%H:%M:%S");
            let times = text::count(start_failure.failures as usize, "time");
            self.fail(
                "Not backing off",
                format!(
                    "provisioning failed {times}, next try at {retry}: {}",
                    start_failure.reason
                ),
            );
        }
    }

    fn blockers(&mut self) {
        const LABEL: &str = "No active blockers";
        let open = self.ticket.blockers.iter().filter(|blocker| {
            !self
                .facts
                .config
                .sources
                .is_closed(&blocker.home, &blocker.status)
        });
        match text::list(
            open.map(|blocker| format!("{}:{}", blocker.id.lower(), blocker.status.name)),
        ) {
            open if !open.is_empty() => self.fail(LABEL, format!("blocked by {open}")),
            _ if self.ticket.details.is_none() => self.add(
                LABEL,
                None,
                CheckOutcome::Unknown(MissingFact::Details(self.ticket.key.clone())),
            ),
            _ => self.pass(LABEL, None),
        }
    }

    fn schedule(&mut self) {
        if let Some(reason) = closed_schedule(self.facts) {
            self.fail("Within orchestrator.schedule", reason);
        }
    }

    fn model(&mut self, name: ModelName) {
        let checks = model_checks(self.facts, &name);
        self.checks.extend(checks);
        self.backends = self
            .facts
            .backends
            .get(&name)
            .and_then(|backends| backends.as_ref().ok())
            .copied();
        self.model = Some(name);
    }

    /// The open model with the lowest session usage. A tie goes to the default, then to the first defined.
    fn any_model(&mut self) {
        let facts = self.facts;
        let models = &self.facts.config.models;
        let all = models
            .enabled
            .iter()
            .map(|model| (&model.name, model_checks(facts, &model.name)));
        let (closed, open): (Vec<_>, Vec<_>) =
            all.partition(|(_, checks)| first_refusal(checks).is_some());
        let pending = open
            .iter()
            .flat_map(|(_, checks)| checks)
            .filter(|check| check.outcome != CheckOutcome::Passed);
        let pending: Vec<Check> = pending.cloned().collect();
        let rank = |name: &ModelName| {
            (
                facts.usage.get(name).map_or(0.0, Usage::session_percent),
                *name != models.default,
            )
        };
        let best = open
            .iter()
            .map(|(name, _)| *name)
            .reduce(|best, name| if rank(name) < rank(best) { name } else { best });
        match best {
            _ if !pending.is_empty() => self.checks.extend(pending),
            Some(name) => self.model(name.clone()),
            None => {
                let mut reasons: Vec<_> = closed
                    .iter()
                    .filter_map(|(_, checks)| first_refusal(checks))
                    .collect();
                reasons.dedup();
                let reason = format!(
                    "agent-any has no model with available capacity ({})",
                    reasons.join("; ")
                );
                self.fail("Model usage under sessionLimitPercentage", reason);
            }
        }
    }

    fn capacity(&mut self, used: usize, ahead: usize) {
        const LABEL: &str = "In-progress cap not hit";
        let cap = self.facts.config.orchestrator.cap;
        let queue = if ahead == 0 {
            String::new()
        } else {
            format!(", {ahead} ahead in the queue")
        };
        let detail = format!("{used}/{cap} used{queue}");
        let outcome = if used + ahead < cap {
            CheckOutcome::Passed
        } else {
            CheckOutcome::Failed(format!("in-progress cap is full ({detail})"))
        };
        self.add(LABEL, Some(detail), outcome);
    }
}

/// The reason of the first check that holds a ticket back.
pub fn first_refusal(checks: &[Check]) -> Option<&str> {
    checks.iter().find_map(|check| match &check.outcome {
        CheckOutcome::Failed(reason) | CheckOutcome::Broken(reason) => Some(reason.as_str()),
        _ => None,
    })
}

/// Why no ticket may start just now, if the schedule says so.
pub fn closed_schedule(facts: &Facts<'_>) -> Option<String> {
    let schedule = &facts.config.orchestrator.schedule;
    (!schedule.is_open(&facts.now)).then(|| match schedule.next_opening(&facts.now) {
        Some(opening) => format!(
            "outside orchestrator.schedule; next opening {}",
            opening.format("%a %Y-%m-%d %H:%M")
        ),
        None => "outside orchestrator.schedule, which never opens again".into(),
    })
}

/// Whether every check on a model is known to pass.
pub fn is_model_open(facts: &Facts<'_>, name: &ModelName) -> bool {
    model_checks(facts, name)
        .iter()
        .all(|check| check.outcome == CheckOutcome::Passed)
}

/// The checks on a model, whichever ticket wants it.
pub fn model_checks(facts: &Facts<'_>, name: &ModelName) -> Vec<Check> {
    let check = |label: String, detail, outcome| Check {
        group: CheckGroup::Eligibility,
        label,
        detail,
        outcome,
    };
    let mut checks = Vec::new();
    if let Some(reason) = failing_launches(facts, name) {
        checks.push(check(
            format!("Model \"{name}\" launches"),
            Some(reason.clone()),
            CheckOutcome::Failed(reason),
        ));
    }
    let (label, detail, outcome) = usage_check(facts, name);
    checks.push(check(format!("Model \"{name}\" {label}"), detail, outcome));
    let label = "Runner and terminal work".to_owned();
    match facts.backends.get(name) {
        None => checks.push(check(
            label,
            None,
            CheckOutcome::Unknown(MissingFact::Backends(name.clone())),
        )),
        Some(Err(reason)) => checks.push(check(
            label,
            Some(reason.clone()),
            CheckOutcome::Broken(reason.clone()),
        )),
        Some(Ok(_)) => {}
    }
    checks
}

fn usage_check(
    facts: &Facts<'_>,
    name: &ModelName,
) -> (&'static str, Option<String>, CheckOutcome) {
    const SESSION: &str = "usage under sessionLimitPercentage";
    let limit = facts.config.orchestrator.session_limit;
    let Some(usage) = facts.usage.get(name) else {
        return (
            SESSION,
            None,
            CheckOutcome::Unknown(MissingFact::Usage(name.clone())),
        );
    };
    let session = Some(format!(
        "{} (limit {})",
        percent(usage.session_percent()),
        percent(limit)
    ));
    let failed = |reason: String| CheckOutcome::Failed(format!("{name} {reason}"));
    match usage.excess(limit, facts.now.to_utc()) {
        None if *usage == Usage::Ungated => {
            (SESSION, Some("not gated".into()), CheckOutcome::Passed)
        }
        None => (SESSION, session, CheckOutcome::Passed),
        Some(Excess::Session { used, limit }) => (
            SESSION,
            session,
            failed(format!(
                "session usage {} over {} limit",
                percent(used),
                percent(limit)
            )),
        ),
        Some(Excess::Week { used, budget }) => {
            let excess = format!("{} over {} paced budget", percent(used), percent(budget));
            (
                "weekly usage within paced budget",
                Some(excess.clone()),
                failed(format!("weekly usage {excess}")),
            )
        }
        Some(Excess::Unknown(why)) => (
            SESSION,
            Some(why.clone()),
            failed(format!("usage is unknown: {why}")),
        ),
    }
}

/// Resuming or cleaning up one of the failed runs opens the gate again, as does a launch that works.
fn failing_launches(facts: &Facts<'_>, name: &ModelName) -> Option<String> {
    let healthy_at = facts.healthy_at.get(name).copied();
    let failed = facts.runs.iter().filter(|run| {
        run.state == RunState::FailedLaunch && run.launch.model.as_ref() == Some(name)
    });
    let failed: Vec<_> = failed
        .filter(|run| run.agent.launched_at > healthy_at)
        .map(|run| run.ticket.id.lower())
        .collect();
    (failed.len() >= FAILED_LAUNCHES).then(|| {
        let times = failed.len();
        let first = &failed[0];
        format!(
            "{name} failed to launch {times} times in a row ({}); fix it, then run `crew resume {first}`",
            text::list(&failed)
        )
    })
}
