//! Records what a run has written to its ticket's status, and what it still has to write.

use serde::{Deserialize, Serialize};

/// A status write that the source has not taken yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PendingMove {
    /// Move the ticket to in progress, if it still has the status `from`.
    Start { from: String },
    /// Move the ticket from in progress back to the status that it was found in.
    Return { to: String },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Writeback {
    /// The status that the ticket had before crew moved it.
    pub found_in: Option<String>,
    #[serde(rename = "owed")]
    pub pending_move: Option<PendingMove>,
    /// A board read at an earlier store revision than this may not show crew's last status write.
    pub moved_at: i64,
}
