//! Keeps runs, their events, and what outlives them in the SQLite database that every crew process
//! on the machine shares.

mod events;
mod failures;
mod hosts;
mod open;
mod ports;
mod prune;
mod runs;
mod spend;

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rusqlite::types::Type;
use rusqlite::{Connection, ErrorCode, Row, TransactionBehavior};
use serde::de::DeserializeOwned;

use crate::error::{Error, FULL_DISK, Result};
use crate::output::text::quoted;
use crate::sys::wait::locked;

/// One connection to the database, which a process's threads take turns to use.
pub struct Store {
    connection: Mutex<Connection>,
    path: PathBuf,
}

impl Store {
    fn read<T>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        query(&locked(&self.connection)).map_err(|error| explain(error, &self.path))
    }

    /// Runs `work` with the write lock held from its first read, so that no other process can come
    /// between.
    fn write<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let mut connection = locked(&self.connection);
        let attempt = || {
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let value = work(&transaction)?;
            transaction.commit().map(|()| value)
        };
        attempt().map_err(|error| explain(error, &self.path))
    }
}

/// Turns a database error into one with a hint at how to recover.
fn explain(error: rusqlite::Error, path: &Path) -> Error {
    let cause = Error::new(error.to_string());
    if is_damage(&error) {
        let database = quoted(path);
        let aside = quoted(path.with_added_extension("damaged"));
        return cause
            .within(format!("the database {} is damaged", path.display()))
            .hint(format!(
                "move it aside with `mkdir -p {aside} && mv {database} {aside} && \
                 rm -f {database}-wal {database}-shm`; \
                 crew then adopts the worktrees that it finds, and only the history is lost"
            ));
    }

    let hint = match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => FULL_DISK.into(),
        Some(ErrorCode::DatabaseBusy) => {
            "another crew process is stuck; end it, then run the command again".into()
        }
        _ => format!(
            "check that the disk has free space (`df -h {0}`) and that you may write to {0}",
            quoted(path.with_file_name(""))
        ),
    };
    cause
        .within(format!("cannot use the database {}", path.display()))
        .hint(hint)
}

fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error, rusqlite::Error::FromSqlConversionFailure(..))
        || matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
        )
}

/// Reads a text column as the type that is written as that text in JSON.
fn parse_column<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> rusqlite::Result<T> {
    serde_json::from_value(row.get::<_, String>(column)?.into()).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> rusqlite::Error {
    rusqlite::Error::FromSqlConversionFailure(0, Type::Text, error.into())
}
