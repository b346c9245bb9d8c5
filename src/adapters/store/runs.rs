//! Stores runs with their events. Every change to a run is one transaction that also adds an event.

use chrono::{DateTime, Utc};
use rusqlite::types::Type;
use rusqlite::{Connection, OptionalExtension, Params, Row, params};
use serde::de::DeserializeOwned;

use super::Store;
use crate::error::{Error, Kind, Result};
use crate::model::event::Event;
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::model::ticket::TicketId;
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

    /// The runs that are not cleaned, oldest first.
    pub fn open_runs(&self) -> Result<Vec<Run>> {
        self.runs_since(i64::MAX)
    }

    /// The open runs, and any whose ticket crew has moved since `revision`.
    pub fn runs_since(&self, revision: i64) -> Result<Vec<Run>> {
        self.read(|connection| select_since(connection, revision))
    }

    /// Every run of a ticket, oldest first.
    pub fn runs_of(&self, ticket: &TicketId) -> Result<Vec<Run>> {
        self.read(|connection| {
            select(
                connection,
                "ticket = ?1 OR named_after = ?1",
                [ticket.as_str()],
            )
        })
    }

    /// The highest number that a ticket of this team has had in any run.
    pub fn highest_number(&self, team: &str) -> Result<u64> {
        const QUERY: &str = "SELECT \
             coalesce(max(CAST(substr(ticket, length(?1) + 2) AS INTEGER)), 0) \
             FROM runs WHERE ticket GLOB ?1 || '-*'";
        self.read(|connection| {
            connection
                .query_row(QUERY, [team], |row| row.get(0))
                .map(i64::unsigned_abs)
        })
    }

    pub fn run(&self, id: &RunId) -> Result<Run> {
        self.read(|connection| select_one(connection, id))?
            .ok_or_else(|| missing(id))
    }

    /// Records a new run if `admit` agrees, and returns whether it was recorded. `admit` is shown
    /// the runs as [`Self::runs_since`] has them at that instant. A run whose id or worktree is
    /// taken is not recorded.
    pub fn add(
        &self,
        run: &Run,
        event: &Event,
        revision: i64,
        admit: impl FnOnce(&[Run]) -> bool,
    ) -> Result<bool> {
        self.write(|connection| {
            if !admit(&select_since(connection, revision)?) {
                return Ok(false);
            }

            let inserted = connection.execute(
                "INSERT OR IGNORE INTO runs VALUES (?1, ?2)",
                params![run.id.as_str(), to_json(run)?],
            )?;
            if inserted != 1 {
                return Ok(false);
            }

            append(connection, run, event)?;
            Ok(true)
        })
    }

    /// Changes a run as it is at that instant. Nothing is written unless `edit` returns an event.
    pub fn change(&self, id: &RunId, edit: impl FnOnce(&mut Run) -> Option<Event>) -> Result<Run> {
        self.edit(id, |run, _| Ok(edit(run)))
    }

    /// Like [`Self::change`], with the other open runs as they are at that same instant.
    pub fn change_among(
        &self,
        id: &RunId,
        edit: impl FnOnce(&mut Run, &[Run]) -> Option<Event>,
    ) -> Result<Run> {
        self.edit(id, |run, connection| {
            let others = select(connection, "is_open = 1 AND id <> ?1", [id.as_str()])?;
            Ok(edit(run, &others))
        })
    }

    fn edit(
        &self,
        id: &RunId,
        edit: impl FnOnce(&mut Run, &Connection) -> rusqlite::Result<Option<Event>>,
    ) -> Result<Run> {
        let changed = self.write(|connection| {
            let Some(before) = select_one(connection, id)? else {
                return Ok(None);
            };
            let mut run = before.clone();
            let Some(event) = edit(&mut run, connection)? else {
                return Ok(Some(before));
            };

            connection.execute(
                "UPDATE runs SET record = ?2 WHERE id = ?1",
                params![id.as_str(), to_json(&run)?],
            )?;
            append(connection, &run, &event)?;
            Ok(Some(run))
        })?;
        changed.ok_or_else(|| missing(id))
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

    /// The runs that were cleaned up after `time`, oldest first, each with the time of its cleanup.
    pub fn cleaned_since(&self, time: DateTime<Utc>) -> Result<Vec<(Run, DateTime<Utc>)>> {
        const QUERY: &str = "SELECT record, at FROM events JOIN runs ON runs.id = run \
            WHERE kind = 'cleaned' AND at > ?1 ORDER BY at";
        self.read(|connection| {
            connection
                .prepare(QUERY)?
                .query_map([time.to_rfc3339()], |row| {
                    Ok((parse_run(row)?, parse_column(row, 1)?))
                })?
                .collect()
        })
    }

    /// A run's events, oldest first.
    pub fn events(&self, id: &RunId) -> Result<Vec<Event>> {
        self.read(|connection| {
            let event = |row: &Row<'_>| {
                Ok(Event {
                    at: parse_column(row, 0)?,
                    kind: parse_column(row, 1)?,
                    detail: row.get(2)?,
                })
            };
            connection
                .prepare("SELECT at, kind, detail FROM events WHERE run = ?1 ORDER BY id")?
                .query_map([id.as_str()], event)?
                .collect()
        })
    }
}

fn missing(id: &RunId) -> Error {
    Error::of(
        Kind::NotFound,
        format!("the run {id} is no longer recorded"),
    )
}

fn select_since(connection: &Connection, revision: i64) -> rusqlite::Result<Vec<Run>> {
    let wanted = "rowid IN (SELECT rowid FROM runs WHERE is_open = 1 \
        UNION SELECT rowid FROM runs WHERE moved_at > ?1)";
    select(connection, wanted, [revision])
}

fn select_one(connection: &Connection, id: &RunId) -> rusqlite::Result<Option<Run>> {
    connection
        .query_row(
            "SELECT record FROM runs WHERE id = ?1",
            [id.as_str()],
            parse_run,
        )
        .optional()
}

fn select(
    connection: &Connection,
    condition: &str,
    values: impl Params,
) -> rusqlite::Result<Vec<Run>> {
    connection
        .prepare(&format!(
            "SELECT record FROM runs WHERE {condition} ORDER BY rowid"
        ))?
        .query_map(values, parse_run)?
        .collect()
}

fn parse_run(row: &Row<'_>) -> rusqlite::Result<Run> {
    serde_json::from_str(&row.get::<_, String>(0)?).map_err(unreadable)
}

/// Reads a text column as the type that is written as that text in JSON.
pub(super) fn parse_column<T: DeserializeOwned>(
    row: &Row<'_>,
    column: usize,
) -> rusqlite::Result<T> {
    serde_json::from_value(row.get::<_, String>(column)?.into()).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> rusqlite::Error {
    rusqlite::Error::FromSqlConversionFailure(0, Type::Text, error.into())
}

fn to_json(run: &Run) -> rusqlite::Result<String> {
    serde_json::to_string(run)
        .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

/// Adds an event to a run's history, with its detail made one line of limited length and free of
/// secrets.
pub(super) fn append(connection: &Connection, run: &Run, event: &Event) -> rusqlite::Result<()> {
    let detail = secret::safe_line(&event.detail);
    let values = params![
        run.id.as_str(),
        run.ticket.id.as_str(),
        event.at.to_rfc3339(),
        event.kind.to_string(),
        text::shorten(&detail, LONGEST_DETAIL)
    ];
    connection
        .execute(
            "INSERT INTO events (run, ticket, at, kind, detail) VALUES (?1, ?2, ?3, ?4, ?5)",
            values,
        )
        .map(drop)
}
