//! Reads a repository's `.groundcrew/config.json`, in which groundcrew 4 keeps its setup command.

use serde_json::Value;

use crate::config::conform::invalid;
use crate::error::Result;

/// Where the file is, from the folder in which the agent starts.
pub const PATH: &str = ".groundcrew/config.json";

/// Returns the file's setup command, if it has one.
pub fn setup_command(text: &str) -> Result<Option<String>> {
    let file: Value = serde_json::from_str(text)?;
    if file["version"] != 1 {
        return Err(invalid("version", "must be 1"));
    }
    if !file["unsandboxedHooks"].is_null() {
        return Err(invalid("unsandboxedHooks", "cannot be set by a repository")
            .hint("move it to the repository's entry in workspace.knownRepositories"));
    }

    match &file["hooks"]["prepareWorktree"] {
        Value::Null => Ok(None),
        Value::String(command) if !command.trim().is_empty() && !command.contains('\0') => {
            Ok(Some(command.clone()))
        }
        _ => Err(invalid("hooks.prepareWorktree", "must be a shell command")),
    }
}
