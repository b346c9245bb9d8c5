//! Reads the config's references to secrets. A reference says where a secret is to be found;
//! `adapters::secrets` fetches it.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde_json::Value;

use super::conform::invalid;
use super::values::{required, variable_name};
use crate::error::Result;
use crate::sys::paths;
use crate::sys::secret::Secret;

/// Where a secret is to be found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SecretSource {
    Variable(String),
    File(PathBuf),
    /// A shell command that prints the secret.
    Command(String),
    /// An `op://` reference.
    OnePassword(String),
    /// The secret itself, written in the config.
    Written(Secret),
}

impl SecretSource {
    pub(super) fn parse(key: &str, value: &Value, folder: &Path) -> Result<Self> {
        if let Value::String(text) = value {
            if is_one_password_reference(text) {
                return Ok(Self::OnePassword(text.trim().into()));
            }
            return Ok(Self::Written(required(key, Some(text.clone()))?.into()));
        }

        let text = |value: &Value| required(key, value.as_str().map(str::to_owned));
        match sole_entry(value) {
            Some(("env", name)) => Ok(Self::Variable(variable_name(key, &text(name)?)?)),
            Some(("file", path)) => Ok(Self::File(paths::expand(&text(path)?, folder)?)),
            Some(("command", command)) => Ok(Self::Command(text(command)?)),
            _ => Err(invalid(
                key,
                "must be an op:// reference, or a table with one of `env`, `file` and `command`",
            )
            .hint(
                "write it as { env = \"MY_TOKEN\" }, { file = \"~/token\" } or \
                 { command = \"pass show token\" }",
            )),
        }
    }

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

fn is_one_password_reference(text: &str) -> bool {
    text.trim().starts_with("op://")
}

/// Returns the key and the value of a table that has exactly one key.
fn sole_entry(value: &Value) -> Option<(&str, &Value)> {
    let table = value.as_object().filter(|table| table.len() == 1)?;
    let (key, value) = table.iter().next()?;
    Some((key, value))
}

/// The value of a variable that the config sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Setting {
    Plain(String),
    Secret(SecretSource),
}

impl Setting {
    pub fn secret(&self) -> Option<&SecretSource> {
        match self {
            Self::Plain(_) => None,
            Self::Secret(source) => Some(source),
        }
    }
}

/// Returns a table of variables as `crew config show` lists it, with no secret's value.
pub(super) fn shown(settings: &[(String, Setting)]) -> Value {
    let shown = |setting: &Setting| match setting {
        Setting::Plain(value) => value.clone(),
        Setting::Secret(source) => source.describe(),
    };
    settings
        .iter()
        .map(|(name, setting)| (name.clone(), shown(setting)))
        .collect()
}

/// Whether a variable's name says that its value is a credential.
pub fn sounds_secret(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    ["KEY", "TOKEN", "SECRET", "PASSWORD"]
        .iter()
        .any(|word| name.split('_').any(|part| part == *word))
}

/// Reads a table of variables. Text is plain unless it is an `op://` reference or its name sounds
/// like a credential's.
pub(super) fn settings(
    key: &str,
    table: Option<IndexMap<String, Value>>,
    folder: &Path,
) -> Result<Vec<(String, Setting)>> {
    let mut settings = Vec::new();
    for (name, value) in table.unwrap_or_default() {
        let name = variable_name(key, &name)?;
        let setting = match &value {
            Value::String(text) if !is_one_password_reference(text) && !sounds_secret(&name) => {
                Setting::Plain(text.clone())
            }
            Value::Number(_) | Value::Bool(_) => Setting::Plain(value.to_string()),
            _ => {
                let key = format!("{key}.{name}");
                Setting::Secret(SecretSource::parse(&key, &value, folder)?)
            }
        };
        settings.push((name, setting));
    }
    Ok(settings)
}

/// Reads `setup.secrets`, which is a list of variables' names, or a table of names and where to
/// find each. `NPM_TOKEN` and `BUF_TOKEN` are always among the result.
pub(super) fn setup_secrets(
    value: Option<Value>,
    folder: &Path,
) -> Result<IndexMap<String, SecretSource>> {
    const KEY: &str = "setup.secrets";
    let mut secrets = IndexMap::new();
    for name in ["NPM_TOKEN", "BUF_TOKEN"] {
        secrets.insert(name.to_owned(), SecretSource::Variable(name.to_owned()));
    }

    match value {
        Some(Value::Object(table)) => {
            for (name, value) in table {
                let name = variable_name(KEY, &name)?;
                let source = SecretSource::parse(&format!("{KEY}.{name}"), &value, folder)?;
                secrets.insert(name, source);
            }
        }
        Some(listed) => {
            let names = listed.as_array().cloned().unwrap_or_else(|| vec![listed]);
            for name in names {
                let name = variable_name(KEY, name.as_str().unwrap_or_default())?;
                secrets.insert(name.clone(), SecretSource::Variable(name));
            }
        }
        None => {}
    }
    Ok(secrets)
}
