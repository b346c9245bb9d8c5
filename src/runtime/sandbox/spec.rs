//! What a run's sandbox is to be: worked out by the dispatcher, and sent to the supervisor that opens it.

use std::ffi::OsString;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::adapters::runner::SandboxEntry;
use crate::config::repository::Restart;
use crate::model::host::{Destination, HostPattern};
use crate::output::text;
use crate::runtime::keeper::messages::Role;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;

#[derive(Serialize, Deserialize)]
pub struct SandboxSpec {
    #[serde(rename = "enclosure")]
    pub entry: SandboxEntry,
    pub variables: Variables,
    /// Those of the variables' values that must never be shown. Receiving them is what has them masked.
    pub secrets: Vec<Secret>,
    /// What the proxy lets through. Without this there is no proxy.
    pub allow_hosts: Option<Vec<HostPattern>>,
    /// The ports of the host's loopback that appear on the sandbox's.
    pub host_ports: Vec<u16>,
    pub services: Vec<ServiceSpec>,
}

/// A command for a cell, before the cell has added its variables and its runner's wrapper.
#[derive(Clone, Serialize, Deserialize)]
pub struct JobRequest {
    pub argv: Vec<OsString>,
    pub role: Role,
    pub variables: Variables,
    pub is_agent: bool,
}

impl JobRequest {
    pub fn new(argv: impl IntoIterator<Item = impl Into<OsString>>, role: Role) -> Self {
        Self {
            argv: argv.into_iter().map(Into::into).collect(),
            role,
            variables: Variables::default(),
            is_agent: false,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ServiceSpec {
    pub name: String,
    pub argv: Vec<String>,
    pub variables: Variables,
    pub ready: Option<Probe>,
    pub time_limit: Duration,
    pub wait: bool,
    pub restart: Restart,
    /// For a preset: the command that finds its server, and how to install that.
    pub database: Option<(Vec<String>, String)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Probe {
    Port(u16),
    Http { port: u16, path: String },
    Command(Vec<String>),
}

impl Probe {
    pub fn of_url(url: &str) -> Option<Self> {
        let rest = url.strip_prefix("http://")?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let destination = Destination::parse(authority, 80).filter(Destination::is_loopback)?;
        Some(Self::Http {
            port: destination.port,
            path: if path.is_empty() {
                "/".into()
            } else {
                text::line(path)
            },
        })
    }
}
