//! Reads and checks a repository's `.groundcrew/config.toml`, which describes the environment of
//! each run in that repository.

mod expand;
mod file;
pub mod hooks;

use std::time::Duration;

use indexmap::IndexMap;
use serde_json::Value;
use toml::de::{DeTable, DeValue};

pub use self::expand::expand;
pub use self::file::{Database, Pane, Restart};
use self::file::{PortTable, RepoFileTable, ServiceTable};
use super::conform::{self, invalid};
use super::parse;
use super::values::{self, milliseconds, optional};
use crate::error::{Error, Result};
use crate::model::pattern::PathPattern;
use crate::model::service::variable_name;

/// Where the file is, from the root of the repository.
pub const PATH: &str = ".groundcrew/config.toml";

/// The limit on ports, and on services, since each takes a port or a process.
const MOST_ENTRIES: usize = 32;

/// A repository's config, checked and with its defaults filled in.
#[derive(Debug, Default)]
pub struct RepoFile {
    /// The file as written, for finding the line of a key.
    text: String,
    /// The files to copy from the clone into a new worktree.
    pub copy: Vec<PathPattern>,
    /// The command that the finish runs to check the work.
    pub verify: Option<String>,
    /// The command that cleanup runs.
    pub teardown: Option<String>,
    /// Each name with its canonical port. A database has one under its own name.
    pub ports: IndexMap<String, Option<u16>>,
    pub env: Vec<(String, String)>,
    pub services: Vec<Service>,
    pub panes: Vec<Pane>,
}

/// A process that runs beside the agent, such as a dev server or a database.
#[derive(Debug)]
pub struct Service {
    pub name: String,
    pub program: Program,
    pub ready: Option<Ready>,
    /// How long the service may take to become ready.
    pub time_limit: Duration,
    pub wait: bool,
    pub restart: Restart,
}

/// What a service runs.
#[derive(Debug)]
pub enum Program {
    Command(String),
    Database(Database),
}

/// How to tell that a service is ready.
#[derive(Debug)]
pub enum Ready {
    Port(String),
    /// A URL on loopback, or a path on the named port.
    Http {
        port: Option<String>,
        url: String,
    },
    Command(String),
}

impl RepoFile {
    /// Parses and checks the file's text. An error names the file and, if it can, the line.
    pub fn parse(text: &str) -> Result<Self> {
        let unresolved = Self {
            text: text.into(),
            ..Self::default()
        };
        parse::toml(text)
            .and_then(conform::read)
            .and_then(|file| resolve(file, text))
            .map_err(|error| unresolved.locate(error))
    }

    /// Adds the file and the line to an error about one of its keys.
    pub fn locate(&self, error: Error) -> Error {
        let location = match error.key().and_then(|key| line_of(&self.text, key)) {
            Some(line) => format!("{PATH}, line {line}"),
            None => PATH.to_owned(),
        };
        error.within(location).hint("correct it on the base branch")
    }
}

/// The line of a key such as `services.web.ready` or `panes[1].command`, or of as much of it as is
/// there.
fn line_of(text: &str, key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let mut value = &root;
    let mut start = None;

    for part in key.split(['.', '[']) {
        let index = part
            .strip_suffix(']')
            .and_then(|index| index.parse::<usize>().ok());
        let inner = match (value, index) {
            (DeValue::Array(items), Some(index)) => items.get(index),
            (DeValue::Table(table), _) => table
                .iter()
                .find(|(name, _)| name.get_ref() == part)
                .map(|(_, value)| value),
            _ => None,
        };
        let Some(inner) = inner else { break };
        value = inner.get_ref();
        start = Some(inner.span().start);
    }

    Some(1 + text.get(..start?)?.matches('\n').count())
}

fn resolve(file: RepoFileTable, text: &str) -> Result<RepoFile> {
    let env = file.env.into_iter().flatten().map(variable);
    let mut resolved = RepoFile {
        text: text.into(),
        copy: copy_patterns(&file.copy.unwrap_or_default())?,
        verify: optional("verify", file.verify)?,
        teardown: optional("teardown", file.teardown)?,
        env: env.collect::<Result<_>>()?,
        ports: ports(file.ports.unwrap_or_default())?,
        services: Vec::new(),
        panes: file.panes.unwrap_or_default(),
    };

    let services = file.services.unwrap_or_default();
    for (name, table) in &services {
        if table.preset.is_some() {
            resolved.ports.entry(name.clone()).or_default();
        }
    }
    for (name, table) in services {
        let earlier = resolved.services.iter().map(|service| &service.name);
        check_name(&format!("services.{name}"), &name, earlier)?;
        resolved
            .services
            .push(service(name, table, &resolved.ports)?);
    }

    if resolved.panes.len() > 8 {
        return Err(invalid("panes", "has more than the limit of 8"));
    }
    Ok(resolved)
}

fn copy_patterns(entries: &[String]) -> Result<Vec<PathPattern>> {
    let mut patterns = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let key = format!("copy[{index}]");
        let pattern = entry
            .parse()
            .map_err(|error: Error| error.within(format!("`{key}`")).with_key(key))?;
        patterns.push(pattern);
    }
    Ok(patterns)
}

fn ports(tables: IndexMap<String, PortTable>) -> Result<IndexMap<String, Option<u16>>> {
    let mut ports = IndexMap::new();
    for (name, table) in tables {
        let key = format!("ports.{name}");
        check_name(&key, &name, ports.keys())?;

        let out_of_range = || invalid(&format!("{key}.canonical"), "must be from 1 to 65535");
        let canonical = table
            .canonical
            .map(|number| values::port(number).ok_or_else(out_of_range));
        ports.insert(name, canonical.transpose()?);
    }
    Ok(ports)
}

/// Checks the name of a port or a service, given the names of the `earlier` ones.
fn check_name<'a>(
    key: &str,
    name: &str,
    mut earlier: impl ExactSizeIterator<Item = &'a String>,
) -> Result<()> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    if name.is_empty() || name.len() > 40 || !name.chars().all(is_allowed) {
        return Err(invalid(
            key,
            "must be named with up to 40 letters, digits, - and _",
        ));
    }
    if earlier.len() >= MOST_ENTRIES {
        let problem = format!("is one more than the limit of {MOST_ENTRIES}");
        return Err(invalid(key, problem));
    }
    if earlier.any(|other| variable_name(other) == variable_name(name)) {
        return Err(invalid(key, "has the same variable as another"));
    }
    Ok(())
}

fn variable((name, value): (String, Value)) -> Result<(String, String)> {
    let key = format!("env.{name}");
    let name = values::variable_name(&key, &name)?;
    match value {
        _ if name.starts_with("CREW_") => Err(invalid(&key, "is crew's own to set")),
        Value::String(text) if !text.contains('\0') => Ok((name, text)),
        Value::Number(_) | Value::Bool(_) => Ok((name, value.to_string())),
        _ => Err(invalid(&key, "must be text in quotes")),
    }
}

fn service(
    name: String,
    file: ServiceTable,
    ports: &IndexMap<String, Option<u16>>,
) -> Result<Service> {
    let key = |part: &str| format!("services.{name}{part}");
    let program = match (optional(&key(".command"), file.command)?, file.preset) {
        (Some(command), None) => Program::Command(command),
        (None, Some(database)) => Program::Database(database),
        _ => return Err(invalid(&key(""), "must have either `command` or `preset`")),
    };

    let ready = file.ready.unwrap_or_default();
    if let Some(port) = &ready.port
        && !ports.contains_key(port)
    {
        let problem = format!("names {port:?}, which is not in [ports]");
        let hint = format!("add `{port} = {{}}` there");
        return Err(invalid(&key(".ready.port"), problem).hint(hint));
    }

    let time_limit = milliseconds(
        &key(".ready.timeoutMilliseconds"),
        ready.timeout_milliseconds,
        60_000,
    )?;
    let ready = match (ready.port, ready.http, ready.command) {
        (None, None, None) => None,
        (Some(port), None, None) => Some(Ready::Port(port)),
        (port, Some(url), None) => Some(Ready::Http { port, url }),
        (None, None, Some(command)) => Some(Ready::Command(command)),
        _ => {
            return Err(invalid(
                &key(".ready"),
                "cannot have `command` beside `port` or `http`",
            ));
        }
    };

    Ok(Service {
        program,
        ready,
        time_limit,
        wait: file.wait.unwrap_or(true),
        restart: file.restart.unwrap_or_default(),
        name,
    })
}

#[cfg(test)]
mod tests;
