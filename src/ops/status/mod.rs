//! Builds the snapshot that every view shows: what needs a person, what is moving, and why the
//! rest waits.

mod changes;
pub mod feed;
pub mod logs;
pub mod playback;
pub mod recap;
mod runs;
mod scrolling;
pub mod stacks;
pub mod timeline;

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

pub use self::runs::{Column, RunView};
use crate::config::Config;
use crate::error::Result;
use crate::model::pool::{PerPool, Pool};
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::dispatch::board;
use crate::ops::dispatch::board_snapshot::{
    self, BoardSnapshot, QueuedTicket, UsageView, WatcherHealth,
};
use crate::ops::dispatch::observe::Observer;
use crate::ops::runs::reconcile;
use crate::output::text;
use crate::rules::plan;
use crate::sys::wait;

/// A usage probe that takes longer is left to end by the next refresh, and its last reading is
/// shown.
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
    /// Why no new ticket starts, after too many runs got nowhere.
    pub halt: Option<String>,
    pub board: BoardAge,
    pub watcher: WatcherHealth,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Slots {
    pub used: usize,
    pub cap: usize,
    /// The same, for each pool that has a model or a run.
    pub pools: Vec<PoolSlots>,
    /// The tickets in progress that hold a slot and have no run here.
    pub without_run: Vec<TicketId>,
}

#[derive(Clone, Serialize)]
pub struct PoolSlots {
    pub pool: Pool,
    pub used: usize,
    pub cap: usize,
}

/// How fresh the board is. The queue is as of `read_at`.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BoardAge {
    pub read_at: Option<DateTime<Utc>>,
    /// Why the board could not be read since.
    pub error: Option<String>,
}

/// Reads the board and the usage afresh, for the snapshots that follow. A failure is recorded, and
/// the last board stays.
pub fn refresh(crew: &Crew, meter: &mut UsageMeter) {
    if let Err(error) = try_refresh(crew, meter) {
        board_snapshot::save_failure(crew, &error);
    }
}

fn try_refresh(crew: &Crew, meter: &mut UsageMeter) -> Result<()> {
    reconcile::without_removing(crew)?;

    // Views show every model's usage, not only what the plan needs, so all the probes start now.
    let models = &crew.config.models.enabled;
    for model in models {
        meter.read(model);
    }
    let observer = Observer {
        focus: None,
        patience: USAGE_PATIENCE,
        on_reading: &|_| {},
    };
    let mut facts = observer.facts(crew, board::read(crew)?, meter)?;

    wait::until(USAGE_PATIENCE, || !meter.is_probing());
    for model in models {
        if let Some(usage) = meter.read(model) {
            facts.usage.insert(model.name.clone(), usage);
        }
    }

    let plan = plan::plan(&facts);
    for planned in &plan.runs {
        reconcile::update_ticket_state(&crew.machine, planned.run, planned.ticket)?;
    }
    board_snapshot::save(crew, &facts, &plan);
    Ok(())
}

/// Takes a snapshot, with no network call and no git lock. A worktree that has not been read within
/// `patience` is marked so.
pub fn snapshot(crew: &Crew, patience: Duration) -> Result<Snapshot> {
    snapshot_reading(crew, patience, |_| true)
}

/// The id under which the views show the ticket that a person has named.
pub fn current_id(crew: &Crew, named: &TicketId) -> Result<TicketId> {
    let of_run = crew.store().runs_of(named)?.pop().map(|run| run.ticket.id);
    let is_named = |queued: &QueuedTicket| {
        queued
            .source
            .as_ref()
            .is_some_and(|source| queued.ticket.in_source(source) == *named)
    };
    let of_queue = || {
        board_snapshot::read(crew)
            .queue
            .into_iter()
            .find(is_named)
            .map(|queued| queued.ticket)
    };
    Ok(of_run.or_else(of_queue).unwrap_or_else(|| named.clone()))
}

/// Takes a snapshot in which only this ticket's worktree is read, however long that takes.
pub fn snapshot_for(crew: &Crew, id: &TicketId) -> Result<Snapshot> {
    snapshot_reading(crew, Duration::MAX, |run| run.ticket.id == *id)
}

fn snapshot_reading(
    crew: &Crew,
    patience: Duration,
    is_read: impl Fn(&Run) -> bool,
) -> Result<Snapshot> {
    let at = Utc::now();
    let BoardSnapshot {
        mut queue,
        mut without_run,
        halt,
        usage,
        read_at,
        error,
        ..
    } = board_snapshot::read(crew);

    let open = crew.store().open_runs()?;
    let mut runs = runs::views(
        crew,
        &open,
        changes::read_worktrees(&open, is_read, patience),
    );
    runs.sort_by_key(|run| (run.column, run.since));

    // The saved board does not know of the runs that have started since it was read.
    let has_no_run = |id: &TicketId| open.iter().all(|run| run.ticket.id != *id);
    queue.retain(|waiting| has_no_run(&waiting.ticket));
    without_run.retain(has_no_run);

    let done = crew
        .store()
        .cleaned_since(at - RECENT)?
        .into_iter()
        .rev()
        .map(|(run, at)| runs::of_cleaned(&run, at))
        .collect();
    let slots = Slots::new(&crew.config, &runs, without_run);
    Ok(Snapshot {
        at,
        runs,
        queue,
        done,
        slots,
        usage,
        halt,
        board: BoardAge { read_at, error },
        watcher: board_snapshot::watcher(crew),
    })
}

impl Slots {
    fn new(config: &Config, runs: &[RunView], without_run: Vec<TicketId>) -> Self {
        let caps = config.caps();
        let holders = runs.iter().filter(|run| run.holds_slot).map(|run| run.pool);
        let mut used = PerPool::counting(holders);
        used[config.default_pool()] += without_run.len();

        let pools = Pool::ALL.map(|pool| PoolSlots {
            pool,
            used: used[pool],
            cap: caps[pool],
        });
        Self {
            used: used.total(),
            cap: caps.total(),
            pools: pools
                .into_iter()
                .filter(|it| it.used > 0 || it.cap > 0)
                .collect(),
            without_run,
        }
    }

    fn headline(&self) -> String {
        if self.pools.len() < 2 {
            return format!("{}/{} slots", self.used, self.cap);
        }
        let of_pool = |it: &PoolSlots| format!("{}/{} {}", it.used, it.cap, it.pool);
        format!("{} slots", text::list(self.pools.iter().map(of_pool)))
    }
}

impl Snapshot {
    /// Describes the slots, the usage and the watcher's health, each in a few words.
    pub fn headlines(&self) -> Vec<String> {
        let slots = &self.slots;
        let mut lines = vec![slots.headline()];

        for usage in &self.usage {
            if let Some(percent) = usage.session_percent {
                lines.push(format!("{} {percent:.0}%", usage.model));
            } else if usage.error.is_some() {
                lines.push(format!("{} usage unknown", usage.model));
            }
        }

        lines.push(self.watcher_headline());
        if !slots.without_run.is_empty() {
            let tickets = text::list(&slots.without_run);
            lines.push(format!("in progress with no run here: {tickets}"));
        }
        lines
    }

    fn watcher_headline(&self) -> String {
        if !self.watcher.is_running {
            "no watcher".into()
        } else if self.watcher.error.is_some() {
            "watcher failing".into()
        } else if let Some(at) = self.watcher.last_tick_at {
            format!("watcher ticked {} ago", self.age(at))
        } else {
            "watcher starting".into()
        }
    }

    /// Says how to get a ticket started, for a view with nothing in it. A label does nothing
    /// without a watcher.
    pub fn first_step(&self) -> &'static str {
        if self.watcher.is_running {
            "Label a ticket agent-any"
        } else {
            "Run `crew run --watch` and label a ticket agent-any"
        }
    }

    /// Says why dispatch has stopped, or else what is wrong with the board that is shown.
    pub fn board_warning(&self) -> Option<String> {
        if let Some(halt) = &self.halt {
            return Some(format!("No new ticket starts: {halt}"));
        }

        let read_at = self.board.read_at;
        let age = match read_at {
            Some(at) => format!("The board is from {} ago", self.age(at)),
            None => "The board has never been read".into(),
        };
        if let Some(error) = &self.board.error {
            return Some(format!("{age}: {error}"));
        }

        let is_old = read_at.is_none_or(|at| self.at - at > TimeDelta::minutes(5));
        is_old.then_some(age)
    }

    /// Formats the time from `then` to this snapshot, in its largest unit.
    pub fn age(&self, then: DateTime<Utc>) -> String {
        match (self.at - then).num_seconds().max(0) {
            seconds @ ..60 => format!("{seconds}s"),
            seconds @ ..3600 => format!("{}m", seconds / 60),
            seconds @ ..172_800 => format!("{}h", seconds / 3600),
            seconds => format!("{}d", seconds / 86_400),
        }
    }
}
