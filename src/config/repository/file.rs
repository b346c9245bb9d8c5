//! Declares the keys of a repository's `.groundcrew/config.toml`, as they are written.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::config::tables::tables;

tables! {
    struct RepoFileTable {
        copy: Vec<String>,
        verify: String,
        teardown: String,
        ports: IndexMap<String, PortTable>,
        env: IndexMap<String, Value>,
        services: IndexMap<String, ServiceTable>,
        panes: Vec<Pane>,
    }

    struct PortTable {
        canonical: u64,
    }

    struct ServiceTable {
        command: String,
        preset: Database,
        ready: ReadyTable,
        wait: bool,
        restart: Restart,
    }

    struct ReadyTable {
        port: String,
        http: String,
        command: String,
        timeout_milliseconds: u64,
    }

    /// With no command, a shell.
    struct Pane {
        name: String,
        command: String,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Database {
    Postgres,
    Redis,
    Mysql,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Restart {
    #[default]
    Never,
    OnFailure,
    Always,
}
