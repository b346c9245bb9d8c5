//! Whether an owed status write still applies. A change that a person made meanwhile always wins.

use crate::config::Statuses;
use crate::run::Owed;
use crate::ticket::Status;

/// The status to write, if any, given the one that the ticket has now.
pub fn target<'a>(owed: &'a Owed, current: &Status, statuses: &'a Statuses) -> Option<&'a str> {
    let (from, to) = match owed {
        Owed::Start { from } => (from, &statuses.in_progress),
        Owed::Return { to } => (&statuses.in_progress, to),
    };
    (current.is(from) && !current.is(to)).then_some(to)
}
