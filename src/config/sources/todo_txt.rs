//! Resolves a `todo-txt` source, whose tickets are the lines of one file.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{SourceConfig, Statuses};
use crate::config::conform::invalid;
use crate::config::tables::tables;
use crate::config::values::optional;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::sys::paths;

tables! {
    /// Tickets from a todo.txt. Relative paths start at the config's folder.
    #[schemars(rename = "TodoTxtSource")]
    #[expect(dead_code, reason = "`entries` has read `kind` and `enabled` by then")]
    struct TodoTxtTable {
        /// `todo-txt`
        kind: String,
        /// Default: todo.
        name: String,
        enabled: bool,
        /// Default: todo.txt.
        todo_path: String,
        /// The folder of the tickets' descriptions. Default: .tasks.
        tasks_dir: String,
        /// For a line with no `repo:`.
        default_repository: String,
        /// What the id of a new ticket starts with. Default: GC.
        id_prefix: String,
        /// The time zone of the dates, such as Europe/Lisbon. Default: UTC.
        timezone: String,
    }
}

#[derive(Clone, Debug)]
pub struct TodoTxtConfig {
    pub name: String,
    pub file: PathBuf,
    pub tasks_dir: PathBuf,
    /// Where a relative `prompt:` starts.
    pub folder: PathBuf,
    pub default_repository: Option<String>,
    pub id_prefix: String,
    pub zone: tz::TimeZone,
    zone_name: String,
    statuses: Statuses,
}

pub fn resolve(key: &str, table: TodoTxtTable, folder: &Path) -> Result<TodoTxtConfig> {
    let part = |name: &str| format!("{key}.{name}");
    let or = |name: &str, written, default: &str| {
        optional(&part(name), written).map(|text| text.unwrap_or_else(|| default.into()))
    };

    let id_prefix = or("idPrefix", table.id_prefix, "GC")?;
    if TicketId::new(&id_prefix).is_none() {
        return Err(invalid(&part("idPrefix"), "must be letters and digits"));
    }
    let zone_name = or("timezone", table.timezone, "UTC")?;
    let zone = match zone_name.as_str() {
        "UTC" => tz::TimeZone::utc(),
        name => tz::TimeZone::from_posix_tz(name).map_err(|_| {
            invalid(
                &part("timezone"),
                format!("is {name:?}, which this machine does not know"),
            )
            .hint("write it as Europe/Lisbon, and install tzdata if need be")
        })?,
    };

    Ok(TodoTxtConfig {
        name: or("name", table.name, "todo")?,
        file: paths::expand(&or("todoPath", table.todo_path, "todo.txt")?, folder)?,
        tasks_dir: paths::expand(&or("tasksDir", table.tasks_dir, ".tasks")?, folder)?,
        folder: folder.to_owned(),
        default_repository: optional(&part("defaultRepository"), table.default_repository)?,
        id_prefix,
        zone,
        zone_name,
        statuses: Statuses::standard(),
    })
}

impl SourceConfig for TodoTxtConfig {
    fn kind(&self) -> &'static str {
        "todo-txt"
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn all_statuses(&self) -> Vec<&Statuses> {
        vec![&self.statuses]
    }

    fn lets_agents_close(&self) -> bool {
        true
    }

    fn private_paths(&self) -> Vec<&Path> {
        vec![&self.file, &self.tasks_dir]
    }

    fn shown(&self) -> Value {
        json!({
            "kind": self.kind(),
            "name": self.name,
            "todoPath": self.file,
            "tasksDir": self.tasks_dir,
            "defaultRepository": self.default_repository,
            "idPrefix": self.id_prefix,
            "timezone": self.zone_name,
        })
    }
}
