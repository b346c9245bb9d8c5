//! Reads the tokens in a line of a Claude Code session file.

use serde::Deserialize;

use super::{Response, TokenCount, key_of, plausible};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClaudeLine {
    message: ClaudeMessage,
    request_id: Option<String>,
    #[serde(default)]
    is_sidechain: bool,
}

#[derive(Deserialize)]
struct ClaudeMessage {
    id: String,
    model: Option<String>,
    usage: ClaudeUsage,
}

/// The four do not overlap.
#[derive(Deserialize)]
struct ClaudeUsage {
    input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    cache_creation_input_tokens: Option<u64>,
    cache_read_input_tokens: Option<u64>,
}

/// A response is written once for each of its parts, with a growing count, and again when a session
/// is forked.
pub(super) fn count(count: &mut TokenCount, line: &[u8]) {
    let Ok(line) = serde_json::from_slice::<ClaudeLine>(line) else {
        return;
    };
    if line.message.model.as_deref() == Some("<synthetic>") {
        return;
    }
    let usage = line.message.usage;
    let counted = [
        usage.input_tokens,
        usage.output_tokens,
        usage.cache_creation_input_tokens,
    ];
    let response = Response {
        key: key_of(&line.message.id),
        request: key_of(&line.request_id.unwrap_or_default()),
        tokens: plausible(counted.into_iter().flatten().fold(0, u64::saturating_add)),
        cache_reads: plausible(usage.cache_read_input_tokens.unwrap_or(0)),
    };

    let is_same =
        |known: &&mut Response| known.key == response.key && known.request == response.request;
    if let Some(known) = count.responses.iter_mut().rfind(is_same) {
        let more_tokens = response.tokens.saturating_sub(known.tokens);
        let more_cache_reads = response.cache_reads.saturating_sub(known.cache_reads);
        known.tokens += more_tokens;
        known.cache_reads += more_cache_reads;
        return count.add_tokens(more_tokens, more_cache_reads);
    }
    // A sub-agent's file can repeat its parent's response under a new request.
    if !(line.is_sidechain
        && count
            .responses
            .iter()
            .any(|known| known.key == response.key))
    {
        count.add(response);
    }
}
