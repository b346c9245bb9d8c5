//! Stores each run's history.

use chrono::{DateTime, Utc};
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::{Store, parse_column};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::output::text;
use crate::sys::secret;

const LONGEST_DETAIL: usize = 2000;

impl Store {
    /// Returns a number that rises with every event.
    pub fn revision(&self) -> Result<i64> {
        self.read(|connection| {
            connection.query_row("SELECT coalesce(max(id), 0) FROM events", [], |row| {
                row.get(0)
            })
        })
    }

    /// Adds an event and changes nothing.
    pub fn note(&self, run: &Run, event: &Event) -> Result<()> {
        self.write(|connection| append(connection, run, event))
    }

    pub fn last_event_at(&self, id: &RunId) -> Result<Option<DateTime<Utc>>> {
        const QUERY: &str = "SELECT at FROM events WHERE run = ?1 ORDER BY id DESC LIMIT 1";
        self.read(|connection| {
            connection
                .query_row(QUERY, [id.as_str()], |row| parse_column(row, 0))
                .optional()
        })
    }

    /// A run's events, oldest first.
    pub fn events(&self, id: &RunId) -> Result<Vec<Event>> {
        const QUERY: &str =
            "SELECT at, kind, detail, later_kind FROM events WHERE run = ?1 ORDER BY id";
        self.read(|connection| {
            let event = |row: &Row<'_>| {
                Ok(Event {
                    at: parse_column(row, 0)?,
                    kind: parse_column(row, 3).or_else(|_| parse_column(row, 1))?,
                    detail: row.get(2)?,
                })
            };
            connection
                .prepare(QUERY)?
                .query_map([id.as_str()], event)?
                .collect()
        })
    }
}

/// Adds an event to a run's history, with its detail made one line of limited length and free of
/// secrets.
pub(super) fn append(connection: &Connection, run: &Run, event: &Event) -> rusqlite::Result<()> {
    const INSERT: &str = "INSERT INTO events (run, ticket, at, kind, later_kind, detail) \
        VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
    let (kind, later_kind) = if event.kind.is_in_format_1() {
        (event.kind, None)
    } else {
        (EventKind::Step, Some(event.kind.to_string()))
    };

    let detail = secret::safe_line(&event.detail);
    let values = params![
        run.id.as_str(),
        run.ticket.id.as_str(),
        event.at.to_rfc3339(),
        kind.to_string(),
        later_kind,
        text::shorten(&detail, LONGEST_DETAIL)
    ];
    connection.execute(INSERT, values).map(drop)
}
