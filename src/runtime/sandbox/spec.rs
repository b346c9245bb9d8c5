//! Describes a run's sandbox, its services and its jobs. The dispatcher works out the description,
//! and sends it to the supervisor that opens the sandbox.

use std::ffi::OsString;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::adapters::runner::SandboxEntry;
use crate::config::repository::Restart;
use crate::model::host::{Destination, HostPattern};
use crate::output::text;
use crate::rules::company_proxy::CompanyProxies;
use crate::runtime::keeper::messages::Role;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;

#[derive(Serialize, Deserialize)]
pub struct SandboxSpec {
    #[serde(rename = "enclosure")]
    pub entry: SandboxEntry,
    pub variables: Variables,
    /// The values among the variables that must never be shown. Deserializing a [`Secret`] is what
    /// makes the receiving process mask it.
    pub secrets: Vec<Secret>,
    /// What the proxy lets through. Without this there is no proxy.
    pub allow_hosts: Option<Vec<HostPattern>>,
    /// The registries and model services that the user's own settings name, which the proxy lets
    /// through too.
    #[serde(default)]
    pub own_hosts: Vec<Destination>,
    #[serde(default)]
    pub company_proxies: CompanyProxies,
    /// The ports of the host's loopback that appear on the sandbox's.
    pub host_ports: Vec<u16>,
    pub services: Vec<ServiceSpec>,
}

/// A command to run in a sandbox, before the sandbox's variables and the runner's wrapper are
/// added.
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

/// A long-running process beside the agent, such as a database or a development server.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ServiceSpec {
    pub name: String,
    pub argv: Vec<String>,
    pub variables: Variables,
    pub ready: Option<Probe>,
    /// How long the service may take to become ready.
    pub time_limit: Duration,
    /// Whether the launch waits for the service to be ready.
    pub wait: bool,
    pub restart: Restart,
    /// For a preset: the command that finds its server, and how to install that.
    pub database: Option<(Vec<String>, String)>,
}

/// A check that a service is ready.
#[derive(Clone, Serialize, Deserialize)]
pub enum Probe {
    Port(u16),
    Http { port: u16, path: String },
    Command(Vec<String>),
}

impl Probe {
    /// Returns the probe for an `http://` URL on the loopback, and `None` for any other URL.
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
