//! Checks a parsed file against its type's JSON Schema, so that every mistake is reported by key.
//!
//! The check also accepts what people plainly mean: a number in quotes, another letter case, one
//! item for a list.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde_json::{Map, Number, Value};

use crate::error::{Error, Result};
use crate::output::text;

/// Checks `tree` against the schema of `T`, and deserializes it.
pub fn read<T: JsonSchema + DeserializeOwned>(tree: Value) -> Result<T> {
    read_at("", tree)
}

/// Like [`read`], for the value under `key` in a file.
pub fn read_at<T: JsonSchema + DeserializeOwned>(key: &str, mut tree: Value) -> Result<T> {
    if let Some(top) = tree.as_object_mut() {
        top.remove("$schema");
    }
    conform(&mut tree, &schema_of::<T>(), key)?;
    Ok(serde_json::from_value(tree)?)
}

/// The schema of `T`, with no references in it.
pub fn schema_of<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    settings
        .into_generator()
        .into_root_schema_for::<T>()
        .to_value()
}

/// The type that a schema asks for, or nothing if any will do.
pub fn type_of(schema: &Value) -> &str {
    // An optional value's type is a list: its own, then null.
    schema["type"]
        .as_str()
        .or(schema["type"][0].as_str())
        .unwrap_or_default()
}

/// Takes the keys that `T` does not have out of `tree`, and returns a warning for each.
pub fn remove_unknown_keys<T: JsonSchema>(key: &str, tree: &mut Value) -> Vec<Error> {
    let mut warnings = Vec::new();
    remove_unknown(tree, &schema_of::<T>(), key, &mut warnings);
    warnings
}

fn remove_unknown(value: &mut Value, schema: &Value, key: &str, warnings: &mut Vec<Error>) {
    let Value::Object(table) = value else { return };
    let known = schema["properties"].as_object();
    table.retain(|name, value| match property_schema(schema, name) {
        Value::Bool(false) => {
            warnings.extend((name != "$schema").then(|| unknown_key(key, name, known)));
            false
        }
        inner => {
            remove_unknown(value, inner, &child_key(key, name), warnings);
            true
        }
    });
}

/// The schema of what a table has under `name`.
pub fn property_schema<'a>(table: &'a Value, name: &str) -> &'a Value {
    table["properties"]
        .get(name)
        .unwrap_or(&table["additionalProperties"])
}

/// The error for a key whose value cannot be used.
pub fn invalid(key: &str, problem: impl std::fmt::Display) -> Error {
    Error::new(format!("`{key}` {problem}")).with_key(key)
}

/// Checks `value` against `schema`, rewriting it in place where its meaning is plain.
fn conform(value: &mut Value, schema: &Value, key: &str) -> Result<()> {
    if let Some(choices) = schema["enum"].as_array() {
        return choose(value, choices, key);
    }

    let wanted = type_of(schema);
    match (wanted, &mut *value) {
        ("object", Value::Object(table)) => conform_table(table, schema, key),
        ("array", Value::Array(items)) => {
            for (index, item) in items.iter_mut().enumerate() {
                conform(item, &schema["items"], &format!("{key}[{index}]"))?;
            }
            Ok(())
        }
        ("array", Value::String(_) | Value::Object(_)) => {
            *value = Value::Array(vec![value.take()]);
            conform(value, schema, key)
        }
        ("integer" | "number", Value::String(_) | Value::Number(_)) => {
            *value = number(value, wanted)
                .ok_or_else(|| mismatch(key, wanted, value))?
                .into();
            Ok(())
        }
        ("string", Value::String(_)) | ("boolean", Value::Bool(_)) | ("", _) => Ok(()),
        _ => Err(mismatch(key, wanted, value)),
    }
}

fn conform_table(table: &mut Map<String, Value>, schema: &Value, key: &str) -> Result<()> {
    table.retain(|_, value| !value.is_null());

    let known = schema["properties"].as_object();
    for (name, value) in table {
        match property_schema(schema, name) {
            Value::Bool(false) => return Err(unknown_key(key, name, known)),
            inner => conform(value, inner, &child_key(key, name))?,
        }
    }
    Ok(())
}

fn child_key(parent: &str, name: &str) -> String {
    if parent.is_empty() {
        name.to_owned()
    } else {
        format!("{parent}.{name}")
    }
}

fn unknown_key(parent: &str, name: &str, known: Option<&Map<String, Value>>) -> Error {
    let names = || known.into_iter().flat_map(Map::keys).map(String::as_str);
    let nearest = text::nearest(name, names()).unwrap_or_default();
    let key = child_key(parent, &text::shorten(name, 64));
    invalid(&key, "is not a known key").hint(format!(
        "did you mean `{}`? The keys here are {}",
        child_key(parent, nearest),
        text::list(names())
    ))
}

/// Replaces `value` with the one of `choices` that it names, in the schema's spelling.
fn choose(value: &mut Value, choices: &[Value], key: &str) -> Result<()> {
    let names = || choices.iter().filter_map(Value::as_str);
    let given = value.as_str().unwrap_or_default();
    if let Some(name) = names().find(|name| text::same_name(name, given)) {
        *value = name.into();
        return Ok(());
    }

    let problem = format!(
        "must be one of {}, not {}",
        text::list(names()),
        describe(value)
    );
    let nearest = text::nearest(given, names()).unwrap_or_default();
    Err(invalid(key, problem).hint(format!("did you mean \"{nearest}\"?")))
}

/// Reads `value`, which may be in quotes, as a number of the schema type `wanted`.
fn number(value: &Value, wanted: &str) -> Option<Number> {
    /// Up to here a float holds every whole number.
    const LARGEST_WHOLE: f64 = (1_u64 << 53) as f64;
    let number = value
        .as_f64()
        .or_else(|| value.as_str()?.trim().replace('_', "").parse().ok())?;
    if wanted != "integer" {
        return Number::from_f64(number);
    }

    let is_whole = number.fract() == 0.0 && (0.0..=LARGEST_WHOLE).contains(&number);
    is_whole.then(|| (number as u64).into())
}

fn mismatch(key: &str, wanted: &str, value: &Value) -> Error {
    let wanted = match wanted {
        "object" => "a table of keys",
        "array" => "a list",
        "integer" => "a whole number that is not negative",
        "number" => "a number",
        "boolean" => "true or false",
        _ => "text in quotes",
    };

    let problem = format!("must be {wanted}, not {}", describe(value));
    if key.is_empty() {
        Error::new(format!("the file {problem}"))
    } else {
        invalid(key, problem)
    }
}

fn describe(value: &Value) -> String {
    match value {
        Value::Object(_) => "a table".into(),
        Value::Array(_) => "a list".into(),
        Value::Null => "empty".into(),
        other => text::shorten(&other.to_string(), 40).into_owned(),
    }
}
