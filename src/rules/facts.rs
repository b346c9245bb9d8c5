//! The observations of the board, the runs and this machine that a plan is made from. A plan may
//! depend on nothing else.

use std::collections::HashMap;
use std::path::PathBuf;

use chrono::{DateTime, Local, Utc};

use super::phase::Signs;
use super::ticket_claim::TicketClaim;
use super::usage::Usage;
use crate::config::Config;
use crate::error::Error;
use crate::model::backend::{RunnerKind, TerminalKind};
use crate::model::name::{ModelName, RepoName, RunId, SourceName, TicketKey};
use crate::model::run::{Run, RunState};
use crate::model::start_failure::StartFailure;
use crate::model::ticket::{Ticket, TicketId};

/// The open labelled tickets, and any other that has a run.
#[derive(Clone, Debug, Default)]
pub struct Board {
    pub tickets: Vec<Ticket>,
    /// The store's revision just before the sources were asked.
    pub revision: i64,
    /// Unset for the empty board that stands in where the sources are not asked.
    pub is_read: bool,
    pub unread_sources: Vec<UnreadSource>,
    /// Tickets with a run that could not be read, though their source could.
    pub unread_tickets: Vec<TicketKey>,
}

/// A source whose tickets are missing from a board.
#[derive(Clone, Debug)]
pub struct UnreadSource {
    pub name: SourceName,
    /// Unset if it has only not answered yet.
    pub error: Option<Error>,
    /// Its tickets that held a slot with no run here when it was last read.
    pub without_run: Vec<TicketId>,
    /// While its answer is awaited, how many of its tickets lacked only a slot then. As many slots
    /// are kept, or a source that is always slow would never get one.
    pub ready: usize,
}

impl Board {
    pub fn ticket_of(&self, run: &Run) -> Option<&Ticket> {
        self.tickets.iter().find(|ticket| run.is_for(ticket))
    }

    /// Whether this board can say where the run's ticket stands.
    pub fn covers(&self, run: &Run) -> bool {
        self.is_read
            && self.unread(&run.ticket.source).is_none()
            && !run
                .ticket
                .key
                .as_ref()
                .is_some_and(|key| self.unread_tickets.contains(key))
    }

    pub fn unread(&self, source: &SourceName) -> Option<&UnreadSource> {
        self.unread_sources
            .iter()
            .find(|unread| unread.name == *source)
    }

    /// Takes a source's tickets off the board.
    pub fn leave_out(&mut self, source: UnreadSource) {
        self.tickets
            .retain(|ticket| ticket.home.source != source.name);
        self.unread_sources
            .retain(|unread| unread.name != source.name);
        self.unread_sources.push(source);
    }

    /// Why each source that failed did.
    pub fn failures(&self) -> impl Iterator<Item = &Error> {
        self.unread_sources
            .iter()
            .filter_map(|unread| unread.error.as_ref())
    }

    /// Adds a ticket, or replaces it with a fresher reading, which keeps the id that the board gave
    /// it.
    pub fn put(&mut self, ticket: Ticket) {
        match self
            .tickets
            .iter_mut()
            .find(|known| known.key == ticket.key)
        {
            Some(known) if known.own_id == ticket.own_id => {
                *known = Ticket {
                    id: known.id.clone(),
                    ..ticket
                }
            }
            Some(known) => *known = ticket,
            None => self.tickets.push(ticket),
        }
    }

    /// Whether crew has moved the run's ticket since this board was read.
    pub fn is_stale_for(&self, run: &Run) -> bool {
        run.writeback.moved_at > self.revision
    }
}

/// Whether a worktree could be made at a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorktreeSite {
    Free,
    NotCloned,
    /// Something is at the path already.
    Occupied,
    /// Another checkout has the ticket's branch.
    BranchInUse,
}

/// What a model would be started with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backends {
    pub runner: RunnerKind,
    pub terminal: TerminalKind,
}

/// A fact that is costly to observe, and so is observed only when a decision turns on it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MissingFact {
    Details(TicketKey),
    Claim(TicketKey),
    WorktreeSite(RepoName, TicketId),
    Usage(ModelName),
    Backends(ModelName),
}

/// Everything observed for one plan. `sites`, `usage` and `backends` start empty, and are filled in
/// as the plan reports a [`MissingFact`].
pub struct Facts<'a> {
    pub config: &'a Config,
    pub now: DateTime<Local>,
    pub board: Board,
    /// The runs that are not cleaned, and those whose ticket was moved after the board was read.
    pub runs: Vec<Run>,
    pub start_failures: HashMap<TicketKey, StartFailure>,
    /// When each model was last launched without failing.
    pub healthy_at: HashMap<ModelName, DateTime<Utc>>,
    /// The state of each worktree path that has been looked at.
    pub sites: HashMap<PathBuf, WorktreeSite>,
    pub usage: HashMap<ModelName, Usage>,
    /// Each model's runner and terminal, or why they do not work.
    pub backends: HashMap<ModelName, Result<Backends, String>>,
    /// For each ticket that has been asked about, the claim by which another machine has it.
    pub claims: HashMap<TicketKey, Option<TicketClaim>>,
    pub signs: HashMap<RunId, Signs>,
    /// The tokens of all runs in the last 24 hours.
    pub daily_tokens: u64,
    /// When a run last got its first pull request.
    pub pull_seen_at: Option<DateTime<Utc>>,
}

impl<'a> Facts<'a> {
    pub fn new(config: &'a Config, board: Board, now: DateTime<Local>) -> Self {
        Self {
            config,
            now,
            board,
            runs: Vec::new(),
            start_failures: HashMap::new(),
            healthy_at: HashMap::new(),
            sites: HashMap::new(),
            usage: HashMap::new(),
            backends: HashMap::new(),
            claims: HashMap::new(),
            signs: HashMap::new(),
            daily_tokens: 0,
            pull_seen_at: None,
        }
    }

    /// Whether the ticket is in the queue: to do, and with no run.
    pub fn is_waiting(&self, ticket: &Ticket) -> bool {
        self.config
            .sources
            .statuses(&ticket.home)
            .is_some_and(|statuses| ticket.status.is(&statuses.todo))
            && self.open_run(ticket).is_none()
    }

    /// Returns the ticket's run that has not been cleaned up, if it has one.
    pub fn open_run(&self, ticket: &Ticket) -> Option<&Run> {
        self.runs
            .iter()
            .find(|run| run.state != RunState::Cleaned && run.is_for(ticket))
    }
}
