//! Predicts what the next tick would do with a ticket, by running the dispatcher's own plan.

use crate::adapters::source::Source;
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::model::ticket::{Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::dispatch::observe::Observer;
use crate::output::report::{Row, Section};
use crate::rules::facts::Board;
use crate::rules::gates::{Check, CheckGroup, CheckOutcome};
use crate::rules::plan::{self, Decision};
use crate::rules::verdict::NextTick;

const POST_DISPATCH: &str = "post-dispatch — pre-dispatch checks are irrelevant";

/// The first two sections of a ticket's report, and what the next tick would do.
pub struct Forecast {
    pub resolution: Section,
    pub eligibility: Section,
    pub next_tick: NextTick,
}

impl Forecast {
    /// Returns a forecast whose checks were left out, for the reason `why`.
    fn skipped(rows: Vec<Row>, why: &'static str, next_tick: NextTick) -> Self {
        Self {
            resolution: Section {
                title: "Resolution",
                rows,
                skipped: Some(why),
            },
            eligibility: Section::skipped("Eligibility", why),
            next_tick,
        }
    }

    /// Returns the forecast for when the ticket or the board could not be read.
    fn unresolved(label: &str, error: &Error) -> Self {
        Self {
            resolution: Section::new("Resolution", vec![Row::failed(label).because(error)]),
            eligibility: Section::skipped("Eligibility", "ticket unresolved"),
            next_tick: NextTick::Unresolvable(error.to_line()),
        }
    }

    /// Returns the forecast for a ticket that has a run, and so is past the gates.
    fn dispatched(crew: &Crew, ticket: &Ticket, exists: Row) -> Self {
        let mut rows = vec![exists, Row::ok(format!("Status is {}", ticket.status.name))];
        if ticket.archived {
            rows.push(Row::failed("Ticket is not archived").detail("it is archived or deleted"));
        }

        let next_tick = if crew.config.sources.is_closed(&ticket.home, &ticket.status) {
            NextTick::CleanUp
        } else {
            NextTick::NotAsked
        };
        Self::skipped(rows, POST_DISPATCH, next_tick)
    }

    fn from_checks(exists: Row, checks: &[Check], next_tick: NextTick) -> Self {
        let mut resolution = vec![exists];
        let mut eligibility = Vec::new();
        for check in checks {
            match check.group {
                CheckGroup::Resolution => resolution.push(check_row(check)),
                CheckGroup::Eligibility => eligibility.push(check_row(check)),
            }
        }

        Self {
            resolution: Section::new("Resolution", resolution),
            eligibility: Section::new("Eligibility", eligibility),
            next_tick,
        }
    }
}

/// Makes the forecast. `ticket` and `board` are `None` if they were not read, and `flag` is then
/// quoted as the reason for leaving checks out.
pub fn forecast(
    crew: &Crew,
    id: &TicketId,
    ticket: Option<Result<Ticket>>,
    board: Option<Result<Board>>,
    run: Option<&Run>,
    flag: &'static str,
) -> Forecast {
    let found = ticket.as_ref().and_then(|ticket| ticket.as_ref().ok());
    let known = found
        .map(|ticket| &ticket.home.source)
        .or(run.map(|run| &run.ticket.source));
    let source = known
        .and_then(|name| crew.sources.get(name).ok())
        .or_else(|| crew.sources.likely_owner(id));
    let label = format!(
        "Ticket exists {}",
        source.map_or("in a source".into(), Source::location_phrase)
    );
    let ticket = match ticket {
        None => return Forecast::skipped(Vec::new(), flag, NextTick::NotAsked),
        Some(Err(error)) => return Forecast::unresolved(&label, &error),
        Some(Ok(ticket)) => ticket,
    };

    let exists = Row::ok(label).detail(format!("\"{}\"", ticket.title));
    if run.is_some() {
        return Forecast::dispatched(crew, &ticket, exists);
    }
    let Some(board) = board else {
        return Forecast::skipped(vec![exists], flag, NextTick::NotAsked);
    };

    match board.and_then(|board| plan_ticket(crew, board, ticket)) {
        Ok((checks, next_tick)) => Forecast::from_checks(exists, &checks, next_tick),
        Err(error) => Forecast::unresolved("Board can be read", &error),
    }
}

/// Returns the ticket's checks and decision in the plan that the next tick would make.
fn plan_ticket(
    crew: &Crew,
    mut board: Board,
    mut ticket: Ticket,
) -> Result<(Vec<Check>, NextTick)> {
    let key = ticket.key.clone();
    let source = crew.sources.get(&ticket.home.source)?;
    if board.tickets.iter().all(|listed| listed.key != key) {
        ticket.held_back = ticket.held_back.or_else(|| source.unlisted_reason());
    }
    board.put(ticket);
    let facts = Observer::complete(Some(&key)).facts(crew, board, &mut UsageMeter::default())?;

    if let Some(error) = facts
        .board
        .unread(&source.name())
        .and_then(|unread| unread.error.clone())
    {
        return Err(error);
    }

    let entries = plan::plan(&facts).entries;
    let Some(entry) = entries.into_iter().find(|entry| entry.ticket.key == key) else {
        return Ok((Vec::new(), NextTick::NotAsked));
    };
    let next_tick = match entry.decision {
        Decision::Start(_) => NextTick::Start,
        Decision::Skip(reason) => NextTick::Ineligible(reason),
        Decision::CleanUp => NextTick::CleanUp,
        Decision::Undecided => NextTick::NotAsked,
    };
    Ok((entry.checks, next_tick))
}

fn check_row(check: &Check) -> Row {
    let row = match check.outcome {
        CheckOutcome::Passed => Row::ok(&check.label),
        CheckOutcome::Failed(_) | CheckOutcome::NotYet(_) | CheckOutcome::Broken(_) => {
            Row::failed(&check.label)
        }
        CheckOutcome::Unknown(_) => Row::unknown(&check.label),
    };
    row.detail(check.detail.as_deref().unwrap_or_default())
}
