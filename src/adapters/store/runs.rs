//! Stores runs. Every change to a run is one transaction, with the event that tells of it.

use chrono::{DateTime, Utc};
use rusqlite::{Connection, OptionalExtension, Params, Row, params};
use serde::Serialize;

use super::events::append;
use super::{Store, parse_column, unreadable};
use crate::error::{Error, Kind, Result};
use crate::model::event::Event;
use crate::model::name::RunId;
use crate::model::run::{Run, TicketRef};
use crate::model::ticket::TicketId;

impl Store {
    /// The runs that are not cleaned, oldest first.
    pub fn open_runs(&self) -> Result<Vec<Run>> {
        self.runs_since(i64::MAX)
    }

    /// The open runs, and any whose ticket crew has moved since `revision`.
    pub fn runs_since(&self, revision: i64) -> Result<Vec<Run>> {
        self.read(|connection| select_since(connection, revision))
    }

    /// Every run of a ticket, oldest first. The id may start with the name of its source.
    pub fn runs_of(&self, ticket: &TicketId) -> Result<Vec<Run>> {
        let named = |id: &str| {
            self.read(|connection| select(connection, "ticket = ?1 OR named_after = ?1", [id]))
        };
        let id = ticket.as_str();
        for start in std::iter::once(0).chain(id.match_indices('-').map(|(at, _)| at + 1)) {
            let mut runs = named(&id[start..])?;
            runs.retain(|run| run.answers_to(ticket));
            if !runs.is_empty() {
                return Ok(runs);
            }
        }
        Ok(Vec::new())
    }

    /// The tickets of the runs that have or had one of these ids, oldest first.
    pub fn tickets_named(&self, ids: &[TicketId]) -> Result<Vec<TicketRef>> {
        const QUERY: &str = "WITH ids AS (SELECT value FROM json_each(?1)) \
            SELECT record FROM runs WHERE ticket IN ids OR named_after IN ids ORDER BY rowid";
        let parse =
            |row: &Row<'_>| serde_json::from_str(&row.get::<_, String>(0)?).map_err(unreadable);
        self.read(|connection| {
            connection
                .prepare(QUERY)?
                .query_map([to_json(&ids)?], parse)?
                .collect()
        })
    }

    /// The highest number that a ticket of this team has had in any run.
    pub fn highest_number(&self, team: &str) -> Result<u64> {
        const QUERY: &str = "SELECT \
             coalesce(max(CAST(substr(ticket, length(?1) + 2) AS INTEGER)), 0) \
             FROM runs WHERE ticket GLOB ?1 || '-[0-9]*'";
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

            save_oversight(connection, run)?;
            append(connection, run, event)?;
            Ok(true)
        })
    }

    /// Changes a run as it is at that instant. Nothing is written unless `edit` returns an event.
    pub fn change(&self, id: &RunId, edit: impl FnOnce(&mut Run) -> Option<Event>) -> Result<Run> {
        self.edit(id, |run, _| Ok(edit(run).map(|event| vec![event])))
    }

    /// Changes a run in a way that is not worth an event.
    pub fn change_quietly(&self, id: &RunId, edit: impl FnOnce(&mut Run)) -> Result<Run> {
        self.edit(id, |run, _| {
            edit(run);
            Ok(Some(Vec::new()))
        })
    }

    /// Like [`Self::change`], with the other open runs as they are at that same instant.
    pub fn change_among(
        &self,
        id: &RunId,
        edit: impl FnOnce(&mut Run, &[Run]) -> Option<Event>,
    ) -> Result<Run> {
        self.edit(id, |run, connection| {
            let others = select(connection, "is_open = 1 AND id <> ?1", [id.as_str()])?;
            Ok(edit(run, &others).map(|event| vec![event]))
        })
    }

    /// Writes what `edit` makes of the run, with the events that it returns, unless it returns
    /// `None`.
    pub(super) fn edit(
        &self,
        id: &RunId,
        edit: impl FnOnce(&mut Run, &Connection) -> rusqlite::Result<Option<Vec<Event>>>,
    ) -> Result<Run> {
        let changed = self.write(|connection| {
            let Some(before) = select_one(connection, id)? else {
                return Ok(None);
            };
            let mut run = before.clone();
            let Some(events) = edit(&mut run, connection)? else {
                return Ok(Some(before));
            };

            if run != before {
                update(connection, &run)?;
            }
            for event in &events {
                append(connection, &run, event)?;
            }
            Ok(Some(run))
        })?;
        changed.ok_or_else(|| missing(id))
    }

    /// The runs that were cleaned up after `time`, oldest first, each with the time of its cleanup.
    pub fn cleaned_since(&self, time: DateTime<Utc>) -> Result<Vec<(Run, DateTime<Utc>)>> {
        const QUERY: &str = "SELECT runs.record, oversight.record, at FROM events \
            JOIN runs ON runs.id = events.run LEFT JOIN oversight ON oversight.run = runs.id \
            WHERE kind = 'cleaned' AND at > ?1 ORDER BY at";
        self.read(|connection| {
            connection
                .prepare(QUERY)?
                .query_map([time.to_rfc3339()], |row| {
                    Ok((parse_run(row)?, parse_column(row, 2)?))
                })?
                .collect()
        })
    }

    /// When the newest of all runs' first pull requests was seen.
    pub fn last_pull_seen_at(&self) -> Result<Option<DateTime<Utc>>> {
        const QUERY: &str = "SELECT record ->> 'pullSeenAt' AS at FROM oversight \
            WHERE at IS NOT NULL ORDER BY at DESC LIMIT 1";
        self.read(|connection| {
            connection
                .query_row(QUERY, [], |row| parse_column(row, 0))
                .optional()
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
    let wanted = "runs.rowid IN (SELECT rowid FROM runs WHERE is_open = 1 \
        UNION SELECT rowid FROM runs WHERE moved_at > ?1)";
    select(connection, wanted, [revision])
}

fn select_one(connection: &Connection, id: &RunId) -> rusqlite::Result<Option<Run>> {
    Ok(select(connection, "id = ?1", [id.as_str()])?.pop())
}

fn select(
    connection: &Connection,
    condition: &str,
    values: impl Params,
) -> rusqlite::Result<Vec<Run>> {
    let query = format!(
        "SELECT runs.record, oversight.record FROM runs LEFT JOIN oversight ON run = id \
         WHERE {condition} ORDER BY runs.rowid"
    );
    connection
        .prepare(&query)?
        .query_map(values, parse_run)?
        .collect()
}

/// Reads a row that starts with a run's record and its oversight, if it has any yet.
fn parse_run(row: &Row<'_>) -> rusqlite::Result<Run> {
    let mut run: Run = serde_json::from_str(&row.get::<_, String>(0)?).map_err(unreadable)?;
    if let Some(oversight) = row.get::<_, Option<String>>(1)? {
        run.oversight = serde_json::from_str(&oversight).map_err(unreadable)?;
    }
    Ok(run)
}

fn update(connection: &Connection, run: &Run) -> rusqlite::Result<()> {
    connection.execute(
        "UPDATE runs SET record = ?2 WHERE id = ?1",
        params![run.id.as_str(), to_json(run)?],
    )?;
    save_oversight(connection, run)
}

fn save_oversight(connection: &Connection, run: &Run) -> rusqlite::Result<()> {
    connection.execute(
        "INSERT OR REPLACE INTO oversight VALUES (?1, ?2)",
        params![run.id.as_str(), to_json(&run.oversight)?],
    )?;
    Ok(())
}

pub(super) fn delete(connection: &Connection, id: &RunId) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM runs WHERE id = ?1", [id.as_str()])?;
    connection.execute("DELETE FROM oversight WHERE run = ?1", [id.as_str()])?;
    Ok(())
}

fn to_json(value: &impl Serialize) -> rusqlite::Result<String> {
    serde_json::to_string(value)
        .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}
