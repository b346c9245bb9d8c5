//! Holds a parsed file against its type's JSON Schema, so that every mistake is reported by key.
//!
//! It also accepts what people plainly mean: a number in quotes, another letter case, one item for a list.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde_json::{Map, Number, Value};

use crate::error::{Error, Result};
use crate::output::text;

pub fn read<T: JsonSchema + DeserializeOwned>(mut tree: Value) -> Result<T> {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    let schema = settings.into_generator().into_root_schema_for::<T>();
    if let Some(top) = tree.as_object_mut() {
        top.remove("$schema");
    }
    conform(&mut tree, schema.as_value(), "")?;
    Ok(serde_json::from_value(tree)?)
}

/// The error for a key whose value cannot be used.
pub fn invalid(key: &str, problem: impl std::fmt::Display) -> Error {
    Error::new(format!("`{key}` {problem}")).about(key)
}

fn conform(value: &mut Value, schema: &Value, key: &str) -> Result<()> {
    if let Some(choices) = schema["enum"].as_array() {
        return choose(value, choices, key);
    }
    // An optional value's type is a list: its own, then null.
    let wanted = schema["type"]
        .as_str()
        .or(schema["type"][0].as_str())
        .unwrap_or_default();
    match (wanted, &mut *value) {
        ("object", Value::Object(table)) => conform_table(table, schema, key),
        ("array", Value::Array(items)) => {
            let mut items = items.iter_mut().enumerate();
            items.try_for_each(|(index, item)| {
                conform(item, &schema["items"], &format!("{key}[{index}]"))
            })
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
    let path = |name: &str| {
        if key.is_empty() {
            name.to_owned()
        } else {
            format!("{key}.{name}")
        }
    };
    for (name, value) in table {
        match known
            .and_then(|known| known.get(name))
            .unwrap_or(&schema["additionalProperties"])
        {
            Value::Bool(false) => {
                let names = || known.into_iter().flat_map(Map::keys).map(String::as_str);
                let nearest = text::nearest(name, names()).unwrap_or_default();
                return Err(
                    invalid(&path(&text::shorten(name, 64)), "is not a known key").hint(format!(
                        "did you mean `{}`? The keys here are {}",
                        path(nearest),
                        text::list(names())
                    )),
                );
            }
            inner => conform(value, inner, &path(name))?,
        }
    }
    Ok(())
}

fn choose(value: &mut Value, choices: &[Value], key: &str) -> Result<()> {
    let names = || choices.iter().filter_map(Value::as_str);
    let given = value.as_str().unwrap_or_default();
    match names().find(|name| text::same_name(name, given)) {
        Some(name) => {
            *value = name.into();
            Ok(())
        }
        None => Err(invalid(
            key,
            format!(
                "must be one of {}, not {}",
                text::list(names()),
                describe(value)
            ),
        )
        .hint(format!(
            "did you mean \"{}\"?",
            text::nearest(given, names()).unwrap_or_default()
        ))),
    }
}

fn number(value: &Value, wanted: &str) -> Option<Number> {
    /// Up to here a float holds every whole number.
    const LARGEST_WHOLE: f64 = (1_u64 << 53) as f64;
    let number = value
        .as_f64()
        .or_else(|| value.as_str()?.trim().replace('_', "").parse().ok())?;
    match wanted {
        "integer" => (number.fract() == 0.0 && (0.0..=LARGEST_WHOLE).contains(&number))
            .then(|| (number as u64).into()),
        _ => Number::from_f64(number),
    }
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
