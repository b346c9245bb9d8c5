//! Gathers the facts that a plan needs, and no others. Doctor and `--dry-run` use the same code as
//! a real tick.

use std::collections::HashSet;
use std::time::Duration;

use chrono::TimeDelta;

use super::{UsageMeter, board_snapshot, missing_facts};
use crate::adapters::git::Repo;
use crate::adapters::source::Source;
use crate::adapters::{runner, terminal};
use crate::config::{Config, Model};
use crate::error::{Kind, Result};
use crate::model::name::{ModelName, SourceName, TicketKey};
use crate::model::run::{Place, WorktreeStep};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::runs::standing::SignReader;
use crate::ops::runs::{liveness, ticket_claim};
use crate::output::log;
use crate::rules::facts::{Backends, Board, Facts, MissingFact, WorktreeSite};
use crate::rules::gates;
use crate::rules::ticket_claim::TicketClaim;
use crate::rules::usage::Usage;
use crate::sys::{files, shutdown, wait};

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
        let mut claimable = Vec::new();
        let mut to_probe = Vec::new();
        let mut to_try = Vec::new();
        for need in needs {
            match need {
                MissingFact::Details(key) => keys.push(key.clone()),
                MissingFact::Claim(key) => claimable.push(key.clone()),
                MissingFact::Usage(name) => to_probe.push(crew.config.models.get(name.as_str())?),
                MissingFact::Backends(name) => to_try.push(crew.config.models.get(name.as_str())?),
                MissingFact::WorktreeSite(repository, ticket) => {
                    let place = crew.config.place(repository, ticket);
                    let path = place.worktree.clone();
                    facts.sites.entry(path).or_insert_with(|| site(&place));
                }
            }
        }

        (self.on_reading)(&with_keys(&facts.board, &keys).collect::<Vec<_>>());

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

        let (found, answers) = wait::both(
            || try_backends(&crew.config, &to_try),
            || ask_sources(crew, &facts.board, &keys, &claimable),
        );
        wait::until(self.patience, read_usage);

        facts.backends.extend(found);
        answers
            .into_iter()
            .try_for_each(|(source, answer)| take_in(crew, facts, source, answer))
    }
}

/// What one source has said of the tickets that may be about to start.
struct SourceAnswer {
    /// The tickets whose details were asked for. One that has none is gone.
    asked: Vec<TicketKey>,
    details: Vec<Ticket>,
    claims: Vec<(TicketKey, Option<TicketClaim>)>,
}

fn with_keys<'a>(board: &'a Board, keys: &[TicketKey]) -> impl Iterator<Item = &'a Ticket> {
    board
        .tickets
        .iter()
        .filter(|ticket| keys.contains(&ticket.key))
}

/// Asks for the details of some of the board's tickets, and for the claims on some, each from its
/// own source.
fn ask_sources(
    crew: &Crew,
    board: &Board,
    detailed: &[TicketKey],
    claimable: &[TicketKey],
) -> Vec<(SourceName, Result<SourceAnswer>)> {
    let ask = |source: &dyn Source| {
        let own = |keys| -> Vec<_> {
            with_keys(board, keys)
                .filter(|it| it.home.source == source.name())
                .map(|it| it.key.clone())
                .collect()
        };
        let asked = own(detailed);
        let claimable = own(claimable);
        Ok(SourceAnswer {
            details: if asked.is_empty() {
                Vec::new()
            } else {
                source.details(&asked)?
            },
            claims: if claimable.is_empty() {
                Vec::new()
            } else {
                ticket_claim::holders(crew, source, &claimable)?
            },
            asked,
        })
    };
    wait::each(crew.sources.all(), |source| (source.name(), ask(source)))
}

fn take_in(
    crew: &Crew,
    facts: &mut Facts<'_>,
    source: SourceName,
    answer: Result<SourceAnswer>,
) -> Result<()> {
    match answer {
        Ok(SourceAnswer {
            asked,
            details,
            claims,
        }) => {
            let is_gone = |ticket: &Ticket| {
                asked.contains(&ticket.key) && details.iter().all(|read| read.key != ticket.key)
            };
            facts.board.tickets.retain(|ticket| !is_gone(ticket));
            details
                .into_iter()
                .for_each(|ticket| facts.board.put(ticket));
            facts.claims.extend(claims);
        }
        Err(error) if error.kind() == Kind::Cancelled => return Err(error),
        Err(error) => {
            facts
                .board
                .leave_out(board_snapshot::unread_source(crew, source, Some(error)))
        }
    }
    Ok(())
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
