//! Fills in the variables that a value in a repository's config refers to.

use crate::config::conform::invalid;
use crate::error::{Error, Result};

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
        let (name, default) = match inner.split_once(":-") {
            Some((name, default)) => (name, Some(default.to_owned())),
            None => (inner, None),
        };

        let value = value_of(name)
            .or(default)
            .ok_or_else(|| not_set(key, name))?;
        expanded.push_str(&value);
        if expanded.len() > 64 << 10 {
            return Err(invalid(key, "expands to more than the limit of 64 KiB"));
        }
        rest = after;
    }
    Ok(expanded + rest)
}

fn not_set(key: &str, name: &str) -> Error {
    invalid(
        key,
        format!("uses ${{{name}}}, which is not set in the sandbox"),
    )
    .hint(format!("write ${{{name}:-}} to allow that"))
}
