//! Counts the slots in use under the cap on tickets in progress.

use chrono::{DateTime, Utc};

use super::facts::Board;
use super::phase::{self, Situation};
use super::ticket_state;
use crate::config::Config;
use crate::model::name::SourceName;
use crate::model::pool::PerPool;
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Ticket, TicketId};

/// Counts the runs that hold a slot, and the labelled leaf tickets in progress that have no run.
pub fn used(config: &Config, now: DateTime<Utc>, board: &Board, runs: &[Run]) -> PerPool {
    let holds_slot = |run: &&Run| {
        // Its ticket may still be in progress, and this board is too old to say.
        if run.state == RunState::Cleaned {
            return board.is_stale_for(run);
        }
        let situation = Situation {
            ticket: ticket_state::on_board(config, board, run),
            ..Situation::recorded(config, now, run, runs)
        };
        phase::phase(&situation).holds_slot
    };
    count(
        config,
        without_run(config, board, runs).len(),
        runs.iter().filter(holds_slot),
    )
}

/// Counts the slots that `runs` take, with those of a number of tickets that have no run.
pub fn count<'a>(
    config: &Config,
    without_run: usize,
    runs: impl IntoIterator<Item = &'a Run>,
) -> PerPool {
    let mut counts = PerPool::counting(runs.into_iter().map(|run| config.pool_of(run)));
    counts[config.default_pool()] += without_run;
    counts
}

/// Counts the slots that stand in the way of resuming `run`. Every live agent counts. Stopped runs
/// whose tickets are still in progress are left out if `run` is one of them, so that they can take
/// their slots back in turn.
pub fn used_before_resuming(
    config: &Config,
    now: DateTime<Utc>,
    board: &Board,
    runs: &[Run],
    run: &Run,
) -> usize {
    let pool = config.pool_of(run);
    let live = runs.iter().filter(|run| run.state.is_live());
    let working = count(config, without_run(config, board, runs).len(), live)[pool];
    let has_its_slot = board
        .ticket_of(run)
        .is_none_or(|ticket| ticket_state::holds_a_slot(config, ticket));

    if has_its_slot {
        working
    } else {
        working.max(used(config, now, board, runs)[pool])
    }
}

/// Returns the tickets that hold a slot and have no run here, each with its source: they were
/// started elsewhere, or cleaned up while in progress. Machines that share a board count only their
/// own runs.
pub fn without_run(config: &Config, board: &Board, runs: &[Run]) -> Vec<(SourceName, TicketId)> {
    let has_run = |ticket: &Ticket| runs.iter().any(|run| run.is_for(ticket));
    let on_board = board
        .tickets
        .iter()
        .filter(|ticket| ticket_state::holds_a_slot(config, ticket) && !has_run(ticket))
        .map(|ticket| (&ticket.home.source, &ticket.id));
    let last_seen = board
        .unread_sources
        .iter()
        .flat_map(|source| source.without_run.iter().map(|id| (&source.name, id)));

    on_board
        .chain(last_seen)
        .filter(|(source, _)| !config.is_shared(source))
        .map(|(source, id)| (source.clone(), id.clone()))
        .collect()
}
