//! The facts about a ticket that its verdict is drawn from.

use std::path::PathBuf;

use chrono::{DateTime, Utc};

use crate::model::changes::Changes;
use crate::model::pull::Pull;
use crate::model::run::Run;
use crate::model::run::oversight::{InspectedWork, Shortfall};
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

impl Evidence {
    pub fn has_uncommitted_work(&self) -> bool {
        self.worktree.is_some_and(|changes| !changes.are_none())
    }

    /// Returns the run with what this evidence shows of its work, which a tick may not have looked
    /// at yet. A live agent's work is still changing, and is left as it is recorded.
    pub fn inspected_run(&self, now: DateTime<Utc>) -> Option<Run> {
        let mut run = self.run.clone()?;
        let (unpushed, pushed) = self
            .branch
            .as_ref()
            .map_or((0, 0), |it| (it.unpushed, it.pushed));
        let has_pull = run.delivery.pull_state().is_some() || matches!(self.pull, Ok(Some(_)));
        let shortfall = if self.has_uncommitted_work() {
            Some(Shortfall::Uncommitted)
        } else {
            (!has_pull && unpushed + pushed > 0).then_some(Shortfall::Unfinished)
        };

        if shortfall.is_some() && !run.state.is_live() {
            run.oversight.work = Some(InspectedWork {
                at: now,
                tip: None,
                shortfall,
            });
        }
        Some(run)
    }
}
