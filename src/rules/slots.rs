//! Counts the slots in use under the cap on tickets in progress.

use super::facts::Board;
use super::routing::has_agent_label;
use crate::config::Config;
use crate::model::run::{PendingMove, Run};
use crate::model::ticket::{StatusStage, Ticket, TicketId};

/// Counts the labelled leaf tickets in progress, whoever started them, and the runs that hold a
/// slot although the board does not show it.
pub fn used(config: &Config, board: &Board, runs: &[Run]) -> usize {
    let on_board = board
        .tickets
        .iter()
        .filter(|ticket| ticket_holds_a_slot(config, ticket))
        .count();
    let off_board = runs
        .iter()
        .filter(|run| {
            !is_counted_on_board(config, board, run) && run_holds_a_slot(config, board, run)
        })
        .count();
    on_board + off_board
}

/// Counts the slots that stand in the way of resuming `run`. Every live agent counts. Stopped runs
/// whose tickets are still in progress are left out if `run` is one of them, so that they can take
/// their slots back in turn.
pub fn used_before_resuming(config: &Config, board: &Board, runs: &[Run], run: &Run) -> usize {
    let working = without_run(config, board, runs).len()
        + runs.iter().filter(|run| run.state.is_live()).count();
    let has_its_slot = board
        .ticket_of(run)
        .is_none_or(|ticket| ticket_holds_a_slot(config, ticket));

    if has_its_slot {
        working
    } else {
        working.max(used(config, board, runs))
    }
}

/// Returns the tickets that hold a slot and have no run here: they were started elsewhere, or
/// cleaned up while in progress.
pub fn without_run(config: &Config, board: &Board, runs: &[Run]) -> Vec<TicketId> {
    let has_run = |ticket: &Ticket| runs.iter().any(|run| run.is_for(ticket));
    board
        .tickets
        .iter()
        .filter(|ticket| ticket_holds_a_slot(config, ticket) && !has_run(ticket))
        .map(|ticket| ticket.id.clone())
        .collect()
}

/// Whether one of the slots in use is this run's.
pub fn has_one(config: &Config, board: &Board, run: &Run) -> bool {
    is_counted_on_board(config, board, run) || run_holds_a_slot(config, board, run)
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

fn ticket_holds_a_slot(config: &Config, ticket: &Ticket) -> bool {
    is_in_progress(config, ticket)
        && has_agent_label(&ticket.labels)
        && !ticket.has_children
        && !ticket.archived
        && reserved_for_others_by(config, ticket).is_none()
}

fn is_counted_on_board(config: &Config, board: &Board, run: &Run) -> bool {
    board
        .ticket_of(run)
        .is_some_and(|ticket| ticket_holds_a_slot(config, ticket))
}

/// Whether the run holds a slot even if the board does not show its ticket in progress.
fn run_holds_a_slot(config: &Config, board: &Board, run: &Run) -> bool {
    let ticket = board.ticket_of(run);

    // A write that is pending, or that this board is too old to show, puts the ticket in progress.
    if board.is_stale_for(run) || ticket.is_some_and(|ticket| has_pending_start(run, ticket)) {
        return true;
    }

    // An agent that is answering a review works, whatever its ticket says.
    let activity = run.agent.activity.as_ref();
    let is_answering =
        run.delivery.is_answering && activity.is_none_or(|activity| !activity.needs_a_person());
    let is_handed_in = ticket.is_some_and(|ticket| has_moved_on(config, ticket));
    run.state.is_live() && (is_answering || !is_handed_in)
}

/// Whether crew has yet to move the ticket from its present status to in progress.
pub fn has_pending_start(run: &Run, ticket: &Ticket) -> bool {
    match &run.writeback.pending_move {
        Some(PendingMove::Start { from }) => ticket.status.is(from),
        _ => false,
    }
}

/// Whether the ticket is in review or closed. The agent's window may still be open, but its work is
/// handed in.
fn has_moved_on(config: &Config, ticket: &Ticket) -> bool {
    let in_later_status = config
        .sources
        .statuses(&ticket.home)
        .is_some_and(|statuses| {
            ticket.status.stage == StatusStage::Started
                && !ticket.status.is(&statuses.in_progress)
                && !ticket.status.is(&statuses.todo)
        });
    in_later_status || config.sources.is_closed(&ticket.home, &ticket.status)
}
