//! Reads the board: each source by itself, so that one which fails takes only its own tickets away.

use std::collections::HashSet;

use super::board_snapshot;
use crate::adapters::source::Source;
use crate::error::{Kind, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::run::{Run, TicketRef};
use crate::model::ticket::{StandardStatus, Ticket};
use crate::ops::crew::Crew;
use crate::ops::runs::{reconcile, standing};
use crate::output::log;
use crate::rules::facts::Board;
use crate::sys::wait;

/// What one source has said.
#[derive(Clone)]
pub(super) struct SourceReading {
    pub source: SourceName,
    /// The store's revision just before the source was asked.
    revision: i64,
    pub tickets: Result<SourceTickets>,
}

#[derive(Clone, Default)]
pub(super) struct SourceTickets {
    read: Vec<Ticket>,
    /// Those with a run that could not be read, though the rest could.
    unread: Vec<TicketKey>,
}

/// Reads the open tickets and those that have a run, waiting for every source.
pub fn read(crew: &Crew) -> Result<Board> {
    let question = BoardQuestion::now(crew)?;
    let readings = wait::each(crew.sources.all(), |source| question.ask(crew, source));
    assemble(crew, &question, readings)
}

/// The store as it was before the sources were asked.
pub(super) struct BoardQuestion {
    revision: i64,
    runs: Vec<Run>,
}

impl BoardQuestion {
    pub fn now(crew: &Crew) -> Result<Self> {
        Ok(Self {
            revision: crew.store().revision()?,
            runs: crew.store().open_runs()?,
        })
    }

    pub fn ask(&self, crew: &Crew, source: &dyn Source) -> SourceReading {
        SourceReading {
            source: source.name(),
            revision: self.revision,
            tickets: self.tickets(crew, source),
        }
    }

    fn tickets(&self, crew: &Crew, source: &dyn Source) -> Result<SourceTickets> {
        let keys: HashSet<_> = self
            .runs
            .iter()
            .filter_map(|run| run.ticket.key.as_ref())
            .collect();
        let is_adopted = |ticket: &Ticket| {
            self.runs.iter().any(|run| {
                (run.ticket.key.is_none() && run.is_for(ticket)) || has_new_key(crew, run, ticket)
            })
        };
        let mut listed = source.open_tickets()?;
        listed.retain(|ticket| {
            match crew
                .config
                .sources
                .standard_status(&ticket.home, &ticket.status)
            {
                // A list that lags would show a ticket which crew has started as waiting again.
                Some(StandardStatus::Todo) => {
                    !(source.has_lagging_list() && keys.contains(&ticket.key))
                }
                Some(StandardStatus::InProgress) => true,
                _ => keys.contains(&ticket.key) || is_adopted(ticket),
            }
        });

        let name = source.name();
        let is_unlisted = |run: &&Run| !listed.iter().any(|ticket| run.is_for(ticket));
        let unlisted: Vec<&Run> = self.runs.iter().filter(is_unlisted).collect();
        let own = unlisted.iter().filter(|run| run.ticket.source == name);
        let mut tickets = by_key(
            source,
            &own.filter_map(|run| run.ticket.key.clone())
                .collect::<Vec<_>>(),
        )?;
        for run in unlisted
            .iter()
            .filter(|run| run.ticket.key.is_none() && source.could_have(&run.ticket.id))
        {
            tickets.read.extend(of_adopted_run(crew, source, run)?);
        }

        for ticket in &mut tickets.read {
            ticket.held_back = ticket.held_back.take().or_else(|| source.unlisted_reason());
        }
        tickets.read.append(&mut listed);
        Ok(tickets)
    }
}

fn by_key(source: &dyn Source, keys: &[TicketKey]) -> Result<SourceTickets> {
    let mut tickets = SourceTickets::default();
    if keys.is_empty() {
        return Ok(tickets);
    }

    match source.summaries(keys) {
        Ok(read) => tickets.read = read,
        // The source has just listed its tickets, so the fault is likely that of one of these.
        Err(error) if source.is_local() || error.kind() == Kind::Failure => {
            for key in keys {
                match source.summaries(std::slice::from_ref(key)) {
                    Ok(read) => tickets.read.extend(read),
                    Err(error) => {
                        log::warn_once(
                            key.as_str(),
                            &format!("a run goes on as its ticket last was: {}", error.to_line()),
                        );
                        tickets.unread.push(key.clone());
                    }
                }
            }
        }
        Err(error) => return Err(error),
    }
    Ok(tickets)
}

/// Looks for the ticket of a run whose source is only a guess so far.
fn of_adopted_run(crew: &Crew, source: &dyn Source, run: &Run) -> Result<Option<Ticket>> {
    let is_guessed_source = run.ticket.source == source.name();
    match source.find(&run.ticket.id) {
        Ok(ticket) if is_guessed_source => {
            reconcile::update_ticket_names(&crew.machine, run, &ticket).map(|_| Some(ticket))
        }
        Ok(ticket) => Ok(Some(ticket)),
        Err(error) if error.kind() == Kind::NotFound || source.is_local() || !is_guessed_source => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// Whether `ticket` is the run's, though its source has been renamed or moved since.
fn has_new_key(crew: &Crew, run: &Run, ticket: &Ticket) -> bool {
    let source = &run.ticket.source;
    *run.own_id() == ticket.own_id
        && run.ticket.title == ticket.title
        && run
            .ticket
            .key
            .as_ref()
            .is_some_and(|key| *key != ticket.key)
        && (*source == ticket.home.source || crew.sources.get(source).is_err())
        && !standing::is_of_another_config(crew, run)
}

/// Gives such runs their tickets' keys, and says once of any other that it has lost its source.
fn follow_new_keys(crew: &Crew, runs: &[Run], board: &Board) -> Result<()> {
    for run in runs.iter().filter(|run| board.ticket_of(run).is_none()) {
        let has_no_run = |ticket: &&Ticket| runs.iter().all(|other| !other.is_for(ticket));
        let mut candidates = board.tickets.iter().filter(|it| has_new_key(crew, run, it));
        if let Some(ticket) = candidates.find(has_no_run) {
            let ticket = Ticket {
                id: run.ticket.id.clone(),
                ..ticket.clone()
            };
            reconcile::update_ticket_names(&crew.machine, run, &ticket)?;
        } else if crew.sources.get(&run.ticket.source).is_err()
            && !standing::is_of_another_config(crew, run)
        {
            let TicketRef { id, source, .. } = &run.ticket;
            let advice = format!("bring it back, or run `crew cleanup {}`", id.lower());
            let warning =
                format!("{id} is of the source {source}, which the config has lost; {advice}");
            log::warn_once(&format!("source of {}", run.id), &warning);
        }
    }
    Ok(())
}

/// Puts the sources' readings together. A source that has none is still being read.
pub(super) fn assemble(
    crew: &Crew,
    question: &BoardQuestion,
    mut readings: Vec<SourceReading>,
) -> Result<Board> {
    let mut board = Board {
        revision: question.revision,
        is_read: true,
        ..Board::default()
    };
    for source in crew.sources.all().map(Source::name) {
        let reading = readings
            .extract_if(.., |reading| reading.source == source)
            .next();
        match reading.map(|reading| (reading.revision, reading.tickets)) {
            Some((revision, Ok(tickets))) => {
                board.revision = board.revision.min(revision);
                board.tickets.extend(tickets.read);
                board.unread_tickets.extend(tickets.unread);
            }
            Some((_, Err(error))) if error.kind() == Kind::Cancelled => return Err(error),
            unread => board.leave_out(board_snapshot::unread_source(
                crew,
                source,
                unread.and_then(|(_, tickets)| tickets.err()),
            )),
        }
    }

    // Two sources may watch one tracker, and then the first has any ticket that both find.
    let mut keys = HashSet::new();
    board
        .tickets
        .retain(|ticket| keys.insert(ticket.key.clone()));
    follow_new_keys(crew, &question.runs, &board)?;
    crew.assign_ids(&mut board.tickets)?;

    for run in &question.runs {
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
