//! Remembers the issues that nobody with write access stands behind. Strangers can open any number,
//! and each would otherwise cost a request at every tick.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Instant;

use super::comments::ACCESS_LIFETIME;
use crate::model::name::TicketKey;
use crate::model::ticket::{Ticket, Trust};
use crate::sys::wait::locked;

#[derive(Default)]
pub struct RefusedIssues(Mutex<HashMap<TicketKey, (Ticket, Instant)>>);

impl RefusedIssues {
    /// `ticket` has its details.
    pub fn remember(&self, ticket: &Ticket) {
        let mut known = locked(&self.0);
        known.retain(|key, (_, at)| *key != ticket.key && at.elapsed() < ACCESS_LIFETIME);
        if matches!(ticket.trust, Trust::Refused(_)) {
            known.insert(ticket.key.clone(), (ticket.clone(), Instant::now()));
        }
    }

    /// Returns a ticket that was just listed with its refusal, if it has not changed since.
    pub fn recall(&self, listed: Ticket) -> Ticket {
        match locked(&self.0).get(&listed.key) {
            Some((ticket, at))
                if ticket.updated_at == listed.updated_at && at.elapsed() < ACCESS_LIFETIME =>
            {
                ticket.clone()
            }
            _ => listed,
        }
    }
}
