//! Reads and edits an agent CLI's settings as a JSON tree.

use std::path::Path;

use serde_json::{Value, json};

/// Returns the table under `key`, which is made if it is missing or is something else.
pub(super) fn table<'a>(parent: &'a mut Value, key: &str) -> &'a mut Value {
    if !parent[key].is_object() {
        parent[key] = json!({});
    }
    &mut parent[key]
}

/// Returns the JSON object in a user's file, or an empty one. Claude Code's state can be far larger
/// than a config may be, so no size limit applies.
pub(super) fn read_object(path: &Path) -> Value {
    let parsed = std::fs::read(path)
        .ok()
        .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    parsed.filter(Value::is_object).unwrap_or_else(|| json!({}))
}
