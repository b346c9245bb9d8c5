//! Reads many runs' worktrees for a view, within a time limit. One of 30,000 files takes longer to
//! look through than a whole status should.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::adapters::git::{CommittedWork, Worktree};
use crate::model::changes::Changes;
use crate::model::run::{Run, RunState};
use crate::sys::wait::locked;

/// The size of a run's work since it left its base.
#[derive(Clone, Copy, Serialize)]
pub struct ChangeSummary {
    #[serde(flatten)]
    pub committed: CommittedWork,
    pub uncommitted: Changes,
}

/// What has been read of one worktree. A part is also unset if it cannot be read.
#[derive(Clone, Copy, Default)]
pub struct WorktreeReading {
    pub committed: Option<CommittedWork>,
    pub uncommitted: Option<Changes>,
    /// The time ran out first.
    pub is_unread: bool,
}

impl WorktreeReading {
    pub fn whole(self) -> Option<ChangeSummary> {
        Some(ChangeSummary {
            committed: self.committed?,
            uncommitted: self.uncommitted?,
        })
    }
}

enum WorktreePart {
    Committed(Option<CommittedWork>),
    Uncommitted(Option<Changes>),
}

/// A part to read, with the place of its run among the runs.
type PartReader = (usize, Box<dyn FnOnce() -> WorktreePart + Send>);

/// Returns a reading for each run, in order. Every run's commits are read before any run's files.
/// A thread that is in the middle of a worktree when the time is up is not waited for.
pub fn read_worktrees(
    runs: &[Run],
    is_wanted: impl Fn(&Run) -> bool,
    patience: Duration,
) -> Vec<WorktreeReading> {
    let start = Instant::now();
    let mut readings = vec![WorktreeReading::default(); runs.len()];
    let mut commits: Vec<PartReader> = Vec::new();
    let mut files: Vec<PartReader> = Vec::new();
    for (index, run) in runs
        .iter()
        .enumerate()
        .filter(|(_, run)| is_wanted(run) && run.state != RunState::Provisioning)
    {
        readings[index].is_unread = true;
        commits.push((index, commit_reader(run)));
        let worktree = Worktree::of(run);
        files.push((
            index,
            Box::new(move || WorktreePart::Uncommitted(worktree.uncommitted().ok())),
        ));
    }

    let (sender, parts) = mpsc::channel();
    read_on_every_core(commits.into_iter().chain(files).collect(), sender);
    while let Ok((index, part)) = parts.recv_timeout(patience.saturating_sub(start.elapsed())) {
        let reading = &mut readings[index];
        match part {
            WorktreePart::Committed(work) => reading.committed = work,
            WorktreePart::Uncommitted(changes) => {
                reading.uncommitted = changes;
                reading.is_unread = false;
            }
        }
    }
    readings
}

fn commit_reader(run: &Run) -> Box<dyn FnOnce() -> WorktreePart + Send> {
    let worktree = Worktree::of(run);
    let branch = run.place.branch.clone();
    let base = run.current_base().cloned();
    Box::new(move || WorktreePart::Committed(worktree.summary(&branch, base.as_ref()).ok()))
}

/// The threads end when there is nothing left to read, or nobody to tell.
fn read_on_every_core(readers: Vec<PartReader>, sender: Sender<(usize, WorktreePart)>) {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = cores.min(readers.len());
    let queue = Arc::new(Mutex::new(readers.into_iter()));

    for _ in 0..threads {
        let queue = Arc::clone(&queue);
        let sender = sender.clone();
        std::thread::spawn(move || {
            let mut parts = std::iter::from_fn(|| locked(&queue).next());
            parts.try_for_each(|(index, read)| sender.send((index, read())))
        });
    }
}
