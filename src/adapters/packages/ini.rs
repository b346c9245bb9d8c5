//! Reads and writes the `key = value` files of npm and pip.

use serde_json::{Map, Value};

/// Returns the keys that come before any section, and each section as a table of its own. An
/// indented line with no key goes on with the value above it, as pip has it.
pub fn parse(text: &str) -> Map<String, Value> {
    let mut top = Map::new();
    let mut section: Option<String> = None;
    let mut last_key = String::new();

    for written in text.lines() {
        let line = written.trim();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        if let Some(name) = line
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            section = Some(name.trim().to_owned());
            continue;
        }

        let table = match &section {
            Some(name) => top.entry(name).or_insert(Map::new().into()).as_object_mut(),
            None => Some(&mut top),
        };
        let Some(table) = table else { continue };
        match (
            key_and_value(line, section.is_some()),
            table.get_mut(&last_key),
        ) {
            (Some((key, value)), _) => {
                last_key = key.to_owned();
                table.insert(last_key.clone(), unquoted(value).into());
            }
            (None, Some(Value::String(above))) if written != line => {
                *above = format!("{above} {line}").trim().to_owned();
            }
            (None, _) => {}
        }
    }
    top
}

/// In a section, which only pip has, a colon serves as well as an equals sign.
fn key_and_value(line: &str, is_in_section: bool) -> Option<(&str, &str)> {
    let at = line.find(|c| c == '=' || (is_in_section && c == ':'))?;
    let is_url = line[at..].starts_with("://");
    (!is_url).then(|| (line[..at].trim(), line[at + 1..].trim()))
}

fn unquoted(value: &str) -> &str {
    let inside = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
    let uncommented = [" #", " ;"].into_iter().fold(value, |value, mark| {
        value.split(mark).next().unwrap_or(value)
    });
    inside('"').or(inside('\'')).unwrap_or(uncommented.trim())
}

pub fn render(table: &Map<String, Value>) -> String {
    let line = |(key, value): (&String, &Value)| match value {
        Value::Object(section) => format!("[{key}]\n{}", render(section)),
        Value::String(text) => format!("{key}={text}\n"),
        other => format!("{key}={other}\n"),
    };
    table.iter().map(line).collect()
}
