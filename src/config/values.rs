//! Checks the kinds of value that many keys of a config share, such as text, durations and paths.
//! Each `key` parameter names the key for the error.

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

/// Trims a value, which must be present and not blank.
pub fn required(key: &str, text: Option<String>) -> Result<String> {
    optional(key, text)?.ok_or_else(|| invalid(key, "is required"))
}

/// Fails if `text` has a `{{placeholder}}` that is not among `known`.
pub fn check_placeholders(key: &str, text: &str, known: &[&str]) -> Result<()> {
    let Some(name) = template::placeholders(text).find(|name| !known.contains(name)) else {
        return Ok(());
    };

    let problem = format!("has the unknown placeholder {{{{{name}}}}}");
    let nearest = text::nearest(name, known.iter().copied()).unwrap_or_default();
    Err(invalid(key, problem).hint(format!(
        "did you mean {{{{{nearest}}}}}? The placeholders are {}",
        text::list(known)
    )))
}

/// Trims the name of an environment variable, which must be one that a shell accepts.
pub fn variable_name(key: &str, name: &str) -> Result<String> {
    let name = name.trim();
    let is_valid = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_valid {
        // The entry is not quoted: someone who wrote NAME=value has put a secret there.
        return Err(invalid(
            key,
            "must hold the names of variables, such as MY_TOKEN",
        ));
    }
    Ok(name.to_owned())
}

/// Returns `number` as a port, if it is from 1 to 65535.
pub fn port(number: u64) -> Option<u16> {
    u16::try_from(number).ok().filter(|&port| port > 0)
}

/// Reads a duration of between a millisecond and a week.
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

/// Expands a path that may be absent. A relative one starts at `folder`, which is the config's.
pub fn optional_path(key: &str, text: Option<String>, folder: &Path) -> Result<Option<PathBuf>> {
    optional(key, text)?
        .map(|text| paths::expand(&text, folder))
        .transpose()
}

/// Reads the name of a container image, which goes on an engine's command line.
pub fn image(key: &str, text: Option<String>) -> Result<String> {
    match optional(key, text)? {
        Some(image) if image.starts_with('-') => Err(invalid(key, "must be an image's name")),
        image => Ok(image.unwrap_or_else(|| "crew-agent".into())),
    }
}

/// Reads an amount of memory as Docker writes it, which may be absent.
pub fn memory_size(key: &str, text: Option<String>) -> Result<Option<String>> {
    let Some(size) = optional(key, text)?.map(|size| size.to_lowercase()) else {
        return Ok(None);
    };

    let amount = size.strip_suffix('b').unwrap_or(&size);
    let amount = amount.strip_suffix(['k', 'm', 'g']).unwrap_or(amount);
    if !amount.parse::<f64>().is_ok_and(|amount| amount > 0.0) {
        return Err(invalid(key, "must be a size such as 512m or 8g"));
    }
    Ok(Some(size))
}
