//! Reads the variables that override keys of the config, such as
//! `CREW__ORCHESTRATOR__MAXIMUM_IN_PROGRESS`.

use serde_json::{Value, json};

use super::{conform, file};
use crate::error::{Context, Error, Result};
use crate::output::text;
use crate::sys::variables::Variables;

pub const OVERRIDE_PREFIX: &str = "CREW__";

/// Returns each variable's name with a tree that has just its key. `below` is the merged files.
pub fn trees(shell: &Variables, below: &Value) -> Result<Vec<(String, Value)>> {
    let overrides = shell.clone().only(|name| name.starts_with(OVERRIDE_PREFIX));
    let names: Vec<_> = overrides
        .iter()
        .map(|(name, _)| name.to_string_lossy())
        .collect();
    if names.is_empty() {
        return Ok(Vec::new());
    }

    let schema = conform::schema_of::<file::ConfigFile>();
    let mut trees = Vec::new();
    for name in names {
        // An empty variable is as good as unset.
        if let Some(value) = overrides.get(&name) {
            let words: Vec<_> = name[OVERRIDE_PREFIX.len()..].split("__").collect();
            let tree = tree(&words, value, &schema, below)
                .context(|| format!("the variable {name} is not valid"))?;
            trees.push((name.into_owned(), tree));
        }
    }
    Ok(trees)
}

fn tree(words: &[&str], value: &str, schema: &Value, below: &Value) -> Result<Value> {
    let Some((word, rest)) = words.split_first() else {
        return typed(value, schema);
    };
    if conform::type_of(schema) == "array" {
        return Err(
            Error::new("a variable cannot reach into a list").hint("give the whole list as JSON")
        );
    }

    let key = key_for(word, !rest.is_empty(), schema, below)?;
    let inner_schema = conform::property_schema(schema, &key);
    let inner = tree(rest, value, inner_schema, &below[&key])?;
    Ok(json!({key: inner}))
}

/// Finds the key that a variable's `word` stands for, in any case and with any underscores.
fn key_for(word: &str, is_table: bool, schema: &Value, below: &Value) -> Result<String> {
    let folded = |name: &str| name.replace(['_', '-'], "").to_lowercase();
    let known = schema["properties"].as_object();
    let mut keys = known
        .into_iter()
        .chain(below.as_object())
        .flat_map(|table| table.keys());
    if let Some(key) = keys.find(|key| folded(key) == folded(word)) {
        return Ok(key.clone());
    }

    match known {
        Some(known) => Err(Error::new(format!("{word} is not a known key"))
            .hint(format!("the keys there are {}", text::list(known.keys())))),
        // The user names the keys here: a model or a server in lower case, or a variable as it is.
        None if is_table || ["ENV", "FILE", "COMMAND"].contains(&word) => Ok(word.to_lowercase()),
        None => Ok(word.to_owned()),
    }
}

/// Numbers stay text, which the check against the schema accepts.
fn typed(value: &str, schema: &Value) -> Result<Value> {
    let is_json = value.trim_start().starts_with(['[', '{']);
    Ok(
        match (
            conform::type_of(schema),
            value.trim().to_lowercase().as_str(),
        ) {
            ("boolean", "true" | "1" | "yes") => true.into(),
            ("boolean", "false" | "0" | "no") => false.into(),
            ("array" | "object", _) if is_json => serde_json::from_str(value)?,
            ("array", _) if value.contains(',') => {
                return Err(
                    Error::new("a list of several must be JSON").hint(r#"write it as ["a", "b"]"#)
                );
            }
            _ => value.into(),
        },
    )
}
