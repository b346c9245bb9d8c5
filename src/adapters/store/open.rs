//! Opens the database, and brings an older one up to date.

use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use rusqlite::Connection;

use super::{Store, explain};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;

/// Format N of the database is the result of the first N migrations. A released migration is never
/// edited.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];

/// Changes that leave the format as it is, since an earlier release can go on using the database
/// beside them. Each has the name of a table that it creates. A released one is never edited.
const ADDITIONS: [(&str, &str); 1] = [("oversight", include_str!("additions/oversight.sql"))];

const LOCK_TIMEOUT: Duration = Duration::from_secs(20);

impl Store {
    /// Opens the database in `state`, creating or migrating it if need be.
    pub fn open(state: &StateDir) -> Result<Self> {
        files::private_dir(state.path())?;
        let path = state.database();
        let connection = connect(&path).map_err(|error| explain(error, &path))?;
        let store = Self {
            connection: Mutex::new(connection),
            path,
        };

        if store.format()? < MIGRATIONS.len() || !store.read(missing_additions)?.is_empty() {
            // Switching to WAL does not wait for other connections, so first openers take turns.
            let _turn = Lock::take_within(&state.lock("migration"), LOCK_TIMEOUT)?;
            store.migrate()?;
        }
        Ok(store)
    }

    /// Returns the database's format, or an error if it is newer than this release can read.
    fn format(&self) -> Result<usize> {
        let format = self.read(user_version)?;
        if format > MIGRATIONS.len() {
            let known = MIGRATIONS.len();
            return Err(Error::new(format!(
                "it has format {format}, and this crew reads up to {known}"
            ))
            .within(format!(
                "the database {} is from a newer release of crew",
                self.path.display()
            ))
            .hint("upgrade crew; the database was not touched"));
        }
        Ok(format)
    }

    fn migrate(&self) -> Result<()> {
        self.read(|connection| connection.pragma_update(None, "journal_mode", "WAL"))?;
        self.write(|connection| {
            for (format, migration) in (1_u32..).zip(MIGRATIONS).skip(user_version(connection)?) {
                connection.execute_batch(migration)?;
                connection.pragma_update(None, "user_version", format)?;
            }
            for addition in missing_additions(connection)? {
                connection.execute_batch(addition)?;
            }
            Ok(())
        })
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(LOCK_TIMEOUT)?;
    // A power cut can then undo the last commits but not damage the file, and a worktree whose
    // record is lost that way is adopted.
    connection.pragma_update(None, "synchronous", "NORMAL")?;
    Ok(connection)
}

fn missing_additions(connection: &Connection) -> rusqlite::Result<Vec<&'static str>> {
    // Asked in SQL, since the connection's own copy of the schema may be from before another
    // process changed it.
    const EXISTS: &str = "SELECT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = ?1)";

    let mut missing = Vec::new();
    for (table, addition) in ADDITIONS {
        if !connection.query_row(EXISTS, [table], |row| row.get::<_, bool>(0))? {
            missing.push(addition);
        }
    }
    Ok(missing)
}

fn user_version(connection: &Connection) -> rusqlite::Result<usize> {
    connection
        .pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))
        .map(|format| format as usize)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// Each run's id, its record as it is stored, and the number of its events.
    fn stored_runs(connection: &Connection) -> Vec<(String, String, u32)> {
        const QUERY: &str =
            "SELECT id, record, (SELECT count(*) FROM events WHERE run = runs.id) FROM runs";
        let mut query = connection.prepare(QUERY).unwrap();
        let rows = query.query_map([], |row| row.try_into()).unwrap();
        rows.map(Result::unwrap).collect()
    }

    #[test]
    fn every_record_that_a_release_wrote_is_written_back_the_same() {
        let dumps = glob::glob(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/releases/*/state/crew.sql"
        ))
        .unwrap();

        let mut runs = Vec::new();
        for dump in dumps {
            let folder = tempfile::tempdir().unwrap();
            let state = StateDir::at(folder.path().into());
            let old = Connection::open(state.database()).unwrap();
            old.execute_batch(&std::fs::read_to_string(dump.unwrap()).unwrap())
                .unwrap();
            let rows = stored_runs(&old);

            let store = Store::open(&state).unwrap();
            for (id, record, events) in rows {
                let run = store.run(&crate::model::name::RunId::new(id)).unwrap();
                assert_eq!(serde_json::to_string(&run).unwrap(), record);
                assert_eq!(store.events(&run.id).unwrap().len(), events as usize);
                runs.push(run);
            }
            assert!(
                !store.start_failures().unwrap().is_empty()
                    && !store.healthy_at().unwrap().is_empty()
            );
        }

        let states: std::collections::BTreeSet<_> =
            runs.iter().map(|run| run.state.to_string()).collect();
        assert_eq!(
            crate::output::text::list(states),
            "cleaned, exited, failed-launch, interrupted, provisioning, running"
        );
        assert!(
            runs.iter()
                .any(|run| run.delivery.open_pull().is_some() && run.delivery.is_answering)
        );
    }

    #[test]
    fn format_1_opens_whole() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateDir::at(folder.path().into());
        let old = Connection::open(state.database()).unwrap();
        old.execute_batch(
            &[
                MIGRATIONS[0],
                include_str!("samples/1.sql"),
                "PRAGMA user_version = 1",
            ]
            .concat(),
        )
        .unwrap();
        let written: String = old
            .query_row("SELECT record FROM runs", [], |row| row.get(0))
            .unwrap();

        let store = Store::open(&state).unwrap();
        let run = store.open_runs().unwrap().remove(0);
        assert_eq!(
            serde_json::to_value(&run).unwrap(),
            serde_json::from_str::<Value>(&written).unwrap()
        );
        assert_eq!(store.events(&run.id).unwrap()[0].detail, "claude");
        assert_eq!(
            store
                .start_failures()
                .unwrap()
                .into_values()
                .map(|start| start.failures)
                .collect::<Vec<_>>(),
            [2]
        );
        assert_eq!(
            store.healthy_at().unwrap().get(&run.launch.model.unwrap()),
            Some(&run.created_at)
        );
        assert_eq!(
            store.allowed_hosts(None).unwrap()[0].to_string(),
            "*.example.com:8443"
        );
    }
}
