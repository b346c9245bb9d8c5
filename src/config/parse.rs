//! Parses TOML, JSON, YAML or a script into a JSON tree, so that one set of checks serves every
//! format.

use std::path::Path;

use serde_json::Value;

use super::script;
use crate::error::{Context, Error, Result};
use crate::sys::files;

/// The YAML parser's time grows with the square of the nesting in brackets, so that is checked
/// before it runs.
const DEEPEST: usize = 64;
/// A closing bracket in quotes closes nothing, so only the number of opening ones truly bounds the
/// depth.
const MOST_BRACKETS: usize = 1000;

/// Parses the config at `path` in the format that its extension names.
pub fn file(path: &Path) -> Result<Value> {
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let text = files::read_text(path)?;

    let tree = match extension.as_str() {
        "ts" | "mts" | "js" | "mjs" | "cjs" => script::evaluate(path),
        "json" => serde_json::from_str(&text).map_err(Error::from),
        "toml" => toml(&text),
        // YAML also reads JSON, which is what a file with no extension holds in groundcrew.
        "yaml" | "yml" | "" => yaml(&text),
        _ => Err(Error::new("its format is not known")
            .hint("name it .toml, .json, .yaml, .ts, .mjs or .js")),
    };
    tree.context(|| format!("cannot load the config {}", path.display()))
}

pub fn toml(text: &str) -> Result<Value> {
    // The parser's own rendering quotes the line, which may hold a secret.
    toml::from_str(text).map_err(|error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        Error::new(format!(
            "line {}: {}",
            1 + before.matches('\n').count(),
            error.message()
        ))
    })
}

/// Parses YAML, unless it is nested deeply enough to stall the parser.
pub fn yaml(text: &str) -> Result<Value> {
    check_nesting(text)?;

    // By way of YAML's own tree, which refuses a repeated key.
    let tree: serde_norway::Value = serde_norway::from_str(text)?;
    Ok(serde_json::to_value(tree)?)
}

fn check_nesting(text: &str) -> Result<()> {
    if text.matches(['[', '{']).count() > MOST_BRACKETS {
        return Err(Error::new(format!(
            "it has more than the limit of {MOST_BRACKETS} opening brackets"
        )));
    }

    let mut depth = 0_usize;
    for c in text.chars() {
        match c {
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > DEEPEST {
            return Err(Error::new(format!(
                "it is nested more than {DEEPEST} levels deep"
            )));
        }
    }
    Ok(())
}

/// Quotes `text` as a string for a TOML file.
pub fn toml_string(text: &str) -> String {
    toml::Value::from(text).to_string()
}
