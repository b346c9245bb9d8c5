//! Checks that many keys of a config share: text that is not blank, durations, placeholders and variables' names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::conform::invalid;
use crate::error::Result;
use crate::output::{template, text};
use crate::sys::paths;

/// Trims a value, which may be absent but not blank.
pub fn optional(key: &str, text: Option<String>) -> Result<Option<String>> {
    match text.as_deref().map(str::trim) {
        Some("") => Err(invalid(key, "must not be empty")),
        Some(text) if text.contains('\0') => Err(invalid(key, "must not hold a NUL character")),
        text => Ok(text.map(str::to_owned)),
    }
}

pub fn required(key: &str, text: Option<String>) -> Result<String> {
    optional(key, text)?.ok_or_else(|| invalid(key, "is required"))
}

pub fn check_placeholders(key: &str, text: &str, known: &[&str]) -> Result<()> {
    match template::placeholders(text).find(|name| !known.contains(name)) {
        None => Ok(()),
        Some(name) => Err(
            invalid(key, format!("has the unknown placeholder {{{{{name}}}}}")).hint(format!(
                "did you mean {{{{{}}}}}? The placeholders are {}",
                text::nearest(name, known.iter().copied()).unwrap_or_default(),
                text::list(known)
            )),
        ),
    }
}

pub fn variable_names(key: &str, names: Option<Vec<String>>) -> Result<Vec<String>> {
    let checked = |name: String| {
        let name = name.trim();
        let valid = name.starts_with(|c: char| !c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        // The entry is not quoted: someone who wrote NAME=value has put a secret there.
        valid
            .then(|| name.to_owned())
            .ok_or_else(|| invalid(key, "must hold the names of variables, such as MY_TOKEN"))
    };
    names.into_iter().flatten().map(checked).collect()
}

pub fn milliseconds(key: &str, value: Option<u64>, default: u64) -> Result<Duration> {
    const LONGEST: u64 = 7 * 24 * 60 * 60 * 1000;
    match value.unwrap_or(default) {
        value @ 1..=LONGEST => Ok(Duration::from_millis(value)),
        _ => Err(invalid(
            key,
            format!("must be between 1 and {LONGEST} (a week)"),
        )),
    }
}

/// A path that may be absent. A relative one starts at `folder`, which is the config's.
pub fn optional_path(key: &str, text: Option<String>, folder: &Path) -> Result<Option<PathBuf>> {
    optional(key, text)?
        .map(|text| paths::expand(&text, folder))
        .transpose()
}
