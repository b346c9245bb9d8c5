//! Records what slows dispatch down after failures: each ticket's failed starts, and each model's
//! last good launch.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use rusqlite::{Row, params};

use super::events::append;
use super::runs::delete;
use super::{Store, parse_column};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::name::{ModelName, TicketKey};
use crate::model::run::Run;
use crate::model::start_failure::StartFailure;
use crate::sys::secret;

impl Store {
    /// Gives up a run that never launched, which frees its slot. With a `failure`, its ticket backs
    /// off.
    pub fn withdraw(&self, run: &Run, failure: Option<&str>) -> Result<()> {
        const COUNT_FAILURE: &str = "INSERT INTO setbacks VALUES (?1, 1, ?2, ?3) \
            ON CONFLICT DO UPDATE SET failures = failures + 1, failed_at = ?2, reason = ?3";
        let event = Event::new(
            EventKind::ProvisioningFailed,
            failure.unwrap_or("it was cut short"),
        );

        self.write(|connection| {
            delete(connection, &run.id)?;
            if let Some((key, reason)) = run.ticket.key.as_ref().zip(failure) {
                connection.execute(
                    COUNT_FAILURE,
                    params![key.as_str(), event.at.to_rfc3339(), secret::redact(reason)],
                )?;
            }
            append(connection, run, &event)
        })
    }

    /// The failed starts of each ticket that has any on record.
    pub fn start_failures(&self) -> Result<HashMap<TicketKey, StartFailure>> {
        let start_failure = |row: &Row<'_>| {
            Ok((
                parse_column(row, 0)?,
                StartFailure {
                    failures: row.get(1)?,
                    failed_at: parse_column(row, 2)?,
                    reason: row.get(3)?,
                },
            ))
        };

        self.read(|connection| {
            connection
                .prepare("SELECT * FROM setbacks")?
                .query_map([], start_failure)?
                .collect()
        })
    }

    pub fn clear_start_failure(&self, key: &TicketKey) -> Result<()> {
        self.write(|connection| {
            connection
                .execute("DELETE FROM setbacks WHERE ticket_key = ?1", [key.as_str()])
                .map(drop)
        })
    }

    /// The time of each model's latest launch that did not fail.
    pub fn healthy_at(&self) -> Result<HashMap<ModelName, DateTime<Utc>>> {
        let model = |row: &Row<'_>| Ok((parse_column(row, 0)?, parse_column(row, 1)?));
        self.read(|connection| {
            connection
                .prepare("SELECT * FROM models")?
                .query_map([], model)?
                .collect()
        })
    }

    /// Notes that the run's launch did not fail.
    pub fn mark_healthy(&self, run: &Run) -> Result<()> {
        let Some((model, at)) = run.launch.model.as_ref().zip(run.agent.launched_at) else {
            return Ok(());
        };

        const UPSERT: &str = "INSERT INTO models VALUES (?1, ?2) \
            ON CONFLICT DO UPDATE SET healthy_at = max(healthy_at, ?2)";
        self.write(|connection| {
            connection
                .execute(UPSERT, [model.as_str(), &at.to_rfc3339()])
                .map(drop)
        })
    }
}
