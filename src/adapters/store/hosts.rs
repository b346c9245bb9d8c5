//! Records the hosts that `crew allow` has added, for every run or for one.

use super::{Store, parse_column};
use crate::error::Result;
use crate::model::host::HostPattern;
use crate::model::name::RunId;

/// The value of the `run` column, which is empty for a host that every run may reach.
fn scope(run: Option<&RunId>) -> &str {
    run.map_or("", RunId::as_str)
}

impl Store {
    /// Allows `host` for one run, or for every run if `run` is `None`.
    pub fn allow_host(&self, host: &HostPattern, run: Option<&RunId>) -> Result<()> {
        const INSERT: &str = "INSERT OR IGNORE INTO allowed_hosts VALUES (?1, ?2)";
        self.write(|connection| {
            connection
                .execute(INSERT, [&host.to_string(), scope(run)])
                .map(drop)
        })
    }

    /// Undoes [`Self::allow_host`]. Returns whether the host was there to remove.
    pub fn disallow_host(&self, host: &HostPattern, run: Option<&RunId>) -> Result<bool> {
        const DELETE: &str = "DELETE FROM allowed_hosts WHERE host = ?1 AND run = ?2";
        self.write(|connection| {
            connection
                .execute(DELETE, [&host.to_string(), scope(run)])
                .map(|rows| rows > 0)
        })
    }

    /// The hosts allowed for every run, and those for `run` alone.
    pub fn allowed_hosts(&self, run: Option<&RunId>) -> Result<Vec<HostPattern>> {
        const QUERY: &str =
            "SELECT DISTINCT host FROM allowed_hosts WHERE run IN ('', ?1) ORDER BY host";
        self.read(|connection| {
            connection
                .prepare(QUERY)?
                .query_map([scope(run)], |row| parse_column(row, 0))?
                .collect()
        })
    }
}
