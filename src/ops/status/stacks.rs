//! Lays out the runs that are built on each other, for the views to draw.

use serde::Serialize;

use super::RunView;
use crate::model::name::RepoName;
use crate::model::ticket::TicketId;
use crate::rules::stack::DEEPEST;

/// The runs that stand on one branch, each after the one that it is built on.
#[derive(Clone, Serialize)]
pub struct StackView {
    pub repository: RepoName,
    pub base: String,
    pub runs: Vec<StackedRun>,
}

#[derive(Clone, Serialize)]
pub struct StackedRun {
    pub ticket: TicketId,
    /// How many runs are below it.
    pub level: usize,
    pub summary: String,
}

impl StackView {
    /// Draws the stack as a tree, with its base at the top.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("{} of {}", self.base, self.repository)];
        for run in &self.runs {
            lines.push(format!(
                "{}└ {}  {}",
                "  ".repeat(run.level),
                run.ticket,
                run.summary
            ));
        }
        lines
    }
}

/// Returns a stack for each run that others are built on, and that is itself built on none of
/// `runs`.
pub fn of(runs: &[RunView]) -> Vec<StackView> {
    let is_bottom = |run: &&RunView| !runs.iter().any(|other| run.is_on(other));
    let stack = |bottom: &RunView| {
        let mut stacked = Vec::new();
        add_from(bottom, 0, runs, &mut stacked);
        StackView {
            repository: bottom.repository.clone(),
            base: bottom.base.clone().unwrap_or_default(),
            runs: stacked,
        }
    };
    runs.iter()
        .filter(is_bottom)
        .map(stack)
        .filter(|stack| stack.runs.len() > 1)
        .collect()
}

fn add_from(run: &RunView, level: usize, runs: &[RunView], stacked: &mut Vec<StackedRun>) {
    stacked.push(StackedRun {
        ticket: run.ticket.clone(),
        level,
        summary: run.summary.clone(),
    });
    for upper in runs
        .iter()
        .filter(|other| other.is_on(run) && level < 2 * DEEPEST)
    {
        add_from(upper, level + 1, runs, stacked);
    }
}

/// Moves each run that comes before the one that it is built on to somewhere after it.
pub fn put_lower_first(runs: &mut Vec<RunView>) {
    let mut waiting = std::mem::take(runs);
    while !waiting.is_empty() {
        let is_free = |run: &RunView| !waiting.iter().any(|other| run.is_on(other));
        let next = waiting.iter().position(is_free).unwrap_or(0);
        runs.push(waiting.remove(next));
    }
}
