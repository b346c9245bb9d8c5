//! Sums up what has happened since some time, in the order in which a person deals with it.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::stacks::{self, StackView};
use super::{Column, RunView, Snapshot, runs};
use crate::error::Result;
use crate::model::event::EventKind;
use crate::model::name::RepoName;
use crate::model::pull::{CheckState, PullState};
use crate::model::run::Run;
use crate::model::spend::Spend;
use crate::ops::crew::Crew;
use crate::ops::dispatch::board_snapshot::QueuedTicket;
use crate::rules::phase::Phase;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Recap {
    pub since: DateTime<Utc>,
    pub at: DateTime<Utc>,
    /// Why no new ticket starts, after too many runs got nowhere.
    pub halt: Option<String>,
    /// The runs with a pull request to review, in the order in which to merge them.
    pub ready: Vec<RunView>,
    pub stacks: Vec<StackView>,
    pub questions: Vec<RunView>,
    pub parked: Vec<RunView>,
    /// The runs that need a person and are not parked.
    pub needs_you: Vec<RunView>,
    pub working: Vec<RunView>,
    pub done: Vec<RunView>,
    pub never_started: Vec<QueuedTicket>,
    /// How many open runs are left out, since nothing has happened to them in this time.
    pub older: usize,
    /// Of all runs, in this time.
    pub spend: Spend,
    pub nudges: usize,
    pub retries: usize,
    pub wakes: usize,
}

impl Recap {
    pub fn of(crew: &Crew, snapshot: &Snapshot, since: DateTime<Utc>) -> Result<Self> {
        let mut recap = Self {
            since,
            at: snapshot.at,
            halt: snapshot.halt.clone(),
            stacks: stacks::of(&snapshot.runs),
            never_started: snapshot.queue.clone(),
            spend: crew.store().spend_since(since)?,
            ..Self::default()
        };

        for run in crew.store().open_runs()? {
            let has_news = recap.count_events(crew, &run)?;
            match snapshot
                .runs
                .iter()
                .find(|view| view.worktree == run.place.worktree)
            {
                Some(view) if has_news || view.phase == Phase::Working => recap.add(view.clone()),
                Some(_) => recap.older += 1,
                None => {}
            }
        }
        for (run, at) in crew.store().cleaned_since(since)? {
            recap.count_events(crew, &run)?;
            recap.done.push(runs::of_cleaned(&run, at));
        }

        recap.ready.sort_by_key(merge_rank);
        stacks::put_lower_first(&mut recap.ready);
        Ok(recap)
    }

    /// Counts what crew did for the run in this time, and returns whether anything happened to it.
    fn count_events(&mut self, crew: &Crew, run: &Run) -> Result<bool> {
        let mut events = crew.store().events(&run.id)?;
        events.retain(|event| event.at >= self.since);

        let count = |kind| events.iter().filter(|event| event.kind == kind).count();
        self.nudges += count(EventKind::Nudged);
        self.retries += count(EventKind::Retried);
        self.wakes += count(EventKind::Woken);
        Ok(!events.is_empty())
    }

    fn add(&mut self, run: RunView) {
        let section = match run.column {
            Column::Done => &mut self.done,
            _ if run.question.is_some() && run.phase != Phase::Closed => &mut self.questions,
            Column::InReview => &mut self.ready,
            _ if run.phase == Phase::Parked => &mut self.parked,
            Column::NeedsYou => &mut self.needs_you,
            Column::Working => &mut self.working,
        };
        section.push(run);
    }

    /// The sections that list runs, each with its title.
    pub fn sections(&self) -> [(&'static str, &[RunView]); 6] {
        [
            ("Ready to review, in merge order", &self.ready),
            ("Questions", &self.questions),
            ("Parked", &self.parked),
            ("Needs you", &self.needs_you),
            ("Still working", &self.working),
            ("Done", &self.done),
        ]
    }
}

/// What can be merged as it is comes first, and then the oldest, since a later pull request of the
/// same repository may have to take it in.
fn merge_rank(run: &RunView) -> (bool, CheckState, RepoName, u64) {
    let pull = run
        .pull_request
        .as_ref()
        .filter(|pull| pull.state == PullState::Open);
    (
        pull.is_none_or(|pull| pull.has_conflict),
        run.checks.unwrap_or(CheckState::Passing),
        run.repository.clone(),
        pull.map_or(0, |pull| pull.number),
    )
}
