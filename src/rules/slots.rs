//! How much of the cap is in use.

use super::facts::Board;
use super::routing::has_agent_label;
use crate::config::Config;
use crate::model::run::{PendingMove, Run};
use crate::model::ticket::{StatusStage, Ticket, TicketId};

/// Labelled leaf tickets in progress, whoever started them, and the runs that the board does not show so.
pub fn used(config: &Config, board: &Board, runs: &[Run]) -> usize {
    let on_board = board
        .tickets
        .iter()
        .filter(|ticket| counts(config, ticket))
        .count();
    let is_shown = |run: &Run| {
        board
            .ticket_of(run)
            .is_some_and(|ticket| counts(config, ticket))
    };
    on_board
        + runs
            .iter()
            .filter(|run| !is_shown(run) && holds_a_slot(config, board, run))
            .count()
}

/// The slots that are taken if `run` is to be resumed. A stopped run's ticket, though still in progress, is left
/// out where `run` is one such too: those take their slots back in turn. Every live agent counts.
pub fn used_against(config: &Config, board: &Board, runs: &[Run], run: &Run) -> usize {
    let working = without_run(config, board, runs).len()
        + runs.iter().filter(|run| run.state.is_live()).count();
    let has_its_slot = board
        .ticket_of(run)
        .is_none_or(|ticket| counts(config, ticket));
    if has_its_slot {
        working
    } else {
        working.max(used(config, board, runs))
    }
}

/// The tickets that hold a slot and have no run here: they were started elsewhere, or cleaned up while in progress.
pub fn without_run(config: &Config, board: &Board, runs: &[Run]) -> Vec<TicketId> {
    let has_run = |ticket: &Ticket| runs.iter().any(|run| run.is_for(ticket));
    board
        .tickets
        .iter()
        .filter(|ticket| counts(config, ticket) && !has_run(ticket))
        .map(|ticket| ticket.id.clone())
        .collect()
}

/// Whether one of the slots in use is this run's.
pub fn has_one(config: &Config, board: &Board, run: &Run) -> bool {
    board
        .ticket_of(run)
        .is_some_and(|ticket| counts(config, ticket))
        || holds_a_slot(config, board, run)
}

/// The key of the config that leaves this ticket to someone else, if one does.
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

fn counts(config: &Config, ticket: &Ticket) -> bool {
    is_in_progress(config, ticket)
        && has_agent_label(&ticket.labels)
        && !ticket.has_children
        && !ticket.archived
        && reserved_for_others_by(config, ticket).is_none()
}

fn holds_a_slot(config: &Config, board: &Board, run: &Run) -> bool {
    let ticket = board.ticket_of(run);
    // The write that is owed, or that this board is too old to show, puts the ticket in progress.
    let about_to_show =
        board.is_stale_for(run) || ticket.is_some_and(|ticket| has_pending_start(run, ticket));
    // An agent that is answering a review works, whatever its ticket says.
    let is_answering = run.delivery.is_answering
        && run
            .agent
            .activity
            .as_ref()
            .is_none_or(|activity| !activity.needs_a_person());
    about_to_show
        || (run.state.is_live()
            && (is_answering || !ticket.is_some_and(|ticket| has_moved_on(config, ticket))))
}

pub fn has_pending_start(run: &Run, ticket: &Ticket) -> bool {
    matches!(&run.writeback.pending_move, Some(PendingMove::Start { from }) if ticket.status.is(from))
}

/// In review, or closed: the agent's window may be open, but its work is handed in.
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
