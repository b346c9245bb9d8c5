//! Resolves the `localTickets` table of the config, which names the folder of tickets that are kept
//! as Markdown files.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::SourceConfig;
use super::statuses::{self, Statuses, StatusesTable};
use crate::config::tables::tables;
use crate::config::values::optional_path;
use crate::error::Result;
use crate::sys::paths;

/// The source's name, as it is recorded with each ticket.
pub const NAME: &str = "local";

tables! {
    #[schemars(rename = "LocalTickets")]
    struct LocalTicketsTable {
        /// The folder of Markdown tickets. Default: ~/.local/share/groundcrew/tickets.
        dir: String,
    }
}

#[derive(Clone, Debug)]
pub struct LocalConfig {
    pub dir: PathBuf,
    pub statuses: Statuses,
}

pub fn resolve(file: LocalTicketsTable, folder: &Path) -> Result<LocalConfig> {
    let dir = match optional_path("localTickets.dir", file.dir, folder)? {
        Some(dir) => dir,
        None => paths::data_dir()?.join("tickets"),
    };
    Ok(LocalConfig {
        dir,
        statuses: statuses::resolve("localTickets", StatusesTable::default())?,
    })
}

impl SourceConfig for LocalConfig {
    fn kind(&self) -> &'static str {
        NAME
    }

    fn name(&self) -> &str {
        NAME
    }

    fn all_statuses(&self) -> Vec<&Statuses> {
        vec![&self.statuses]
    }

    fn private_paths(&self) -> Vec<&Path> {
        vec![&self.dir]
    }

    fn shown(&self) -> Value {
        json!({"dir": self.dir})
    }
}
