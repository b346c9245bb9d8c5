//! `crew run --watch`: runs a tick at every poll interval, and sooner whenever something has
//! changed.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::board_snapshot;
use super::tick::Dispatcher;
use crate::adapters::source::Source;
use crate::config::Config;
use crate::error::{Error, Kind, Result};
use crate::model::activity::ActivityKind;
use crate::model::name::RunId;
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::liveness::is_unsupervised;
use crate::output::log;
use crate::rules::facts::Board;
use crate::sys::{files, shutdown};

/// How often the watcher looks at what is on this machine.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// With less than this share of a source's quota left, probes stop and ticks come half as often.
const LOW_QUOTA: f64 = 0.2;

/// Everything local whose change calls for a tick.
#[derive(PartialEq)]
struct LocalState {
    tickets_stamp: u64,
    /// Each run that is no longer simply working, and why.
    runs: Vec<(RunId, RunSignals)>,
    /// How many back-offs have run out.
    retries: usize,
    is_schedule_open: bool,
}

/// The parts of a run's state whose change calls for a tick. A working run has the default.
#[derive(Default, PartialEq)]
struct RunSignals {
    is_agent_gone: bool,
    is_at_usage_limit: bool,
    has_answered_feedback: bool,
    progress: Option<PullState>,
}

impl RunSignals {
    fn of(crew: &Crew, run: &Run) -> Self {
        let activity = run.agent.activity.as_ref().map(|activity| activity.kind);
        Self {
            is_agent_gone: !run.state.is_live() || is_unsupervised(&crew.machine, run),
            is_at_usage_limit: activity == Some(ActivityKind::Limited),
            has_answered_feedback: run.delivery.rounds > 0
                && (!run.delivery.is_answering || activity == Some(ActivityKind::Waiting)),
            progress: run.delivery.pull_state(),
        }
    }
}

struct Watcher {
    dispatcher: Dispatcher,
    config_stamp: Vec<Option<(u64, u64, i64, i64)>>,
    /// The board of the last tick that worked.
    board: Board,
    /// How many ticks in a row have failed.
    failures: u32,
}

/// Ticks until a signal arrives. Only a first tick that can never work, as with a wrong key, ends
/// the watch sooner.
pub fn watch(crew: Crew) -> Result<()> {
    let config_stamp = stamp(&crew.config);
    let mut watcher = Watcher {
        dispatcher: Dispatcher::new(crew),
        config_stamp,
        board: Board::default(),
        failures: 0,
    };
    let mut is_first = true;
    let mut watcher_lock = None;

    while !shutdown::requested() {
        if watcher_lock.is_none() {
            watcher_lock = board_snapshot::mark_watching(watcher.crew()).ok().flatten();
        }
        watcher.reload();
        watcher.dispatcher.allow_retries();

        let before = watcher.local_state().ok();
        let ticked = watcher.dispatcher.tick();
        let failure = ticked
            .as_ref()
            .err()
            .filter(|error| error.kind() != Kind::Cancelled);
        board_snapshot::save_tick(watcher.crew(), failure);

        match ticked {
            Ok(board) => watcher.wait_for_next_tick(board, before),
            Err(error) if error.kind() == Kind::Cancelled => break,
            Err(error)
                if is_first
                    && !matches!(error.kind(), Kind::Unavailable | Kind::RateLimited(_)) =>
            {
                watcher.dispatcher.wait_until_idle();
                return Err(error);
            }
            Err(error) => watcher.back_off(&error),
        }
        is_first = false;
    }

    tracing::info!("stopping; the agents keep running");
    watcher.dispatcher.wait_until_idle();
    Ok(())
}

/// Returns a value that changes whenever the config, or a file that it includes, does.
fn stamp(config: &Config) -> Vec<Option<(u64, u64, i64, i64)>> {
    let of_file = |path: &PathBuf| path.metadata().ok().as_ref().map(files::stamp);
    std::iter::once(&config.path)
        .chain(&config.included)
        .map(of_file)
        .collect()
}

impl Watcher {
    fn crew(&self) -> &Crew {
        &self.dispatcher.crew
    }

    /// Loads the config if it has changed, and returns whether it did. A bad config is reported,
    /// and the last good one stays.
    fn reload(&mut self) -> bool {
        let previous = std::mem::take(&mut self.config_stamp);
        self.config_stamp = stamp(&self.crew().config);
        if self.config_stamp == previous {
            return false;
        }

        match Config::load(&self.crew().config.path).and_then(Crew::with) {
            Ok(crew) => {
                tracing::info!("reloaded the config from {}", crew.config.path.display());
                self.dispatcher.replace(crew);
                true
            }
            Err(error) => {
                tracing::warn!("keeping the last good config: {}", error.to_line());
                false
            }
        }
    }

    fn local_state(&self) -> Result<LocalState> {
        let crew = self.crew();
        let now = chrono::Local::now();
        let open_runs = crew.store().open_runs()?;
        let tickets_stamp = crew.sources.stamp();

        let runs = open_runs
            .iter()
            .map(|run| (run.id.clone(), RunSignals::of(crew, run)))
            .filter(|(_, signals)| *signals != RunSignals::default())
            .collect();
        let retries = crew
            .store()
            .start_failures()?
            .values()
            .filter(|failure| failure.retry_at() <= now)
            .count();

        Ok(LocalState {
            tickets_stamp,
            runs,
            retries,
            is_schedule_open: crew.config.orchestrator.schedule.is_open(&now),
        })
    }

    fn is_quota_low(&self) -> bool {
        self.crew()
            .sources
            .configured()
            .filter_map(Source::quota_left)
            .any(|share| share < LOW_QUOTA)
    }

    /// Waits until the next tick is due. The wall clock counts too, since the monotonic clock
    /// stands still while a laptop sleeps.
    fn wait_for_next_tick(&mut self, board: Board, before: Option<LocalState>) {
        if std::mem::take(&mut self.failures) > 0 && log::record_if_changed("tick", "") {
            tracing::info!("ticks work again");
        }

        self.board = board;
        let start = Instant::now();
        let start_time = Utc::now();
        let mut probed = start;
        loop {
            let orchestrator = &self.crew().config.orchestrator;
            let is_low = self.is_quota_low();
            let interval = orchestrator.poll_interval * if is_low { 2 } else { 1 };
            let probe_interval = orchestrator.probe_interval;
            let left = interval.saturating_sub(start.elapsed().max(since(start_time)));
            if left.is_zero() || shutdown::sleep(left.min(POLL_INTERVAL)).is_err() {
                return;
            }

            if self.reload()
                || self.dispatcher.is_out_of_date()
                || self.local_state().ok() != before
            {
                return;
            }

            if !is_low
                && left > POLL_INTERVAL
                && probe_interval.is_some_and(|every| probed.elapsed() >= every)
            {
                probed = Instant::now();
                if self.crew().sources.have_changed(&self.board.tickets) {
                    return;
                }
            }
        }
    }

    fn back_off(&mut self, error: &Error) {
        log::warn_once(
            "tick",
            &format!(
                "the tick failed, and will be tried again: {}",
                error.to_line()
            ),
        );

        let pause = match error.kind() {
            Kind::RateLimited(until) => (until - Utc::now()).to_std().unwrap_or_default(),
            _ => (FIRST_RETRY * (1 << self.failures.min(8)))
                .min(LONGEST_RETRY)
                .min(self.crew().config.orchestrator.poll_interval * 4),
        };
        self.failures += 1;
        let _ = shutdown::sleep(pause.max(FIRST_RETRY));
    }
}

fn since(time: DateTime<Utc>) -> Duration {
    (Utc::now() - time).to_std().unwrap_or_default()
}
