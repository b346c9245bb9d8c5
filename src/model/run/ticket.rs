//! Records what a run remembers of its ticket.

use serde::{Deserialize, Serialize};

use crate::model::name::{SourceName, TicketKey};
use crate::model::ticket::TicketId;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TicketRef {
    /// Unknown for an adopted run until the source has been asked.
    pub key: Option<TicketKey>,
    /// The current id, which changes when the ticket moves to another team.
    #[serde(rename = "ticket")]
    pub id: TicketId,
    /// The id that the worktree, the branch and the window are named after.
    pub named_after: TicketId,
    pub source: SourceName,
    pub title: String,
}
