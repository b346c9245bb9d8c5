//! Runs one tick of the dispatcher: makes a plan and carries it out. Each start, status write and
//! cleanup has a thread, so that none holds up another.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::jobs::{self, BackgroundResult};
use super::observe::{self, Observer};
use super::{UsageMeter, board_snapshot};
use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::error::{Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, RunId, TicketKey};
use crate::model::run::{Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::ops::delivery::follow;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::base::BaseFetches;
use crate::ops::runs::{reconcile, start};
use crate::output::{log, text};
use crate::rules::facts::{Board, Facts};
use crate::rules::plan::{self, Decision, Plan, PlanEntry, Start};
use crate::rules::routing::{self, Route};
use crate::rules::{self, limit};
use crate::sys::{shutdown, wait};

/// After this a tick goes on with the tickets whose models have answered.
const USAGE_PATIENCE: Duration = Duration::from_secs(1);
/// How long a job waits for a run's lock. Two jobs of one tick may want it, each for a moment.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
/// How long what GitHub said about a repository's pull requests stays fresh, at most.
const PULLS_LIFETIME: Duration = Duration::from_secs(30);
/// How long a reading of a model's usage stays fresh, at most.
const USAGE_LIFETIME: Duration = Duration::from_secs(30);

/// What is kept from one tick to the next.
pub struct Dispatcher {
    pub crew: Arc<Crew>,
    meter: UsageMeter,
    jobs: Vec<JoinHandle<BackgroundResult>>,
    /// When each run's cleanup was last tried. A run that holds work is kept, and would otherwise
    /// be tried again on every tick.
    cleanup_tried_at: HashMap<RunId, Instant>,
    /// When each repository's pull requests were last asked about.
    pulls_read_at: HashMap<RepoName, Instant>,
    /// The tickets whose start has failed. A single pass does not try them again.
    failed: HashSet<TicketKey>,
    /// A fault of this machine that held a ticket back in the last tick.
    machine_fault: Option<String>,
}

/// Makes a single pass: ticks until there is nothing more to do now, and fails if a start did.
pub fn once(crew: Crew) -> Result<()> {
    let mut dispatcher = Dispatcher::new(crew);
    let mut result = dispatcher.tick().map(drop);
    loop {
        let is_idle = dispatcher.is_idle();
        if dispatcher.is_out_of_date() && result.is_ok() && !shutdown::requested() {
            result = dispatcher.tick().map(drop);
        } else if is_idle {
            break;
        } else {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
    result.and(shutdown::check())?;

    match (dispatcher.machine_fault, dispatcher.failed.len()) {
        (Some(machine_fault), _) => Err(Error::new(machine_fault)
            .within("no agent can start")
            .hint("run `crew doctor`")),
        (None, 0) => Ok(()),
        (None, failed) => Err(Error::new(format!(
            "{} failed to start",
            text::count(failed, "ticket")
        ))
        .hint("the warnings above say why")),
    }
}

impl Dispatcher {
    pub fn new(crew: Crew) -> Self {
        Self {
            crew: Arc::new(crew),
            meter: UsageMeter::default(),
            jobs: Vec::new(),
            cleanup_tried_at: HashMap::new(),
            pulls_read_at: HashMap::new(),
            failed: HashSet::new(),
            machine_fault: None,
        }
    }

    /// Switches to a reloaded config. Work that is under way keeps the config that it began with.
    pub fn replace(&mut self, crew: Crew) {
        self.crew = Arc::new(crew);
        self.meter = UsageMeter::default();
    }

    /// Lets the tickets that failed to start be tried again, when their back-off allows.
    pub fn allow_retries(&mut self) {
        self.failed.clear();
    }

    /// Whether every background job and usage probe has ended.
    pub fn is_idle(&self) -> bool {
        self.jobs.iter().all(JoinHandle::is_finished) && !self.meter.is_probing()
    }

    /// Collects the background work that has ended, and returns whether it calls for another tick.
    pub fn is_out_of_date(&mut self) -> bool {
        let mut is_out_of_date = self.meter.has_news();
        for job in self.jobs.extract_if(.., |job| job.is_finished()) {
            match job.join() {
                Ok(BackgroundResult::WithNews) => is_out_of_date = true,
                Ok(BackgroundResult::FailedToStart(key)) => {
                    is_out_of_date |= self.failed.insert(key)
                }
                Ok(BackgroundResult::Quietly) | Err(_) => {}
            }
        }
        is_out_of_date
    }

    /// Runs one tick. Returns the board that it acted on, as soon as the work has begun.
    pub fn tick(&mut self) -> Result<Board> {
        let crew = Arc::clone(&self.crew);
        self.meter
            .drop_stale(crew.config.orchestrator.poll_interval.min(USAGE_LIFETIME));
        reconcile::all(&crew)?;

        let mut board = observe::board(&crew)?;
        let runs = crew.store().open_runs()?;
        board.tickets.retain(|ticket| {
            !self.failed.contains(&ticket.key) || runs.iter().any(|run| run.is_for(ticket))
        });

        let facts = Observer {
            focus: None,
            patience: USAGE_PATIENCE,
        }
        .facts(&crew, board, &mut self.meter)?;
        shutdown::check()?;

        observe::warn_of_missing_usage(&facts);
        self.act(&facts)?;
        Ok(facts.board)
    }

    fn act(&mut self, facts: &Facts<'_>) -> Result<()> {
        let plan = plan::plan(facts);
        board_snapshot::save(&self.crew, facts, &plan);

        for &(run, action) in &plan.feedback {
            self.on_run(run, move |crew, locked| {
                jobs::act_on_feedback(crew, locked, action)
            });
        }

        let fetches = Arc::new(BaseFetches::default());
        let mut closed = Vec::new();
        let mut started = 0;
        for entry in &plan.entries {
            match &entry.decision {
                Decision::Start(start) => {
                    if self.start(facts, entry, start, &fetches)? {
                        started += 1;
                    }
                }
                Decision::CleanUp(id) => closed.push(id),
                Decision::Skip(reason) => log_skip(facts, entry, reason),
                Decision::Undecided => {}
            }
        }
        self.machine_fault = plan
            .entries
            .iter()
            .find_map(PlanEntry::machine_fault)
            .map(str::to_owned);

        for run in &facts.runs {
            if closed.contains(&&run.id) || is_half_removed(run) {
                self.clean_up(run);
            } else if let Some(model) = limit::restart_model(facts, run) {
                self.restart_after_limit(run, model);
            } else if rules::writeback::next(facts.config, run).is_some() {
                self.on_run(run, jobs::write_pending);
            }
        }

        self.follow_pulls(facts);
        log_summary(facts, &plan, started);
        Ok(())
    }

    /// Claims a ticket and provisions its run in the background. Returns whether the claim held.
    fn start(
        &mut self,
        facts: &Facts<'_>,
        entry: &PlanEntry<'_>,
        start: &Start,
        fetches: &Arc<BaseFetches>,
    ) -> Result<bool> {
        let Some(claimed) =
            start::claim(&self.crew, entry.ticket, start, Some(&facts.board), None)?
        else {
            return Ok(false);
        };

        if let Some((_, Route::Default { warning })) =
            routing::route(&entry.ticket.labels, &facts.config.models)
        {
            tracing::warn!(ticket = %entry.ticket.id, "{warning}");
        }

        let crew = Arc::clone(&self.crew);
        let ticket = entry.ticket.clone();
        let fetches = Arc::clone(fetches);
        self.jobs.push(std::thread::spawn(move || {
            match start::provision(&crew, claimed, &ticket, &fetches) {
                Ok(_) => BackgroundResult::Quietly,
                Err(error) if error.kind() == Kind::Cancelled => BackgroundResult::Quietly,
                Err(error) => {
                    tracing::warn!(ticket = %ticket.id, "cannot start: {}", error.to_line());
                    BackgroundResult::FailedToStart(ticket.key)
                }
            }
        }));
        Ok(true)
    }

    /// Asks about each repository's pull requests, unless that was done a moment ago.
    fn follow_pulls(&mut self, facts: &Facts<'_>) {
        let interval = facts.config.orchestrator.poll_interval.min(PULLS_LIFETIME);
        self.pulls_read_at.retain(|_, at| at.elapsed() < interval);

        for repository in &facts.config.repositories {
            let is_followed_here = |run: &&Run| {
                run.place.clone == facts.config.clone_dir(repository) && follow::is_followed(run)
            };
            let runs: Vec<Run> = facts
                .runs
                .iter()
                .filter(is_followed_here)
                .cloned()
                .collect();
            if runs.is_empty() || self.pulls_read_at.contains_key(repository) {
                continue;
            }

            self.pulls_read_at
                .insert(repository.clone(), Instant::now());
            let crew = Arc::clone(&self.crew);
            let repository = repository.clone();
            self.jobs.push(std::thread::spawn(move || {
                jobs::follow_pulls(&crew, &repository, &runs)
            }));
        }
    }

    /// Restarts a run's agent, unless it has been stopped or restarted since the plan was made.
    fn restart_after_limit(&mut self, run: &Run, model: ModelName) {
        let last_restart = run.agent.restarted_for_limit_at;
        self.on_run(run, move |crew, locked| {
            let run = &locked.run;
            if run.state == RunState::Running && run.agent.restarted_for_limit_at == last_restart {
                jobs::restart_after_limit(crew, locked, model);
            }
            BackgroundResult::Quietly
        });
    }

    fn clean_up(&mut self, run: &Run) {
        let interval = self.crew.config.orchestrator.poll_interval;
        self.cleanup_tried_at
            .retain(|_, at| at.elapsed() < interval);
        if self.cleanup_tried_at.contains_key(&run.id) {
            return;
        }

        self.cleanup_tried_at.insert(run.id.clone(), Instant::now());
        self.on_run(run, jobs::clean_up);
    }

    /// Works on a run in the background, unless someone else holds its lock.
    fn on_run(
        &mut self,
        run: &Run,
        work: impl FnOnce(&Crew, &mut LockedRun) -> BackgroundResult + Send + 'static,
    ) {
        let crew = Arc::clone(&self.crew);
        let run = run.clone();
        self.jobs.push(std::thread::spawn(move || {
            match LockedRun::take_within(&crew, &run, LOCK_PATIENCE) {
                Ok(Some(mut locked)) => work(&crew, &mut locked),
                Ok(None) => BackgroundResult::Quietly,
                Err(error) => {
                    log::warn_once(
                        &format!("take {}", run.id),
                        &format!("{}: {}", run.ticket.id, error.to_line()),
                    );
                    BackgroundResult::Quietly
                }
            }
        }));
    }

    /// Waits for the background work, so that it ends cleanly.
    pub fn wait_until_idle(&self) {
        wait::until(Duration::MAX, || self.is_idle());
    }
}

/// Whether the run's cleanup was killed after it had removed the worktree.
fn is_half_removed(run: &Run) -> bool {
    run.step == WorktreeStep::Removing
        && Worktree::of(run)
            .condition()
            .is_ok_and(|condition| condition == WorktreeCondition::Missing)
}

/// Says once why a waiting ticket was passed over, unless it only waits for a slot.
fn log_skip(facts: &Facts<'_>, entry: &PlanEntry<'_>, reason: &str) {
    if facts.is_waiting(entry.ticket)
        && !entry.lacks_only_a_slot()
        && log::record_if_changed(&format!("skip {}", entry.ticket.key), reason)
    {
        tracing::info!(ticket = %entry.ticket.id, "skipped: {reason}");
    }
}

/// Says how many slots are in use and how many tickets wait, if that has changed.
fn log_summary(facts: &Facts<'_>, plan: &Plan<'_>, started: usize) {
    let queued = plan
        .entries
        .iter()
        .filter(|entry| facts.is_waiting(entry.ticket))
        .count();
    let waiting = queued.saturating_sub(started);
    let used = plan.slots_used + started;
    let cap = facts.config.orchestrator.cap;

    let summary = format!("{used} of {cap} slots in use, {waiting} waiting");
    if log::record_if_changed("summary", &summary) {
        tracing::info!("{summary}");
    }
}
