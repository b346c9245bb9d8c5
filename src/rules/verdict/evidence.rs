//! The facts about a ticket that its verdict is drawn from.

use std::path::PathBuf;

use crate::model::changes::Changes;
use crate::model::pull::Pull;
use crate::model::run::Run;
use crate::model::ticket::TicketId;

/// What the next tick would do with the ticket.
#[derive(Clone, Debug, PartialEq)]
pub enum NextTick {
    /// The plan was not consulted, or has no decision for the ticket.
    NotAsked,
    /// The ticket or the board could not be read, for this reason.
    Unresolvable(String),
    /// A gate holds the ticket back, for this reason.
    Ineligible(String),
    CleanUp,
    Start,
}

/// The ticket's branch, here and on the remote.
#[derive(Clone, Debug, Default)]
pub struct Branch {
    pub name: String,
    pub clone: PathBuf,
    pub remote: String,
    /// Commits that are on the local branch and on no remote.
    pub unpushed: usize,
    /// Commits that are on the remote's branch and not in the base.
    pub pushed: usize,
    /// The remote's branch has commits that the local one has rewritten.
    pub is_rewritten: bool,
    /// Refs that hold commits of the agent's which are not on the branch.
    pub strays: Vec<String>,
}

/// Everything that a verdict is drawn from.
#[derive(Clone, Debug)]
pub struct Evidence {
    pub ticket: TicketId,
    pub next_tick: NextTick,
    pub run: Option<Run>,
    /// How to reach the run's window.
    pub attach: Option<String>,
    /// The state of the worktree, if there is one.
    pub worktree: Option<Changes>,
    /// The worktree's folder is there, but git no longer knows it as a worktree.
    pub is_unregistered: bool,
    pub branch: Option<Branch>,
    /// The pull request that stands for this work, or why the lookup failed.
    pub pull: Result<Option<Pull>, String>,
}
