//! Reads the tokens, and any failed turn, in a line of a Codex session file.

use std::path::Path;

use chrono::{DateTime, Utc};
use serde::Deserialize;

use super::{FailedTurn, FilePosition, Response, TokenCount, key_of, plausible};
use crate::model::activity::Signal;

#[derive(Deserialize)]
struct CodexLine {
    timestamp: Option<DateTime<Utc>>,
    #[serde(rename = "type")]
    kind: String,
    payload: CodexPayload,
}

#[derive(Deserialize)]
struct CodexPayload {
    #[serde(rename = "type")]
    kind: Option<String>,
    forked_from_id: Option<String>,
    info: Option<CodexTotals>,
    error: Option<CodexError>,
}

#[derive(Deserialize)]
struct CodexTotals {
    total_token_usage: CodexUsage,
    last_token_usage: CodexUsage,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct CodexUsage {
    /// It includes the cached tokens.
    input_tokens: u64,
    cached_input_tokens: u64,
    output_tokens: u64,
}

#[derive(Deserialize)]
struct CodexError {
    #[serde(default)]
    codex_error_info: serde_json::Value,
}

/// Codex has no hook for a turn that ends on an API error, so the line that says so is returned.
pub(super) fn count(
    count: &mut TokenCount,
    line: &[u8],
    position: &mut FilePosition,
    file: &Path,
) -> Option<FailedTurn> {
    let line: CodexLine = serde_json::from_slice(line).ok()?;
    match (line.kind.as_str(), line.payload.kind.as_deref()) {
        ("session_meta", _) => position.is_replaying |= line.payload.forked_from_id.is_some(),
        ("event_msg", Some("token_count")) => count_step(count, &line.payload.info?, position),
        ("event_msg", Some("task_complete")) => {
            let is_limit = line.payload.error?.codex_error_info == "usage_limit_exceeded";
            let signal = if is_limit {
                Signal::Limited
            } else {
                Signal::Failed
            };
            return Some(FailedTurn {
                at: line.timestamp?,
                file: file.to_owned(),
                signal,
            });
        }
        _ => {}
    }
    None
}

/// An event can be written twice, and the running total can start again at a resume. So a step is
/// added whenever the total has changed, unless the file is still repeating steps that were counted
/// in another.
fn count_step(count: &mut TokenCount, totals: &CodexTotals, position: &mut FilePosition) {
    let total = &totals.total_token_usage;
    let key = key_of(&format!(
        "{} {} {}",
        total.input_tokens, total.cached_input_tokens, total.output_tokens
    ));
    if position.last_total.replace(key) == Some(key) {
        return;
    }
    position.is_replaying &= count.responses.iter().any(|known| known.key == key);
    if position.is_replaying {
        return;
    }

    let step = &totals.last_token_usage;
    let fresh_input = step.input_tokens.saturating_sub(step.cached_input_tokens);
    count.add(Response {
        key,
        request: 0,
        tokens: plausible(fresh_input.saturating_add(step.output_tokens)),
        cache_reads: plausible(step.cached_input_tokens),
    });
}
