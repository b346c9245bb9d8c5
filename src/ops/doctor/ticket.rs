//! `crew doctor --ticket`: everything that is known about one ticket, and one verdict.

use serde::Serialize;

use super::{findings, sections};
use crate::adapters::git::{Repo, Worktree, WorktreeCondition};
use crate::error::{Error, Result};
use crate::model::backend::TerminalKind;
use crate::model::event::Event;
use crate::model::name::RepoName;
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::dispatch::observe::{self, Observer};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::window::{attach_hint, with_window};
use crate::ops::runs::{liveness, reconcile};
use crate::output::report::{Row, Section};
use crate::output::text;
use crate::rules::facts::Board;
use crate::rules::gates::{Check, CheckGroup, CheckOutcome};
use crate::rules::plan::{self, Decision};
use crate::rules::repository;
use crate::rules::verdict::{self, Evidence, NextTick, Verdict};
use crate::sys::wait;

const POST_DISPATCH: &str = "post-dispatch — pre-dispatch checks are irrelevant";

#[derive(Clone, Copy)]
pub struct DoctorOptions {
    /// The flag that forbids asking a tracker, if it was given. The report quotes it where it leaves checks out.
    pub without_tracker: Option<&'static str>,
    /// Whether to fetch the ticket's branch.
    pub fetch: bool,
}

impl DoctorOptions {
    /// For a view, which asks the tracker but must not wait for a fetch.
    pub const NO_FETCH: Self = Self {
        without_tracker: None,
        fetch: false,
    };
}

#[derive(Serialize)]
pub struct TicketReport {
    pub ticket: TicketId,
    pub title: Option<String>,
    pub verdict: Verdict,
    pub sections: Vec<Section>,
    pub events: Vec<Event>,
}

/// The first two sections, and what the next tick would do.
struct Forecast {
    sections: [Section; 2],
    next_tick: NextTick,
}

pub fn examine(crew: &Crew, id: &TicketId, options: DoctorOptions) -> Result<TicketReport> {
    reconcile::records(crew)?;
    let recorded = crew.store().runs_of(id)?.pop();
    let has_open_run = recorded.as_ref().is_some_and(|run| is_open(crew, run));
    let asks_tracker = options.without_tracker.is_none();
    let may_ask = asks_tracker || crew.sources.owner_of(id).is_local();
    let read_ticket = || {
        may_ask.then(|| {
            recorded
                .as_ref()
                .filter(|_| has_open_run)
                .map_or_else(|| crew.find_ticket(id), |run| crew.ticket_of(run))
        })
    };
    let (board, ticket) = wait::both(
        || {
            ((asks_tracker || !crew.sources.has_tracker()) && may_ask && !has_open_run)
                .then(|| observe::board(crew))
        },
        read_ticket,
    );
    let found = ticket.as_ref().and_then(|ticket| ticket.as_ref().ok());
    let run = open_run(crew, id, found)?;
    let last = run
        .clone()
        .or(recorded.filter(|run| run.state == RunState::Cleaned));

    // An agent may have switched to a branch of its own, which is then where the work is.
    let as_checked_out = |run: &Run| {
        let mut run = run.clone();
        if let Ok(Some(branch)) = Worktree::of(&run).branch() {
            run.place.branch = branch;
        }
        run
    };
    let looked_at = run
        .as_ref()
        .map(as_checked_out)
        .or_else(|| supposed_run(crew, id, found, last.as_ref()));
    let probe = || {
        looked_at
            .as_ref()
            .map(|looked_at| findings::findings(crew, looked_at, run.is_some(), options.fetch))
    };
    let look = || {
        (
            forecast(crew, id, ticket.clone(), board, run.as_ref(), options),
            run.as_ref().map_or(Ok(None), findings::checkout),
            sections::workspace(run.as_ref()),
        )
    };
    let (findings, (forecast, checkout, workspace)) = wait::both(probe, look);
    let verdict = verdict::verdict(&Evidence {
        ticket: found.map_or(id, |ticket| &ticket.id).clone(),
        next_tick: forecast.next_tick,
        attach: run.as_ref().map(attach_hint),
        run: run.clone(),
        is_unregistered: run.as_ref().is_some_and(|run| {
            Worktree::of(run)
                .condition()
                .is_ok_and(|it| it == WorktreeCondition::Unregistered)
        }),
        worktree: checkout
            .as_ref()
            .map_or(Some(Default::default()), |checkout| {
                checkout.as_ref().map(|checkout| checkout.changes)
            }),
        branch: findings.as_ref().map(|findings| findings.branch.clone()),
        pull: findings.as_ref().map_or(Ok(None), |findings| {
            findings.pull.clone().map_err(|error| error.to_string())
        }),
    });
    let events = last
        .as_ref()
        .map_or(Ok(Vec::new()), |run| crew.store().events(&run.id))?;
    let mut all = Vec::from(forecast.sections);
    all.extend([
        sections::run_state(crew, last.as_ref(), &events),
        sections::worktree(run.as_ref(), &checkout),
        workspace,
    ]);
    all.extend(sections::branches(findings.as_ref()));
    let title = found
        .map(|ticket| &ticket.title)
        .or(last.as_ref().map(|run| &run.ticket.title))
        .map(|title| text::line(title));
    Ok(TicketReport {
        ticket: id.clone(),
        title: title.filter(|title| !title.is_empty()),
        verdict,
        sections: all,
        events,
    })
}

fn is_open(crew: &Crew, run: &Run) -> bool {
    run.state != RunState::Cleaned && !liveness::is_abandoned(&crew.machine, run)
}

/// The ticket's run as it is at this moment, with its commits published.
fn open_run(crew: &Crew, id: &TicketId, ticket: Option<&Ticket>) -> Result<Option<Run>> {
    let is_its = |run: &Run| ticket.map_or_else(|| run.answers_to(id), |ticket| run.is_for(ticket));
    let Some(mut run) = crew
        .store()
        .open_runs()?
        .into_iter()
        .rfind(|run| is_its(run) && is_open(crew, run))
    else {
        return Ok(None);
    };
    // A supervisor whose window has just closed is still winding down.
    if run.state == RunState::Running
        && matches!(
            with_window(&run, |terminal, query| terminal.is_alive(query)),
            Ok(false)
        )
    {
        crew.link(&run).ends_within(liveness::SUPERVISOR_END_LIMIT);
        run = LockedRun::try_take(crew, &run)?.map_or(run, |locked| locked.run);
    }
    crew.link(&run).publish_or_warn();
    Ok(Some(run))
}

/// Where to look for a branch when there is no run: where the last one was, else in the ticket's repository, else
/// in whichever clone knows the branch.
fn supposed_run(
    crew: &Crew,
    id: &TicketId,
    ticket: Option<&Ticket>,
    last: Option<&Run>,
) -> Option<Run> {
    let config = &crew.config;
    let named = || repository::resolve(ticket?.details.as_ref()?, &config.repositories).ok();
    let knows_branch = |name: &&RepoName| crew.repo(name).knows_branch(&config.branch(id));
    let only = || {
        config
            .repositories
            .first()
            .filter(|_| config.repositories.len() == 1)
    };
    let supposed = || {
        let name = named().or_else(|| {
            config
                .repositories
                .iter()
                .find(knows_branch)
                .or_else(only)
                .cloned()
        })?;
        Some(Run::new(
            id.clone(),
            crew.sources.owner_of(id).name(),
            config.place(&name, id),
            TerminalKind::Tmux,
            chrono::Utc::now(),
        ))
    };
    last.cloned()
        .or_else(supposed)
        .filter(|run| Repo::exists_at(&run.place.clone))
}

fn forecast(
    crew: &Crew,
    id: &TicketId,
    ticket: Option<Result<Ticket>>,
    board: Option<Result<Board>>,
    run: Option<&Run>,
    options: DoctorOptions,
) -> Forecast {
    let flag = options.without_tracker.unwrap_or_default();
    let source = run
        .and_then(|run| crew.sources.get(&run.ticket.source).ok())
        .unwrap_or_else(|| crew.sources.owner_of(id));
    let exists = format!("Ticket exists {}", source.whereabouts());
    let both = |rows, first: Option<&'static str>, second, next_tick| Forecast {
        sections: [
            Section {
                title: "Resolution",
                rows,
                skipped: first,
            },
            Section::skipped("Eligibility", second),
        ],
        next_tick,
    };
    let unresolved = |row: Row, error: &Error| {
        both(
            vec![row.because(error)],
            None,
            "ticket unresolved",
            NextTick::Unresolvable(error.with_hints()),
        )
    };
    let ticket = match ticket {
        None => return both(Vec::new(), Some(flag), flag, NextTick::NotAsked),
        Some(Err(error)) => return unresolved(Row::failed(exists), &error),
        Some(Ok(ticket)) => ticket,
    };
    let exists = Row::ok(exists).detail(format!("\"{}\"", ticket.title));
    if run.is_some() {
        let archived = ticket
            .archived
            .then(|| Row::failed("Ticket is not archived").detail("it is archived or deleted"));
        let rows = [exists, Row::ok(format!("Status is {}", ticket.status.name))]
            .into_iter()
            .chain(archived)
            .collect();
        let is_closed = crew.config.sources.is_closed(&ticket.home, &ticket.status);
        return both(
            rows,
            Some(POST_DISPATCH),
            POST_DISPATCH,
            if is_closed {
                NextTick::CleanUp
            } else {
                NextTick::NotAsked
            },
        );
    }
    match board.map(|board| planned(crew, board?, ticket)) {
        None => both(vec![exists], Some(flag), flag, NextTick::NotAsked),
        Some(Err(error)) => unresolved(Row::failed("Board can be read"), &error),
        Some(Ok((checks, next_tick))) => {
            let rows = |section| {
                checks
                    .iter()
                    .filter(move |check| check.group == section)
                    .map(row)
            };
            let resolution = std::iter::once(exists)
                .chain(rows(CheckGroup::Resolution))
                .collect();
            Forecast {
                sections: [
                    Section::new("Resolution", resolution),
                    Section::new("Eligibility", rows(CheckGroup::Eligibility).collect()),
                ],
                next_tick,
            }
        }
    }
}

/// The ticket's entry in the plan that the next tick would make.
fn planned(crew: &Crew, mut board: Board, ticket: Ticket) -> Result<(Vec<Check>, NextTick)> {
    let key = ticket.key.clone();
    board.put(ticket);
    let facts = Observer::complete(Some(&key)).facts(crew, board, &mut UsageMeter::default())?;
    let entry = plan::plan(&facts)
        .entries
        .into_iter()
        .find(|entry| entry.ticket.key == key);
    Ok(entry.map_or((Vec::new(), NextTick::NotAsked), |entry| {
        let next_tick = match entry.decision {
            Decision::Start(_) => NextTick::Start,
            Decision::Skip(reason) => NextTick::Ineligible(reason),
            Decision::CleanUp(_) => NextTick::CleanUp,
            Decision::Undecided => NextTick::NotAsked,
        };
        (entry.checks, next_tick)
    }))
}

fn row(check: &Check) -> Row {
    let row = match check.outcome {
        CheckOutcome::Passed => Row::ok(&check.label),
        CheckOutcome::Failed(_) | CheckOutcome::Broken(_) => Row::failed(&check.label),
        CheckOutcome::Unknown(_) => Row::unknown(&check.label),
    };
    row.detail(check.detail.as_deref().unwrap_or_default())
}
