//! `crew run --watch`: runs a tick at every poll interval, and sooner whenever something has
//! changed.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::keep_awake::KeepAwake;
use super::probes::Probes;
use super::tick::Dispatcher;
use super::{board_reader, board_snapshot};
use crate::adapters::source::Source;
use crate::config::Config;
use crate::error::{Error, Kind, Result};
use crate::model::name::RunId;
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::liveness::is_unsupervised;
use crate::ops::runs::standing::SignReader;
use crate::output::log;
use crate::rules::facts::Board;
use crate::rules::phase::{AttentionKind, DueAction, Phase, Standing};
use crate::sys::{files, shutdown};

/// How often the watcher looks at what is on this machine.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// With less than this share of a source's quota left, probes stop and ticks come half as often.
const LOW_QUOTA: f64 = 0.2;

/// Everything local whose change calls for a tick.
#[derive(PartialEq)]
struct LocalState {
    tickets_stamp: u64,
    /// Each run that is not simply working in its slot.
    runs: Vec<(RunId, RunSignals)>,
    /// How many back-offs have run out.
    retries: usize,
    is_schedule_open: bool,
}

/// The parts of a run's standing whose change calls for a tick. A working run has the default.
#[derive(Default, PartialEq)]
struct RunSignals {
    has_lost_its_supervisor: bool,
    is_without_slot: bool,
    is_at_usage_limit: bool,
    due: Option<DueAction>,
    attention: Option<AttentionKind>,
    pull_state: Option<PullState>,
    has_question: bool,
}

impl RunSignals {
    fn of(crew: &Crew, run: &Run, standing: Standing) -> Self {
        Self {
            has_lost_its_supervisor: is_unsupervised(&crew.machine, run),
            is_without_slot: !standing.holds_slot,
            is_at_usage_limit: standing.phase == Phase::Limited,
            due: standing.due,
            attention: standing.attention.map(|attention| attention.kind),
            pull_state: run.delivery.pull_state(),
            has_question: run.oversight.question.is_some(),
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
    keep_awake: KeepAwake,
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
        keep_awake: KeepAwake::default(),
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
        watcher.record(&ticked);
        let dispatcher = &watcher.dispatcher;
        watcher
            .keep_awake
            .set(&dispatcher.crew.config, dispatcher.has_work);

        if let Some(error) = hopeless(watcher.crew(), &ticked).filter(|_| is_first) {
            watcher.dispatcher.wait_until_idle();
            return Err(error.clone());
        }
        match ticked {
            Ok(board) => watcher.wait_for_next_tick(board, before),
            Err(error) if error.kind() == Kind::Cancelled => break,
            Err(error) => watcher.back_off(&error),
        }
        is_first = false;
    }

    tracing::info!("stopping; the agents keep running");
    watcher.dispatcher.wait_until_idle();
    Ok(())
}

/// The error of a tick that trying again will not mend: its own, or that of every tracker.
fn hopeless<'a>(crew: &Crew, ticked: &'a Result<Board>) -> Option<&'a Error> {
    let lasts = |error: &&Error| {
        !matches!(
            error.kind(),
            Kind::Unavailable | Kind::RateLimited(_) | Kind::Cancelled
        )
    };
    let board = match ticked {
        Ok(board) => board,
        Err(error) => return Some(error).filter(lasts),
    };
    let of_tracker =
        |source: &dyn Source| board.unread(&source.name())?.error.as_ref().filter(lasts);
    crew.sources
        .trackers()
        .map(of_tracker)
        .collect::<Option<Vec<_>>>()?
        .pop()
}

/// Returns a value that changes whenever one of the config's files does.
fn stamp(config: &Config) -> Vec<Option<(u64, u64, i64, i64)>> {
    let of_file = |path: &PathBuf| path.metadata().ok().as_ref().map(files::stamp);
    config.files().iter().map(of_file).collect()
}

impl Watcher {
    fn crew(&self) -> &Crew {
        &self.dispatcher.crew
    }

    /// Tells the views how a tick went.
    fn record(&self, ticked: &Result<Board>) {
        let failure = match ticked {
            Ok(board) => board.failures().next(),
            Err(error) if error.kind() == Kind::Cancelled => None,
            Err(error) => {
                board_snapshot::save_failure(self.crew(), error);
                Some(error)
            }
        };
        board_snapshot::save_tick(self.crew(), failure);
    }

    /// Says once that a source has failed, and once that it works again.
    fn log_sources(&self, board: &Board) {
        for name in self.crew().sources.all().map(Source::name) {
            let topic = format!("source {name}");
            let was_failing = || {
                self.board
                    .unread(&name)
                    .is_some_and(|it| it.error.is_some())
            };
            match board.unread(&name).map(|unread| &unread.error) {
                Some(Some(error)) => log::warn_once(
                    &topic,
                    &format!(
                        "the source {name} failed, and will be tried again: {}",
                        error.to_line()
                    ),
                ),
                None if log::record_if_changed(&topic, "") && was_failing() => {
                    tracing::info!("the source {name} answers again")
                }
                _ => {}
            }
        }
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
                crew.config.log_warnings();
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

        let reader = SignReader::new(crew);
        let signals = |run| RunSignals::of(crew, run, reader.standing(run, &open_runs));
        let runs = open_runs
            .iter()
            .map(|run| (run.id.clone(), signals(run)))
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
            .all()
            .filter_map(Source::quota_left)
            .any(|share| share < LOW_QUOTA)
    }

    /// Waits until the next tick is due. The wall clock counts too, since the monotonic clock
    /// stands still while a laptop sleeps.
    fn wait_for_next_tick(&mut self, board: Board, before: Option<LocalState>) {
        if std::mem::take(&mut self.failures) > 0 && log::record_if_changed("tick", "") {
            tracing::info!("ticks work again");
        }

        self.log_sources(&board);
        self.board = board;
        let start = Instant::now();
        let start_time = Utc::now();
        let mut probed = start;
        let mut probes = Probes::default();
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
                || self.dispatcher.is_retry_due()
                || probes.have_news()
                || self.local_state().ok() != before
            {
                return;
            }

            if !is_low
                && left > POLL_INTERVAL
                && probe_interval.is_some_and(|every| probed.elapsed() >= every)
            {
                probed = Instant::now();
                probes.start(&self.dispatcher.crew, &self.board);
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

        self.failures += 1;
        let longest = board_reader::longest_retry(self.crew());
        let _ = shutdown::sleep(board_reader::retry_pause(self.failures, longest));
    }
}

fn since(time: DateTime<Utc>) -> Duration {
    (Utc::now() - time).to_std().unwrap_or_default()
}
