//! Gathers the facts that a plan needs, and no others. Doctor and `--dry-run` use the same code as a real tick.

use std::collections::HashSet;
use std::time::Duration;

use super::UsageMeter;
use crate::adapters::git::Repo;
use crate::adapters::{runner, terminal};
use crate::config::{Config, Model};
use crate::error::{Kind, Result};
use crate::model::name::TicketKey;
use crate::model::run::{Place, Run, WorktreeStep};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::runs::{liveness, reconcile};
use crate::output::log;
use crate::rules::facts::{Backends, Board, Facts, MissingFact, WorktreeSite};
use crate::rules::plan::{self, Decision, PlanEntry};
use crate::rules::usage::Usage;
use crate::rules::{feedback, limit};
use crate::sys::{files, shutdown, wait};

/// When the first tickets turn out unable to start, this many of the next are read in one request.
const LOOK_AHEAD: usize = 50;

/// Reads the open tickets and those that have a run. If any source fails, so does this.
pub fn board(crew: &Crew) -> Result<Board> {
    let mut board = Board {
        tickets: Vec::new(),
        revision: crew.store().revision()?,
    };
    let runs = crew.store().open_runs()?;
    for source in crew.sources.configured() {
        board.tickets.extend(source.open_tickets()?);
        let absent: Vec<&Run> = runs
            .iter()
            .filter(|run| run.ticket.source == source.name() && board.ticket_of(run).is_none())
            .collect();
        let keys: Vec<_> = absent
            .iter()
            .filter_map(|run| run.ticket.key.clone())
            .collect();
        if !keys.is_empty() {
            board.tickets.extend(source.summaries(&keys)?);
        }
        for run in absent.iter().filter(|run| run.ticket.key.is_none()) {
            match source.find(&run.ticket.id) {
                Ok(ticket) => {
                    reconcile::follow(&crew.machine, run, &ticket)?;
                    board.put(ticket);
                }
                Err(error) if error.kind() == Kind::NotFound || source.is_local() => {}
                Err(error) => return Err(error),
            }
        }
    }
    for run in &runs {
        match board
            .ticket_of(run)
            .map(|ticket| reconcile::follow(&crew.machine, run, ticket))
        {
            // Another process may have withdrawn the run meanwhile.
            Some(Err(error)) if error.kind() != Kind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(board)
}

pub struct Observer<'a> {
    /// A ticket whose every check is wanted, not only those that decide.
    pub focus: Option<&'a TicketKey>,
    /// How long to wait for a usage probe. A ticket that needs one which is still running stays undecided.
    pub patience: Duration,
}

impl Observer<'_> {
    /// One that waits for every answer.
    pub fn complete(focus: Option<&TicketKey>) -> Observer<'_> {
        Observer {
            focus,
            patience: Duration::MAX,
        }
    }

    /// Plans, observes what the plan lacked, and plans again until nothing is lacking.
    pub fn facts<'c>(
        &self,
        crew: &'c Crew,
        board: Board,
        meter: &mut UsageMeter,
    ) -> Result<Facts<'c>> {
        let mut facts = Facts::new(&crew.config, board, chrono::Local::now());
        let (abandoned, runs) = crew
            .store()
            .runs_since(facts.board.revision)?
            .into_iter()
            .partition(|run| liveness::is_abandoned(&crew.machine, run));
        facts.runs = runs;
        // The next tick undoes an abandoned start before it plans.
        let abandoned: Vec<Run> = abandoned;
        facts.sites.extend(
            abandoned
                .into_iter()
                .filter(|run| run.step != WorktreeStep::Claimed)
                .map(|run| (run.place.worktree, WorktreeSite::Free)),
        );
        facts.start_failures = crew.store().start_failures()?;
        facts.healthy_at = crew.store().healthy_at()?;
        let mut asked = HashSet::new();
        loop {
            let mut needs = self.needs(
                &facts,
                asked
                    .iter()
                    .any(|need| matches!(need, MissingFact::Details(_))),
            );
            needs.retain(|need| asked.insert(need.clone()));
            if needs.is_empty() {
                return Ok(facts);
            }
            self.observe(crew, &mut facts, &needs, meter)?;
        }
    }

    fn needs(&self, facts: &Facts<'_>, look_ahead: bool) -> Vec<MissingFact> {
        let plan = plan::plan(facts);
        let is_wanted = |entry: &&PlanEntry<'_>| {
            entry.decision == Decision::Undecided || self.focus == Some(&entry.ticket.key)
        };
        let mut needs: Vec<MissingFact> = plan
            .entries
            .iter()
            .filter(is_wanted)
            .flat_map(PlanEntry::needs)
            .cloned()
            .collect();
        let queued = || {
            plan.entries
                .iter()
                .filter(|entry| entry.lacks_only_a_slot())
                .flat_map(PlanEntry::needs)
        };
        if look_ahead
            && needs
                .iter()
                .any(|need| matches!(need, MissingFact::Details(_)))
        {
            // Each ticket asks for its details twice: for its repository and for its blockers.
            needs.extend(
                queued()
                    .filter(|need| matches!(need, MissingFact::Details(_)))
                    .take(2 * LOOK_AHEAD)
                    .cloned(),
            );
        }
        if self.focus.is_none()
            && facts
                .runs
                .iter()
                .any(|run| limit::limit_to_act_on(facts, run).is_some())
        {
            let models = facts.config.models.enabled.iter();
            needs.extend(models.flat_map(|model| {
                [
                    MissingFact::Usage(model.name.clone()),
                    MissingFact::Backends(model.name.clone()),
                ]
            }));
        }
        let answering = facts
            .runs
            .iter()
            .filter(|run| feedback::is_due(run))
            .filter_map(|run| run.launch.model.as_ref());
        let answering = answering.filter(|name| facts.config.models.find(name.as_str()).is_some());
        needs.extend(answering.flat_map(|name| {
            [
                MissingFact::Usage(name.clone()),
                MissingFact::Backends(name.clone()),
            ]
        }));
        if !needs.is_empty() {
            needs.extend(
                queued()
                    .filter(|need| matches!(need, MissingFact::WorktreeSite(..)))
                    .cloned(),
            );
        }
        needs
    }

    fn observe(
        &self,
        crew: &Crew,
        facts: &mut Facts<'_>,
        needs: &[MissingFact],
        meter: &mut UsageMeter,
    ) -> Result<()> {
        let mut keys = Vec::new();
        let mut metered = Vec::new();
        let mut launched = Vec::new();
        for need in needs {
            match need {
                MissingFact::Details(key) => keys.push(key.clone()),
                MissingFact::Usage(name) => metered.push(crew.config.models.get(name.as_str())?),
                MissingFact::Backends(name) => {
                    launched.push(crew.config.models.get(name.as_str())?)
                }
                MissingFact::WorktreeSite(repository, ticket) => {
                    let place = crew.config.place(repository, ticket);
                    facts
                        .sites
                        .entry(place.worktree.clone())
                        .or_insert_with(|| site(&place));
                }
            }
        }
        let mut read_usage = || {
            metered.retain(|model| {
                meter
                    .read(model)
                    .map(|usage| facts.usage.insert(model.name.clone(), usage))
                    .is_none()
            });
            metered.is_empty() || shutdown::requested()
        };
        read_usage();
        let read_details = || details(crew, &facts.board, &keys);
        let try_one = |model: &Model| {
            (
                model.name.clone(),
                backends(&crew.config, model).map_err(|error| error.with_hints()),
            )
        };
        let (found, tickets) = wait::both(
            || launched.into_iter().map(try_one).collect::<Vec<_>>(),
            read_details,
        );
        wait::until(self.patience, read_usage);
        facts.backends.extend(found);
        let tickets = tickets?;
        facts
            .board
            .tickets
            .retain(|ticket| !keys.contains(&ticket.key));
        facts.board.tickets.extend(tickets);
        Ok(())
    }
}

/// Reads the board's tickets with these keys again, with their details, each from its own source.
fn details(crew: &Crew, board: &Board, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
    let mut tickets = Vec::new();
    for source in crew.sources.configured() {
        let name = source.name();
        let is_own = |key: &&TicketKey| {
            board
                .tickets
                .iter()
                .any(|it| it.key == **key && it.home.source == name)
        };
        let own: Vec<_> = keys.iter().filter(is_own).cloned().collect();
        if !own.is_empty() {
            tickets.extend(source.details(&own)?);
        }
    }
    Ok(tickets)
}

/// Says once that a model goes ungated only because codexbar is missing. The views have no need to.
pub fn warn_of_missing_usage(facts: &Facts<'_>) {
    let is_lifted = |model: &Model| {
        model.usage.is_some() && facts.usage.get(&model.name) == Some(&Usage::Ungated)
    };
    if facts.config.models.enabled.iter().any(is_lifted) {
        log::warn_once(
            "codexbar",
            "codexbar is not installed, so tickets start whatever the models' usage",
        );
    }
}

pub fn site(place: &Place) -> WorktreeSite {
    let is_in_use = || {
        let repo = Repo::new(&place.clone, &place.remote);
        matches!(
            repo.tip(&format!("refs/heads/{}", place.branch)),
            Ok(Some(_))
        ) && repo.is_checked_out(&place.branch).unwrap_or(false)
    };
    match (
        Repo::exists_at(&place.clone),
        files::exists(&place.worktree),
    ) {
        (false, _) => WorktreeSite::NotCloned,
        (true, true) => WorktreeSite::Occupied,
        (true, false) if is_in_use() => WorktreeSite::BranchInUse,
        (true, false) => WorktreeSite::Free,
    }
}

/// The runner and the terminal for a model, each shown to work.
pub fn backends(config: &Config, model: &Model) -> Result<Backends> {
    let runner = runner::choose(config, model);
    let terminal = terminal::choose(config.terminal)?;
    runner::trial(runner, config, model)?;
    Ok(Backends { runner, terminal })
}
