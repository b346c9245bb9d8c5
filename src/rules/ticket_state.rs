//! Reads from the board where a ticket stands, as far as that bears on its run and on the cap.

use super::facts::Board;
use super::routing::has_agent_label;
use crate::config::Config;
use crate::model::run::oversight::TicketState;
use crate::model::run::{PendingMove, Run, RunState};
use crate::model::ticket::{StatusStage, Ticket};

/// Returns the state of the run's ticket. A board that does not cover it leaves it as it is
/// recorded.
pub fn on_board(config: &Config, board: &Board, run: &Run) -> TicketState {
    if !board.covers(run) {
        return run.oversight.ticket_state;
    }

    // A write that this board is too old to show, or that is pending, puts the ticket in progress.
    let is_starting = matches!(run.writeback.pending_move, Some(PendingMove::Start { .. }));
    match board.ticket_of(run) {
        _ if board.is_stale_for(run) => TicketState::InProgress,
        Some(ticket) => of(config, run, ticket),
        None if is_starting => TicketState::InProgress,
        // Some sources forget a ticket once it is closed.
        None if run.oversight.ticket_state == TicketState::Closed => TicketState::Closed,
        None => TicketState::Withdrawn,
    }
}

/// Returns the state of the run's ticket, as it has just been read.
pub fn of(config: &Config, run: &Run, ticket: &Ticket) -> TicketState {
    if has_pending_start(run, ticket) || stays_todo(config, run, ticket) {
        TicketState::InProgress
    } else if config.sources.is_closed(&ticket.home, &ticket.status) {
        TicketState::Closed
    } else if holds_a_slot(config, ticket) {
        TicketState::InProgress
    } else if is_in_progress(config, ticket) && !ticket.archived {
        TicketState::Uncounted
    } else if is_in_a_later_status(config, ticket) {
        TicketState::HandedIn
    } else {
        TicketState::Withdrawn
    }
}

/// Returns the key of the config that leaves this ticket to someone else, if one does.
pub fn reserved_for_others_by(config: &Config, ticket: &Ticket) -> Option<&'static str> {
    config
        .sources
        .get(&ticket.home.source)?
        .only_mine_key()
        .filter(|_| !ticket.mine)
}

fn is_in_progress(config: &Config, ticket: &Ticket) -> bool {
    config
        .sources
        .statuses(&ticket.home)
        .is_some_and(|statuses| ticket.status.is(&statuses.in_progress))
}

/// Whether the ticket is a labelled leaf in progress, which counts against the cap.
pub fn holds_a_slot(config: &Config, ticket: &Ticket) -> bool {
    is_in_progress(config, ticket)
        && has_agent_label(&ticket.labels)
        && !ticket.has_children
        && !ticket.archived
        && reserved_for_others_by(config, ticket).is_none()
}

/// Whether crew has yet to move the ticket from its present status to in progress.
fn has_pending_start(run: &Run, ticket: &Ticket) -> bool {
    match &run.writeback.pending_move {
        Some(PendingMove::Start { from }) => ticket.status.is(from),
        _ => false,
    }
}

/// Whether the ticket reads as to do only because its source does not show that it has started.
fn stays_todo(config: &Config, run: &Run, ticket: &Ticket) -> bool {
    let statuses = config.sources.statuses(&ticket.home);
    run.state != RunState::FailedLaunch
        && statuses
            .is_some_and(|statuses| statuses.may_stay_todo && ticket.status.is(&statuses.todo))
}

fn is_in_a_later_status(config: &Config, ticket: &Ticket) -> bool {
    config
        .sources
        .statuses(&ticket.home)
        .is_some_and(|statuses| {
            ticket.status.stage == StatusStage::Started
                && !ticket.status.is(&statuses.in_progress)
                && !ticket.status.is(&statuses.todo)
        })
}
