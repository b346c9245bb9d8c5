//! One snapshot that says what needs a person, what is moving, and why the rest waits. Every view shows this.

pub mod feed;
pub mod logs;
mod runs;
pub mod timeline;

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

pub use self::runs::{Column, RunView};
use crate::error::Result;
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::dispatch::board_snapshot::{
    self, BoardSnapshot, QueuedTicket, UsageView, WatcherHealth,
};
use crate::ops::dispatch::observe::{self, Observer};
use crate::ops::runs::reconcile;
use crate::output::text;
use crate::rules::plan;
use crate::sys::wait;

/// A probe that takes longer is left to finish for the next look, and its last reading is shown.
const USAGE_PATIENCE: Duration = Duration::from_secs(3);

/// How long a run that was cleaned up stays in view.
pub const RECENT: TimeDelta = TimeDelta::hours(12);

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Snapshot {
    pub at: DateTime<Utc>,
    /// Those that need a person come first.
    pub runs: Vec<RunView>,
    /// In dispatch order.
    pub queue: Vec<QueuedTicket>,
    /// The runs that were cleaned up lately, the latest first.
    pub done: Vec<RunView>,
    pub slots: Slots,
    pub usage: Vec<UsageView>,
    pub board: BoardAge,
    pub watcher: WatcherHealth,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Slots {
    pub used: usize,
    pub cap: usize,
    /// The tickets in progress that hold a slot and have no run here.
    pub without_run: Vec<TicketId>,
}

/// The queue and the slots are as of `read_at`.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BoardAge {
    pub read_at: Option<DateTime<Utc>>,
    /// Why it could not be read since.
    pub error: Option<String>,
}

/// Reads the board and the usage afresh, for the snapshots that follow. A failure is recorded, and the last board stays.
pub fn refresh(crew: &Crew, meter: &mut UsageMeter) {
    let mut read = || -> Result<()> {
        crew.config
            .models
            .enabled
            .iter()
            .for_each(|model| _ = meter.read(model));
        let mut facts = Observer {
            focus: None,
            patience: USAGE_PATIENCE,
        }
        .facts(crew, observe::board(crew)?, meter)?;
        wait::until(USAGE_PATIENCE, || !meter.is_probing());
        facts.usage.extend(
            crew.config
                .models
                .enabled
                .iter()
                .filter_map(|model| Some((model.name.clone(), meter.read(model)?))),
        );
        board_snapshot::save(crew, &facts, &plan::plan(&facts));
        Ok(())
    };
    if let Err(error) = reconcile::records(crew).and_then(|()| read()) {
        board_snapshot::save_failure(crew, &error);
    }
}

/// Makes no network call, and takes no git lock. Worktrees that are not looked at within `patience` show no changes.
pub fn snapshot(crew: &Crew, patience: Duration) -> Result<Snapshot> {
    let at = Utc::now();
    let BoardSnapshot {
        mut queue,
        slots_used,
        without_run,
        usage,
        read_at,
        error,
    } = board_snapshot::read(crew);
    let open = crew.store().open_runs()?;
    let mut runs = runs::views(crew, &open, patience);
    runs.sort_by_key(|run| (run.column, run.since));
    let is_new =
        |run: &&Run| run.state.is_live() && read_at.is_none_or(|read_at| run.created_at > read_at);
    let used = slots_used + open.iter().filter(is_new).count();
    queue.retain(|waiting| open.iter().all(|run| run.ticket.id != waiting.ticket));
    let done = crew
        .store()
        .cleaned_since(at - RECENT)?
        .into_iter()
        .rev()
        .map(|(run, at)| runs::of_cleaned(&run, at))
        .collect();
    let slots = Slots {
        used,
        cap: crew.config.orchestrator.cap,
        without_run,
    };
    Ok(Snapshot {
        at,
        runs,
        queue,
        done,
        slots,
        usage,
        board: BoardAge { read_at, error },
        watcher: board_snapshot::watcher(crew),
    })
}

impl Snapshot {
    /// The slots, the usage and the watcher's health, each in a few words.
    pub fn headlines(&self) -> Vec<String> {
        let usage =
            self.usage
                .iter()
                .filter_map(|usage| match (usage.session_percent, &usage.error) {
                    (Some(percent), _) => Some(format!("{} {percent:.0}%", usage.model)),
                    (_, error) => error
                        .as_ref()
                        .map(|_| format!("{} usage unknown", usage.model)),
                });
        let watcher = match (
            self.watcher.is_running,
            &self.watcher.error,
            self.watcher.last_tick_at,
        ) {
            (false, ..) => "no watcher".into(),
            (_, Some(_), _) => "watcher failing".into(),
            (.., Some(at)) => format!("watcher ticked {} ago", self.age(at)),
            _ => "watcher starting".into(),
        };
        let Slots {
            used,
            cap,
            without_run,
        } = &self.slots;
        let held = (!without_run.is_empty())
            .then(|| format!("in progress with no run here: {}", text::list(without_run)));
        std::iter::once(format!("{used}/{cap} slots"))
            .chain(usage)
            .chain([watcher])
            .chain(held)
            .collect()
    }

    /// How to get a ticket started, for a view with nothing in it. A label does nothing without a watcher.
    pub fn first_step(&self) -> &'static str {
        if self.watcher.is_running {
            "Label a ticket agent-any"
        } else {
            "Run `crew run --watch` and label a ticket agent-any"
        }
    }

    /// What is wrong with the board that is shown, if anything is.
    pub fn board_warning(&self) -> Option<String> {
        let age = self.board.read_at.map_or_else(
            || "The board has never been read".into(),
            |at| format!("The board is from {} ago", self.age(at)),
        );
        let is_old = self
            .board
            .read_at
            .is_none_or(|at| self.at - at > TimeDelta::minutes(5));
        self.board
            .error
            .as_ref()
            .map(|error| format!("{age}: {error}"))
            .or(is_old.then_some(age))
    }

    /// The time since then, in its largest unit.
    pub fn age(&self, then: DateTime<Utc>) -> String {
        match (self.at - then).num_seconds().max(0) {
            seconds @ ..60 => format!("{seconds}s"),
            seconds @ ..3600 => format!("{}m", seconds / 60),
            seconds @ ..172_800 => format!("{}h", seconds / 3600),
            seconds => format!("{}d", seconds / 86_400),
        }
    }
}
