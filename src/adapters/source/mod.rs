//! Where tickets come from.

pub mod linear;
pub mod local;

use crate::error::Result;
use crate::model::name::TicketKey;
use crate::model::pull::Comment;
use crate::model::ticket::{Home, Status, Ticket, TicketId};

/// Given a ticket's home and its status at this moment, the status to write, if any.
pub type Choose<'a> = &'a dyn Fn(&Home, &Status) -> Option<String>;

/// A failure is always an error, and never an empty or a partial answer.
pub trait Source: Send + Sync {
    /// The labelled tickets that are to do or in progress.
    fn open_tickets(&self) -> Result<Vec<Ticket>>;

    /// These tickets in whatever status, less any that no longer exist.
    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>>;

    /// Like [`Self::summaries`], with their details and every blocker.
    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>>;

    /// One ticket with its details, or a `NotFound` error.
    fn find(&self, id: &TicketId) -> Result<Ticket>;

    /// What members of the workspace have written on these tickets, oldest first.
    fn comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>>;

    /// Adds the comment with this id, or replaces it.
    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()>;

    /// Links a pull request to the ticket, once however often it is asked.
    fn attach(&self, key: &TicketKey, url: &str) -> Result<()>;

    /// Reads the ticket's status afresh, writes what `choose` makes of it, and returns that.
    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>>;
}
