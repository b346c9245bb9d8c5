//! Defines what crew asks of a source of tickets. Nothing outside this folder and `config/sources`
//! knows which tracker a ticket is in.

mod linear;
mod list;
pub mod local;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, Utc};

pub use self::list::{Sources, draft_config};
use crate::config::SecretSource;
use crate::error::Result;
use crate::model::name::{SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Home, Status, Ticket, TicketId};
use crate::output::report::Row;
use crate::sys::secret::Secret;

/// Given a ticket's home and its status at this moment, returns the status to write, if any.
pub type Choose<'a> = &'a dyn Fn(&Home, &Status) -> Option<String>;

/// Fetches the secret that the config has under a key. A source is given this, since it may call no
/// other adapter.
pub type FetchSecret = Arc<dyn Fn(&str, &SecretSource) -> Result<Secret> + Send + Sync>;

/// Asks a question, with options that are each a label and a value, and a default answer. Returns
/// the chosen values.
pub type Pick = fn(&str, Vec<(String, String)>, &str) -> Result<Vec<String>>;

/// What `crew init` has been told, and how a source can ask for more.
pub struct InitOptions<'a> {
    /// The projects that were named on the command line.
    pub projects: &'a [String],
    /// Unset when nobody is there to answer.
    pub pick: Option<Pick>,
    /// Tells the person something that needs no answer.
    pub print_note: fn(&str),
}

/// A link in a ticket, and the file that it became or why it did not.
pub struct Download {
    pub url: String,
    pub file: Result<PathBuf>,
}

/// A question that crew has put on a ticket as a comment.
pub struct Asked<'a> {
    pub key: &'a TicketKey,
    pub comment_id: &'a str,
    /// By this machine's clock.
    pub at: DateTime<Utc>,
}

/// Everything that crew does with a tracker. A failure is always an error, and never an empty or a
/// partial answer.
///
/// A method with a default is something that not every source can do, and the default says that
/// this one cannot.
pub trait Source: Send + Sync {
    fn name(&self) -> SourceName;

    /// The words that end "the ticket exists", such as "in Linear".
    fn location_phrase(&self) -> &'static str;

    /// Whether the config has this source. One that it lacks answers everything with an error that
    /// says what to add.
    fn is_configured(&self) -> bool;

    /// Whether the source is on this machine, so that asking it needs no network.
    fn is_local(&self) -> bool {
        false
    }

    /// The labelled tickets that are to do or in progress.
    fn open_tickets(&self) -> Result<Vec<Ticket>>;

    /// These tickets in whatever status, less any that no longer exist.
    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>>;

    /// Like [`Self::summaries`], with their details and every blocker.
    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>>;

    /// One ticket with its details, or a `NotFound` error.
    fn find(&self, id: &TicketId) -> Result<Ticket>;

    /// A value that changes whenever a ticket does, from a source that can tell several times a
    /// second.
    fn stamp(&self) -> Option<u64> {
        None
    }

    /// Asks, in one small request, whether anything that calls for a tick has changed since `seen`
    /// were read.
    fn probe(&self, _seen: &[&Ticket]) -> Result<bool> {
        Ok(false)
    }

    /// The share of the source's request quota that was left at its last answer, from 0 to 1.
    fn quota_left(&self) -> Option<f64> {
        None
    }

    /// Reads the ticket's status afresh, writes what `choose` makes of it, and returns that.
    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>>;

    /// What members have written on these tickets, oldest first. The comments reach the tickets'
    /// agents as feedback.
    fn comments(&self, _keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        Ok(Vec::new())
    }

    /// What members have written on each ticket after its question, oldest first.
    fn replies(&self, questions: &[Asked<'_>]) -> Result<Vec<(TicketKey, Comment)>> {
        let keys: Vec<_> = questions.iter().map(|asked| asked.key.clone()).collect();
        let comments = self.comments(&keys)?;

        let mut replies = Vec::new();
        for asked in questions {
            let on_ticket = || comments.iter().filter(|(key, _)| key == asked.key);
            // The source's own clock is the one to compare with, if it lists the question.
            let listed = on_ticket().find(|(_, comment)| comment.id == asked.comment_id);
            let asked_at = listed
                .and_then(|(_, comment)| comment.at)
                .unwrap_or(asked.at);
            replies.extend(
                on_ticket()
                    .filter(|(_, comment)| comment.at >= Some(asked_at))
                    .cloned(),
            );
        }
        Ok(replies)
    }

    /// How a person answers a question on a ticket, as the start of a sentence.
    fn how_to_reply(&self) -> &'static str {
        "Comment here"
    }

    /// Adds the comment with this id, or replaces it.
    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()>;

    /// Links a pull request to the ticket, once however often it is asked.
    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()>;

    /// Saves in `folder` the files that `description` links to and that only the source's
    /// credential can fetch.
    fn download(&self, _description: &str, _folder: &Path) -> Result<Vec<Download>> {
        Ok(Vec::new())
    }

    /// The source's credential, with the variable from which another crew process on the host would
    /// read it.
    fn credential(&self) -> Option<(&'static str, Secret)> {
        None
    }

    /// Tries the source for `crew doctor`.
    fn checks(&self) -> Vec<Row>;
}
