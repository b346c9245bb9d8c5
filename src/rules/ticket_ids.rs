//! Keeps tickets of different sources from sharing an id, and so a worktree, a branch and a window.
//!
//! The ticket that had the id first keeps it. Any other goes by its id with its source's name in
//! front.

use std::collections::HashMap;

use crate::model::name::SourceName;
use crate::model::run::TicketRef;
use crate::model::ticket::{Ticket, TicketId};

/// Every id under which a run of one of these tickets, or of a namesake, could be on record.
pub fn possible_ids(tickets: &[Ticket]) -> Vec<TicketId> {
    tickets
        .iter()
        .flat_map(|ticket| [ticket.own_id.clone(), prefixed(ticket)])
        .collect()
}

fn prefixed(ticket: &Ticket) -> TicketId {
    ticket.own_id.in_source(&ticket.home.source)
}

/// Gives each ticket its id. `tickets` are in the order of their sources, and `recorded` are the
/// tickets of runs with the [`possible_ids`], oldest first.
pub fn assign(tickets: &mut [Ticket], recorded: &[TicketRef]) {
    let mut holders: HashMap<TicketId, SourceName> = HashMap::new();
    for earlier in recorded {
        // The source of an adopted run is a guess, which holds only if that source has the ticket.
        let is_confirmed = || {
            tickets
                .iter()
                .any(|ticket| ticket.own_id == earlier.id && ticket.home.source == earlier.source)
        };
        if earlier.key.is_some() || is_confirmed() {
            holders.extend(
                [&earlier.id, &earlier.named_after].map(|id| (id.clone(), earlier.source.clone())),
            );
        }
    }

    let ids_by_key: HashMap<_, _> = recorded
        .iter()
        .filter_map(|earlier| Some((earlier.key.as_ref()?, &earlier.id)))
        .collect();
    for ticket in tickets {
        let keeps_own_id = match ids_by_key.get(&ticket.key) {
            Some(id) => **id != prefixed(ticket),
            None => {
                *holders
                    .entry(ticket.own_id.clone())
                    .or_insert_with(|| ticket.home.source.clone())
                    == ticket.home.source
            }
        };
        ticket.id = if keeps_own_id {
            ticket.own_id.clone()
        } else {
            prefixed(ticket)
        };
    }
}
