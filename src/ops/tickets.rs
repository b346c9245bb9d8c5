//! Lists, finds and creates tickets for a person, whichever source has them.

use serde::Serialize;

use crate::adapters::source::{Source, TicketDraft};
use crate::error::{Error, Kind, Result};
use crate::model::name::SourceName;
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Blocker, Home, StandardStatus, Status, Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::ops::dispatch::by_name::{self, TicketRequest};
use crate::output::text;
use crate::rules::{repository, routing};

/// A ticket with the fields that groundcrew prints of a task.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TicketView {
    /// `<source>:<id>`
    pub id: String,
    /// What crew's other commands call it.
    pub ticket: TicketId,
    pub source: SourceName,
    pub title: String,
    pub description: String,
    pub status: &'static str,
    pub native_status: String,
    pub repository: Option<String>,
    pub agent: Option<String>,
    pub priority: Option<u8>,
    pub blockers: Vec<BlockerView>,
    pub url: Option<String>,
    pub updated_at: chrono::DateTime<chrono::Utc>,
}

#[derive(Serialize)]
pub struct BlockerView {
    pub id: String,
    pub status: &'static str,
}

impl TicketView {
    pub fn of(crew: &Crew, ticket: Ticket) -> Self {
        let word = |home: &Home, status: &Status| {
            crew.config
                .sources
                .standard_status(home, status)
                .map_or("other", StandardStatus::word)
        };
        let blocker = |it: &Blocker| BlockerView {
            id: format!("{}:{}", it.home.source, it.id.lower()),
            status: word(&it.home, &it.status),
        };
        let details = ticket.details.unwrap_or_default();
        let resolved = repository::resolve(&details, &crew.config.repositories).ok();

        Self {
            id: format!("{}:{}", ticket.home.source, ticket.own_id.lower()),
            ticket: ticket.id,
            title: text::line(&ticket.title),
            description: text::plain(&details.description),
            status: word(&ticket.home, &ticket.status),
            native_status: text::line(&ticket.status.name),
            repository: resolved
                .map(|name| name.to_string())
                .or(details.repository.as_deref().map(text::line)),
            agent: routing::requested(&ticket.labels, &crew.config.models).map(text::line),
            priority: ticket.priority,
            blockers: ticket.blockers.iter().map(blocker).collect(),
            url: details.url.as_deref().map(text::line),
            updated_at: ticket.updated_at,
            source: ticket.home.source,
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.blockers
            .iter()
            .any(|blocker| blocker.status != StandardStatus::Done.word())
    }
}

/// The source whose name a person has typed.
fn source_named<'a>(crew: &'a Crew, name: &str) -> Result<&'a dyn Source> {
    crew.sources.get(&SourceName::new(name.to_lowercase()))
}

/// The source of this name, or with none, every source.
pub fn sources<'a>(crew: &'a Crew, name: Option<&str>) -> Result<Vec<&'a dyn Source>> {
    match name {
        Some(name) => Ok(vec![source_named(crew, name)?]),
        None => Ok(crew.sources.all().collect()),
    }
}

/// Lists what the sources list, and the tickets that have a run. Each source that fails gives an
/// error.
pub fn list(crew: &Crew, source: Option<&str>) -> Result<(Vec<TicketView>, Vec<Error>)> {
    let runs = crew.store().open_runs()?;
    let mut tickets = Vec::new();
    let mut failures = Vec::new();
    for source in sources(crew, source)? {
        match with_details(source, &runs) {
            Ok(read) => tickets.extend(read),
            Err(error) => failures.push(error),
        }
    }

    crew.assign_ids(&mut tickets)?;
    Ok((
        tickets
            .into_iter()
            .map(|ticket| TicketView::of(crew, ticket))
            .collect(),
        failures,
    ))
}

fn with_details(source: &dyn Source, runs: &[Run]) -> Result<Vec<Ticket>> {
    let mut tickets = source.open_tickets()?;
    let mut keys: Vec<_> = tickets
        .extract_if(.., |ticket| ticket.details.is_none())
        .map(|ticket| ticket.key)
        .collect();
    let of_runs = runs
        .iter()
        .filter(|run| run.ticket.source == source.name())
        .filter_map(|run| run.ticket.key.clone());
    keys.extend(of_runs.filter(|key| tickets.iter().all(|ticket| ticket.key != *key)));
    keys.sort();
    keys.dedup();

    if !keys.is_empty() {
        tickets.extend(source.details(&keys)?);
    }
    Ok(tickets)
}

/// Reads one ticket, from `source` if that is given.
pub fn find(crew: &Crew, id: &TicketId, source: Option<&str>) -> Result<Ticket> {
    let Some(name) = source else {
        return crew.find_ticket(id);
    };
    let source = source_named(crew, name)?;
    let found = source
        .find(id)
        .or_else(|error| match id.without_source(&source.name()) {
            Some(own) if error.kind() == Kind::NotFound => source.find(&own),
            _ => Err(error),
        });
    crew.with_id(found?)
}

/// Like [`find`], for a ticket that is to be changed, and so must not be guessed.
pub fn find_beyond_doubt(crew: &Crew, id: &TicketId) -> Result<Ticket> {
    let runs = crew.store().runs_of(id)?;
    let has_open_run = runs.iter().any(|run| run.state != RunState::Cleaned);
    if !has_open_run && crew.sources.candidates(id).len() > 1 {
        crew.sources.require_one_with(id)?;
    }
    crew.find_ticket(id)
}

/// Creates a ticket, and returns its id in the form that names its source.
pub fn create(crew: &Crew, source: &str, draft: &TicketDraft) -> Result<String> {
    let source = source_named(crew, source)?;
    let id = if source.name() == crew.sources.local().name() {
        draft.check_flags(&source.name(), &[])?;
        let request = TicketRequest {
            text: &format!(
                "{}\n\n{}",
                draft.title,
                draft.description.as_deref().unwrap_or_default()
            ),
            repository: draft.repository.as_ref().map(|name| name.as_str()),
            model: Some(draft.model.as_str()),
        };
        by_name::write_ticket(crew, &request)?.0
    } else {
        source.create(draft)?
    };
    Ok(format!("{}:{}", source.name(), id.lower()))
}
