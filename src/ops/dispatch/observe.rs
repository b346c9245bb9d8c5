//! Gathers the facts that a plan needs, and no others. Doctor and `--dry-run` use the same code as
//! a real tick.

use std::collections::HashSet;
use std::time::Duration;

use chrono::TimeDelta;

use super::{UsageMeter, missing_facts};
use crate::adapters::git::Repo;
use crate::adapters::source::Source;
use crate::adapters::{runner, terminal};
use crate::config::{Config, Model};
use crate::error::{Kind, Result};
use crate::model::name::{ModelName, TicketKey};
use crate::model::run::{Place, Run, WorktreeStep};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::runs::standing::SignReader;
use crate::ops::runs::{liveness, reconcile};
use crate::output::log;
use crate::rules::facts::{Backends, Board, Facts, MissingFact, WorktreeSite};
use crate::rules::gates;
use crate::rules::usage::Usage;
use crate::sys::{files, shutdown, wait};

/// Reads the open tickets and those that have a run. If any source fails, so does this.
pub fn board(crew: &Crew) -> Result<Board> {
    let mut board = Board {
        tickets: Vec::new(),
        revision: crew.store().revision()?,
        is_read: true,
    };
    let runs = crew.store().open_runs()?;

    for source in crew.sources.configured() {
        board.tickets.extend(source.open_tickets()?);
        add_tickets_of_runs(crew, source, &runs, &mut board)?;
    }

    for run in &runs {
        // `NotFound` is no failure: another process may have withdrawn the run meanwhile.
        if let Some(ticket) = board.ticket_of(run)
            && let Err(error) = reconcile::update_ticket_names(&crew.machine, run, ticket)
            && error.kind() != Kind::NotFound
        {
            return Err(error);
        }
    }
    Ok(board)
}

/// Adds the source's tickets that have a run but were not among its open tickets.
fn add_tickets_of_runs(
    crew: &Crew,
    source: &dyn Source,
    runs: &[Run],
    board: &mut Board,
) -> Result<()> {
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
                reconcile::update_ticket_names(&crew.machine, run, &ticket)?;
                board.put(ticket);
            }
            Err(error) if error.kind() == Kind::NotFound || source.is_local() => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Gathers the [`Facts`] for a board, observing a costly fact only when the plan asks for it.
pub struct Observer<'a> {
    /// A ticket whose every check is wanted, not only those that decide.
    pub focus: Option<&'a TicketKey>,
    /// How long to wait for a usage probe. A ticket that needs one which is still running stays
    /// undecided.
    pub patience: Duration,
    /// Is told of the tickets whose details are about to be read, and so may be about to start.
    pub on_reading: &'a dyn Fn(&[&Ticket]),
}

impl Observer<'_> {
    /// Returns an observer that waits for every usage probe.
    pub fn complete(focus: Option<&TicketKey>) -> Observer<'_> {
        Observer {
            focus,
            patience: Duration::MAX,
            on_reading: &|_| {},
        }
    }

    /// Plans, observes what the plan lacked, and plans again until nothing is lacking.
    pub fn facts<'c>(
        &self,
        crew: &'c Crew,
        board: Board,
        meter: &mut UsageMeter,
    ) -> Result<Facts<'c>> {
        let mut facts = recorded_facts(crew, board)?;
        let mut asked = HashSet::new();

        loop {
            let look_ahead = asked.iter().any(missing_facts::is_details);
            let mut needs = missing_facts::list(&facts, self.focus, look_ahead);
            needs.retain(|need| asked.insert(need.clone()));
            if needs.is_empty() {
                return Ok(facts);
            }
            self.observe(crew, &mut facts, &needs, meter)?;
        }
    }

    /// Adds the needed facts to `facts`. Usage probes, runner trials and requests for details run
    /// side by side.
    fn observe(
        &self,
        crew: &Crew,
        facts: &mut Facts<'_>,
        needs: &[MissingFact],
        meter: &mut UsageMeter,
    ) -> Result<()> {
        let mut keys = Vec::new();
        let mut to_probe = Vec::new();
        let mut to_try = Vec::new();
        for need in needs {
            match need {
                MissingFact::Details(key) => keys.push(key.clone()),
                MissingFact::Usage(name) => to_probe.push(crew.config.models.get(name.as_str())?),
                MissingFact::Backends(name) => to_try.push(crew.config.models.get(name.as_str())?),
                MissingFact::WorktreeSite(repository, ticket) => {
                    let place = crew.config.place(repository, ticket);
                    facts
                        .sites
                        .entry(place.worktree.clone())
                        .or_insert_with(|| site(&place));
                }
            }
        }

        let to_read = facts
            .board
            .tickets
            .iter()
            .filter(|ticket| keys.contains(&ticket.key));
        (self.on_reading)(&to_read.collect::<Vec<_>>());

        let mut read_usage = || {
            to_probe.retain(|model| {
                let Some(usage) = meter.read(model) else {
                    return true;
                };
                facts.usage.insert(model.name.clone(), usage);
                false
            });
            to_probe.is_empty() || shutdown::requested()
        };
        // The first call starts the probes.
        read_usage();

        let (found, tickets) = wait::both(
            || try_backends(&crew.config, &to_try),
            || details(crew, &facts.board, &keys),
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

/// Returns the facts that come from the store and from the runs' files.
pub fn recorded_facts(crew: &Crew, board: Board) -> Result<Facts<'_>> {
    let mut facts = Facts::new(&crew.config, board, chrono::Local::now());
    let revision = if facts.board.is_read {
        facts.board.revision
    } else {
        i64::MAX
    };
    let reader = SignReader::new(crew);
    for run in crew.store().runs_since(revision)? {
        facts.signs.insert(run.id.clone(), reader.signs(&run));
        if !liveness::is_abandoned(&crew.machine, &run) {
            facts.runs.push(run);
        } else if run.step != WorktreeStep::Claimed {
            // The next tick undoes an abandoned start before it plans.
            facts.sites.insert(run.place.worktree, WorktreeSite::Free);
        }
    }

    facts.start_failures = crew.store().start_failures()?;
    facts.healthy_at = crew.store().healthy_at()?;
    if crew.config.orchestrator.budget.daily_tokens.is_some() {
        let day_ago = facts.now.to_utc() - TimeDelta::days(1);
        facts.daily_tokens = crew.store().spend_since(day_ago)?.tokens;
    }
    // This reads every run's record, and can only lift a halt.
    if gates::halt(&facts).is_some() {
        facts.pull_seen_at = crew.store().last_pull_seen_at()?;
    }
    Ok(facts)
}

fn try_backends(config: &Config, models: &[&Model]) -> Vec<(ModelName, Result<Backends, String>)> {
    let mut results = Vec::new();
    for model in models {
        let result = backends(config, model).map_err(|error| error.to_line());
        results.push((model.name.clone(), result));
    }
    results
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

/// Says once that a model goes ungated only because codexbar is missing. The views do not call
/// this, as they have no need to say so.
pub fn warn_of_missing_usage(facts: &Facts<'_>) {
    let lacks_codexbar = |model: &Model| {
        model.usage.is_some() && facts.usage.get(&model.name) == Some(&Usage::Ungated)
    };
    if facts.config.models.enabled.iter().any(lacks_codexbar) {
        log::warn_once(
            "codexbar",
            "codexbar is not installed, so tickets start whatever the models' usage",
        );
    }
}

/// Looks at whether a worktree could be made at `place`.
pub fn site(place: &Place) -> WorktreeSite {
    if !Repo::exists_at(&place.clone) {
        return WorktreeSite::NotCloned;
    }
    if files::exists(&place.worktree) {
        return WorktreeSite::Occupied;
    }

    let repo = Repo::new(&place.clone, &place.remote);
    let tip = repo.tip(&format!("refs/heads/{}", place.branch));
    if matches!(tip, Ok(Some(_))) && repo.is_checked_out(&place.branch).unwrap_or(false) {
        WorktreeSite::BranchInUse
    } else {
        WorktreeSite::Free
    }
}

/// Returns the runner and the terminal for a model, each shown to work.
pub fn backends(config: &Config, model: &Model) -> Result<Backends> {
    let runner = runner::choose(config, model);
    let terminal = terminal::choose(config.terminal)?;
    runner::trial(runner, config, model)?;
    Ok(Backends { runner, terminal })
}
