//! Describes a ticket in the terms that every source shares.

mod id;
mod status;

use chrono::{DateTime, Utc};

pub use self::id::{LONGEST_ID, LONGEST_SOURCE_NAME, TicketId};
pub use self::status::{StandardStatus, Status, StatusStage};
use crate::model::name::{RepoName, SourceName, TicketKey};

/// A ticket with this label gets no setup hook.
pub const SKIP_SETUP_LABEL: &str = "groundcrew-skip-prepare";

/// Whether a label is one of those that ask for an agent.
pub fn is_model_label(label: &str) -> bool {
    label.to_lowercase().starts_with("agent-")
}

/// Where a ticket lives, which decides what its status names mean.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Home {
    pub source: SourceName,
    /// The source's id for the ticket's project, if it is in one.
    pub project: Option<String>,
}

impl Home {
    /// The home of every ticket in a source that has no projects.
    pub fn of(source: &str) -> Self {
        Self {
            source: SourceName::new(source),
            project: None,
        }
    }
}

/// A ticket that blocks another.
#[derive(Clone, Debug, PartialEq)]
pub struct Blocker {
    pub key: TicketKey,
    pub id: TicketId,
    pub home: Home,
    pub status: Status,
    pub updated_at: DateTime<Utc>,
}

/// The parts of a ticket that are costly to read, and so are read only when it might start.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    pub description: String,
    pub url: Option<String>,
    /// A repository named outside the description, as a local ticket's front matter does.
    pub repository: Option<String>,
    /// The repository that the ticket is filed in. Only a `Repository:` line overrules it.
    pub filed_in: Option<RepoName>,
    /// How a pull request names the ticket in order to close it, where its id would not do.
    pub reference: Option<String>,
}

/// Whether a ticket's title and description may reach an agent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trust {
    Given,
    /// Strangers can write in its source, and only its details will tell.
    Unchecked,
    /// They may not, for this reason.
    Refused(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ticket {
    pub key: TicketKey,
    /// Unique on this machine. It starts with the source's name if another source had it first.
    pub id: TicketId,
    /// The id as the source has it.
    pub own_id: TicketId,
    pub home: Home,
    pub title: String,
    pub status: Status,
    /// 1 (urgent) to 4 (low), or further down in a source with more steps.
    pub priority: Option<u8>,
    /// A label in a group reads `group/child`.
    pub labels: Vec<String>,
    pub has_children: bool,
    pub archived: bool,
    /// Whether the ticket is assigned to the owner of the API key.
    pub mine: bool,
    /// Complete only once `details` has been read.
    pub blockers: Vec<Blocker>,
    pub details: Option<Details>,
    /// Why the source's own rules keep the ticket from starting, if they do.
    pub held_back: Option<String>,
    pub trust: Trust,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

impl Ticket {
    /// Returns a ticket that has nothing but these.
    pub fn new(key: TicketKey, id: TicketId, home: Home, status: Status) -> Self {
        Self {
            key,
            own_id: id.clone(),
            id,
            home,
            title: String::new(),
            status,
            priority: None,
            labels: Vec::new(),
            has_children: false,
            archived: false,
            mine: true,
            blockers: Vec::new(),
            details: None,
            held_back: None,
            trust: Trust::Given,
            created_at: DateTime::UNIX_EPOCH,
            updated_at: DateTime::UNIX_EPOCH,
        }
    }
}
