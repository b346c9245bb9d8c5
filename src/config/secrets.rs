//! Where the config says that a secret is to be found.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde_json::Value;

use super::conform::invalid;
use super::values::{required, variable_names};
use crate::error::Result;
use crate::sys::paths;
use crate::sys::secret::Secret;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SecretSource {
    Variable(String),
    File(PathBuf),
    /// A shell command that prints it.
    Command(String),
    /// An `op://` reference.
    OnePassword(String),
    Written(Secret),
}

impl SecretSource {
    pub(super) fn parse(key: &str, value: &Value, folder: &Path) -> Result<Self> {
        let entry = value
            .as_object()
            .filter(|table| table.len() == 1)
            .and_then(|table| table.iter().next());
        let text = |value: &Value| required(key, value.as_str().map(str::to_owned));
        match (value, entry) {
            (Value::String(text), _) if text.trim().starts_with("op://") => Ok(Self::OnePassword(text.trim().into())),
            (Value::String(text), _) => Ok(Self::Written(required(key, Some(text.clone()))?.into())),
            (_, Some((kind, value))) if kind == "env" => {
                Ok(Self::Variable(variable_names(key, Some(vec![text(value)?]))?.concat()))
            }
            (_, Some((kind, value))) if kind == "file" => Ok(Self::File(paths::expand(&text(value)?, folder)?)),
            (_, Some((kind, value))) if kind == "command" => Ok(Self::Command(text(value)?)),
            _ => Err(invalid(key, "must be an op:// reference, or a table with one of `env`, `file` and `command`")
                .hint(
                    "write it as { env = \"MY_TOKEN\" }, { file = \"~/token\" } or { command = \"pass show token\" }",
                )),
        }
    }
}

/// The value of a variable that the config sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Setting {
    Plain(String),
    Secret(SecretSource),
}

/// Whether a variable's name says that its value is a credential.
pub fn sounds_secret(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    ["KEY", "TOKEN", "SECRET", "PASSWORD"]
        .iter()
        .any(|word| name.split('_').any(|part| part == *word))
}

pub(super) fn settings(
    key: &str,
    table: Option<IndexMap<String, Value>>,
    folder: &Path,
) -> Result<Vec<(String, Setting)>> {
    let setting = |(name, value): (String, Value)| {
        let name = variable_names(key, Some(vec![name]))?.concat();
        let setting = match &value {
            Value::String(text) if !text.trim().starts_with("op://") && !sounds_secret(&name) => {
                Setting::Plain(text.clone())
            }
            Value::Number(_) | Value::Bool(_) => Setting::Plain(value.to_string()),
            _ => Setting::Secret(SecretSource::parse(
                &format!("{key}.{name}"),
                &value,
                folder,
            )?),
        };
        Ok((name, setting))
    };
    table.into_iter().flatten().map(setting).collect()
}

/// A list of variables' names, or a table of names and where to find each.
pub(super) fn build_secrets(
    value: Option<Value>,
    folder: &Path,
) -> Result<IndexMap<String, SecretSource>> {
    const KEY: &str = "setup.secrets";
    let listed = |names: Vec<String>| {
        names
            .into_iter()
            .map(|name| (name.clone(), SecretSource::Variable(name)))
    };
    let mut secrets: IndexMap<_, _> =
        listed(vec!["NPM_TOKEN".into(), "BUF_TOKEN".into()]).collect();
    match value {
        Some(Value::Object(table)) => {
            for (name, value) in table {
                let name = variable_names(KEY, Some(vec![name]))?.concat();
                secrets.insert(
                    name.clone(),
                    SecretSource::parse(&format!("{KEY}.{name}"), &value, folder)?,
                );
            }
        }
        Some(names) => {
            let names = names.as_array().cloned().unwrap_or_else(|| vec![names]);
            secrets.extend(listed(variable_names(
                KEY,
                Some(
                    names
                        .iter()
                        .map(|name| name.as_str().unwrap_or_default().into())
                        .collect(),
                ),
            )?));
        }
        None => {}
    }
    Ok(secrets)
}

impl SecretSource {
    /// Says where the secret is found, and never what it is.
    pub fn describe(&self) -> String {
        match self {
            Self::Variable(name) => format!("[redacted] from ${name}"),
            Self::File(path) => format!("[redacted] from {}", path.display()),
            Self::Command(_) => "[redacted] from a command".into(),
            Self::OnePassword(reference) => format!("[redacted] from {reference}"),
            Self::Written(_) => "[redacted]".into(),
        }
    }
}
