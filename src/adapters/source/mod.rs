//! Defines what crew asks of a source of tickets. Nothing outside this folder and `config/sources`
//! knows which tracker a ticket is in.

pub mod comment_id;
mod draft;
mod file_comments;
mod github;
mod jira;
mod known_names;
mod linear;
mod list;
pub mod local;
mod rate_limit;
mod setup;
mod shell;
mod todo_txt;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, Utc};

pub use self::draft::TicketDraft;
pub use self::list::Sources;
pub use self::setup::{draft_config, source_kinds};
use crate::config::SecretSource;
use crate::error::{Error, Result};
use crate::model::name::{RepoName, SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Home, Status, Ticket, TicketId};
use crate::output::report::Row;
use crate::sys::http::{ApiAnswer, ApiRequest};
use crate::sys::secret::Secret;

/// Given a ticket's home and its status at this moment, returns the status to write, if any.
pub type Choose<'a> = &'a dyn Fn(&Home, &Status) -> Option<String>;

/// What the sources are given of other adapters, since they may call none themselves.
pub struct Services {
    pub fetch_secret: FetchSecret,
    pub call_github: CallGithub,
}

/// Calls the API of the GitHub that a repository is on, with the credentials that deliver to it.
pub type CallGithub = Arc<dyn Fn(&RepoName, &ApiRequest) -> Result<ApiAnswer> + Send + Sync>;

/// Fetches the secret that the config has under a key.
pub type FetchSecret = Arc<dyn Fn(&str, &SecretSource) -> Result<Secret> + Send + Sync>;

/// Asks a question, with options that are each a label and a value, and a default answer. Returns
/// the chosen values.
pub type Pick = fn(&str, Vec<(String, String)>, &str) -> Result<Vec<String>>;

/// What `crew init` has been told, and how a source can ask for more.
pub struct InitOptions<'a> {
    /// The kinds of source that were named on the command line.
    pub kinds: &'a [String],
    /// The projects that were named there.
    pub projects: &'a [String],
    pub jira_url: Option<&'a str>,
    pub jira_email: Option<&'a str>,
    /// Asks gh whether every chosen clone is of a GitHub to which the user is signed in.
    pub is_on_github: &'a dyn Fn() -> bool,
    /// Unset when nobody is there to answer.
    pub pick: Option<Pick>,
    /// Asks for a line of text, with a default answer.
    pub ask: Option<fn(&str, &str) -> Result<String>>,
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
    fn location_phrase(&self) -> String;

    /// Whether an id has the form of this source's.
    fn could_have(&self, id: &TicketId) -> bool;

    /// Whether the source is on this machine, so that asking it needs no network.
    fn is_local(&self) -> bool {
        false
    }

    /// The labelled tickets that are to do or in progress, and any others that come at no cost.
    fn open_tickets(&self) -> Result<Vec<Ticket>>;

    /// Whether [`Self::open_tickets`] can show a ticket as it was before its last change.
    fn has_lagging_list(&self) -> bool {
        false
    }

    /// Why a ticket that is not among the open ones does not start, where the ticket cannot tell.
    fn unlisted_reason(&self) -> Option<String> {
        None
    }

    /// These tickets in whatever status, less any that no longer exist.
    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.details(keys)
    }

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

    /// The id of a ticket's claim with this number. It is the same on every machine.
    fn claim_id(&self, _key: &TicketKey, number: u32) -> String {
        comment_id::derived(&format!("crew claim {number}"))
    }

    /// Adds a comment unless there is one with this id. Of several machines that try at once, one
    /// succeeds, and [`Self::claims`] tells which.
    fn claim(&self, _key: &TicketKey, _id: &str, _body: &str) -> Result<()> {
        Err(Error::new(format!(
            "the source {} cannot claim a ticket",
            self.name()
        )))
    }

    /// The comments among which any machine's claims are, oldest first.
    fn claims(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        self.comments(keys)
    }

    /// Links a pull request to the ticket, once however often it is asked, if the source has links.
    fn link_pull(&self, _key: &TicketKey, _url: &str) -> Result<()> {
        Ok(())
    }

    /// Creates a ticket that is ready to start, and returns its id.
    fn create(&self, _draft: &TicketDraft) -> Result<TicketId> {
        Err(
            Error::new(format!("the source {} cannot create a ticket", self.name()))
                .hint("create it there, or run `crew new`"),
        )
    }

    /// What is wrong with the tickets as they are written, from a source that can check them.
    fn problems(&self) -> Result<Option<Vec<String>>> {
        Ok(None)
    }

    /// Saves in `folder` the files that `description` links to and that only the source's
    /// credential can fetch.
    fn download(&self, _description: &str, _folder: &Path) -> Result<Vec<Download>> {
        Ok(Vec::new())
    }

    /// The source's credential, with the variable from which another crew process on the host would
    /// read it.
    fn credential(&self) -> Option<(String, Secret)> {
        None
    }

    /// Tries the source for `crew doctor`.
    fn checks(&self) -> Vec<Row>;
}
