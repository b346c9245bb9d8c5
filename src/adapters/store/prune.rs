//! Forgets the runs that were cleaned up long ago, with their history.

use chrono::{DateTime, Utc};

use super::runs::delete;
use super::spend::minute;
use super::{Store, parse_column};
use crate::error::Result;
use crate::model::name::RunId;

impl Store {
    /// The runs that were cleaned up before `time`, and are not forgotten yet.
    pub fn cleaned_before(&self, time: DateTime<Utc>) -> Result<Vec<RunId>> {
        const QUERY: &str = "SELECT DISTINCT run FROM events JOIN runs ON runs.id = run \
            WHERE kind = 'cleaned' AND at < ?1 AND NOT is_open";
        self.read(|connection| {
            let mut query = connection.prepare(QUERY)?;
            query
                .query_map([time.to_rfc3339()], |row| parse_column(row, 0))?
                .collect()
        })
    }

    /// Forgets a cleaned run. Its record stays if its ticket has the highest number of its team,
    /// since a new local ticket must not get a number that an old branch or ref may carry.
    pub fn forget(&self, id: &RunId) -> Result<()> {
        const HAS_HIGHER: &str = "WITH numbered AS (SELECT id, rtrim(ticket, '0123456789') AS team, \
            CAST(substr(ticket, instr(ticket, '-') + 1) AS INTEGER) AS number FROM runs) \
            SELECT EXISTS (SELECT 1 FROM numbered AS this JOIN numbered AS other USING (team) \
            WHERE this.id = ?1 AND other.id <> ?1 AND other.number >= this.number)";
        // The newest event is the store's revision, which must not go down.
        const DELETE_EVENTS: &str = "DELETE FROM events \
            WHERE run = ?1 AND kind <> 'cleaned' AND id < (SELECT max(id) FROM events)";

        self.write(|connection| {
            connection.execute(DELETE_EVENTS, [id.as_str()])?;
            connection.execute("DELETE FROM allowed_hosts WHERE run = ?1", [id.as_str()])?;
            if connection.query_row(HAS_HIGHER, [id.as_str()], |row| row.get(0))? {
                delete(connection, id)?;
            }
            Ok(())
        })
    }

    /// Forgets what is older than `time` and belongs to no recorded run.
    pub fn forget_before(&self, time: DateTime<Utc>) -> Result<()> {
        const DELETE_EVENTS: &str = "DELETE FROM events WHERE at < ?1 \
            AND run NOT IN (SELECT id FROM runs) AND id < (SELECT max(id) FROM events)";
        self.write(|connection| {
            connection.execute(DELETE_EVENTS, [time.to_rfc3339()])?;
            connection.execute(
                "DELETE FROM setbacks WHERE failed_at < ?1",
                [time.to_rfc3339()],
            )?;
            connection.execute("DELETE FROM spend WHERE minute < ?1", [minute(time)])?;
            Ok(())
        })
    }
}
