//! A repository's `.groundcrew/config.toml`, which describes a ticket's environment.

use std::time::Duration;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::conform::{self, invalid};
use super::parse;
use super::tables::tables;
use super::values::{milliseconds, optional, variable_names};
use crate::error::{Error, Result};
use crate::model::pattern::PathPattern;
use crate::model::service::variable_name;

pub const PATH: &str = ".groundcrew/config.toml";

/// Each takes a process or a port.
const MOST_ENTRIES: usize = 32;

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

#[derive(Debug, Default)]
pub struct RepoFile {
    text: String,
    pub copy: Vec<PathPattern>,
    pub verify: Option<String>,
    pub teardown: Option<String>,
    /// Each name with its canonical port. A database has one under its own name.
    pub ports: IndexMap<String, Option<u16>>,
    pub env: Vec<(String, String)>,
    pub services: Vec<Service>,
    pub panes: Vec<Pane>,
}

#[derive(Debug)]
pub struct Service {
    pub name: String,
    pub program: Program,
    pub ready: Option<Ready>,
    pub time_limit: Duration,
    pub wait: bool,
    pub restart: Restart,
}

#[derive(Debug)]
pub enum Program {
    Command(String),
    Database(Database),
}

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
    pub fn parse(text: &str) -> Result<Self> {
        let located = Self {
            text: text.into(),
            ..Self::default()
        };
        let read = || resolve(conform::read(parse::toml(text)?)?, text);
        read().map_err(|error| located.locate(error))
    }

    /// Adds the file and the line to an error about one of its keys.
    pub fn locate(&self, error: Error) -> Error {
        let line = error
            .key()
            .and_then(|key| line_of(&self.text, key))
            .map(|line| format!(", line {line}"));
        error
            .within(format!("{PATH}{}", line.unwrap_or_default()))
            .hint("correct it on the base branch")
    }
}

/// The line of a key such as `services.web.ready` or `panes[1].command`, or of as much of it as is there.
fn line_of(text: &str, key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let mut value = &root;
    let mut start = None;
    for part in key.split(['.', '[']) {
        let inner = match (
            value,
            part.strip_suffix(']')
                .and_then(|index| index.parse::<usize>().ok()),
        ) {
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
    let pattern = |(index, text): (usize, &String)| {
        text.parse().map_err(|error: Error| {
            error
                .within(format!("`copy[{index}]`"))
                .about(format!("copy[{index}]"))
        })
    };
    let mut resolved = RepoFile {
        text: text.into(),
        copy: file
            .copy
            .iter()
            .flatten()
            .enumerate()
            .map(pattern)
            .collect::<Result<_>>()?,
        verify: optional("verify", file.verify)?,
        teardown: optional("teardown", file.teardown)?,
        env: file
            .env
            .into_iter()
            .flatten()
            .map(variable)
            .collect::<Result<_>>()?,
        panes: file.panes.unwrap_or_default(),
        ..RepoFile::default()
    };
    for (name, port) in file.ports.into_iter().flatten() {
        let key = format!("ports.{name}");
        let canonical = port.canonical.map(|port| {
            u16::try_from(port)
                .ok()
                .filter(|&port| port > 0)
                .ok_or_else(|| invalid(&format!("{key}.canonical"), "must be from 1 to 65535"))
        });
        check_name(&key, &name, resolved.ports.keys())?;
        resolved.ports.insert(name, canonical.transpose()?);
    }
    let services = file.services.unwrap_or_default();
    for (name, _) in services
        .iter()
        .filter(|(_, service)| service.preset.is_some())
    {
        resolved.ports.entry(name.clone()).or_default();
    }
    for (name, file) in services {
        check_name(
            &format!("services.{name}"),
            &name,
            resolved.services.iter().map(|service| &service.name),
        )?;
        resolved
            .services
            .push(service(name, file, &resolved.ports)?);
    }
    if resolved.panes.len() > 8 {
        return Err(invalid("panes", "has more than the limit of 8"));
    }
    Ok(resolved)
}

fn check_name<'a>(
    key: &str,
    name: &str,
    earlier: impl ExactSizeIterator<Item = &'a String>,
) -> Result<()> {
    let is_full = earlier.len() >= MOST_ENTRIES;
    match () {
        () if name.is_empty()
            || name.len() > 40
            || !name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) =>
        {
            Err(invalid(
                key,
                "must be named with up to 40 letters, digits, - and _",
            ))
        }
        () if is_full => Err(invalid(
            key,
            format!("is one more than the limit of {MOST_ENTRIES}"),
        )),
        () if earlier
            .map(|name| variable_name(name))
            .any(|other| other == variable_name(name)) =>
        {
            Err(invalid(key, "has the same variable as another"))
        }
        () => Ok(()),
    }
}

fn variable((name, value): (String, Value)) -> Result<(String, String)> {
    let key = format!("env.{name}");
    let name = variable_names(&key, Some(vec![name]))?.concat();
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
    if let Some(port) = ready
        .port
        .as_ref()
        .filter(|port| !ports.contains_key(*port))
    {
        return Err(invalid(
            &key(".ready.port"),
            format!("names {port:?}, which is not in [ports]"),
        )
        .hint(format!("add `{port} = {{}}` there")));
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

/// Fills `${NAME}` and `${NAME:-default}` in the value of `key`. `$$` is a dollar sign.
pub fn expand(key: &str, text: &str, value_of: impl Fn(&str) -> Option<String>) -> Result<String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('$') {
        expanded.push_str(before);
        let Some(reference) = after.strip_prefix('{') else {
            expanded.push('$');
            rest = after.strip_prefix('$').unwrap_or(after);
            continue;
        };
        let (inner, after) = reference
            .split_once('}')
            .ok_or_else(|| invalid(key, "has a `${` with no `}`"))?;
        let (name, default) = inner
            .split_once(":-")
            .map_or((inner, None), |(name, default)| {
                (name, Some(default.to_owned()))
            });
        let unknown = || {
            invalid(
                key,
                format!("uses ${{{name}}}, which is not set in the sandbox"),
            )
            .hint(format!("write ${{{name}:-}} to allow that"))
        };
        expanded.push_str(&value_of(name).or(default).ok_or_else(unknown)?);
        if expanded.len() > 64 << 10 {
            return Err(invalid(key, "expands to more than the limit of 64 KiB"));
        }
        rest = after;
    }
    Ok(expanded + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistake_names_its_line_and_its_key() {
        for (text, words) in [
            (
                "verify = 'x'\ncopy = [\n'.env',\n'../a']",
                "line 4: `copy[1]`: \"../a\" leads outside",
            ),
            (
                "[ports]\nweb = {}\n[services.web]\ncomand = 'x'",
                "line 4: `services.web.comand` is not a known key",
            ),
            (
                "[services.web]\ncommand = 'x'\nready = { port = 'api' }",
                "line 3: `services.web.ready.port` names \"api\"",
            ),
            (
                "\n[services.db]\npreset = 'postgress'",
                "line 3: `services.db.preset` must be one of",
            ),
            (
                "[ports]\nweb = { canonical = 70000 }",
                "line 2: `ports.web.canonical`",
            ),
            (
                "[sandbox]\nnetwork = 'open'",
                "line 1: `sandbox` is not a known key",
            ),
            ("[env]\nCREW_SOCKET = 'x'", "line 2: `env.CREW_SOCKET`"),
            ("a = 1\nverify = ", "line 2"),
        ] {
            let said = RepoFile::parse(text).unwrap_err().to_string();
            assert!(said.starts_with(PATH) && said.contains(words), "{said}");
        }
    }

    #[test]
    fn expansion_is_one_pass() {
        let value_of = |name: &str| (name == "A").then(|| "${B}".to_owned());
        assert_eq!(
            expand("k", "${A} ${B:-b} $$A $A $", value_of).unwrap(),
            "${B} b $A $A $"
        );
        assert!(expand("k", "${B}", value_of).is_err() && expand("k", "${A", value_of).is_err());
    }

    #[test]
    fn any_file_is_read_or_refused_in_words() {
        crate::sys::arbitrary::near(
            &[
                "copy = ['.env*']\n[ports]\nweb = { canonical = 3000 }\n[env]\nURL = 'localhost:${CREW_PORT_WEB}'\n",
                "[services.db]\npreset = 'redis'\n[services.web]\ncommand = 'web'\nready = { command = 'true' }\n",
                "${A:-b} $$",
            ],
            |text| {
                assert!(
                    RepoFile::parse(text)
                        .err()
                        .is_none_or(|error| !error.to_string().is_empty())
                );
                assert!(text.contains('$') || expand("env.A", text, |_| None).unwrap() == text);
            },
        );
    }
}
