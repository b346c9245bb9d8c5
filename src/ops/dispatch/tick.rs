//! Runs one tick of the dispatcher: makes a plan and carries it out. Each start, status write and
//! cleanup has a thread, so that none holds up another.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::board_reader::BoardReader;
use super::due::{self, PlannedAction};
use super::early_fetch::EarlyFetch;
use super::jobs::{self, BackgroundResult};
use super::observe::{self, Observer};
use super::tick_log::{log_skip, log_summary};
use super::{UsageMeter, board_snapshot};
use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::name::{RepoName, RunId, TicketKey};
use crate::model::run::{Run, WorktreeStep};
use crate::ops::crew::Crew;
use crate::ops::delivery::{answers, follow};
use crate::ops::runs::worktree::base::BaseFetches;
use crate::ops::runs::{notify, prune, reconcile, start};
use crate::output::text;
use crate::rules::facts::{Board, Facts};
use crate::rules::phase::DueAction;
use crate::rules::plan::{self, Decision, PlanEntry, Start};
use crate::rules::routing::{self, Route};
use crate::rules::run_plan::RunPlan;
use crate::rules::{self, gates, slots};
use crate::sys::{shutdown, wait};

/// After this a tick goes on with the tickets whose models have answered.
const USAGE_PATIENCE: Duration = Duration::from_secs(1);
/// How long what GitHub said about a repository's pull requests stays fresh, at most.
const PULLS_LIFETIME: Duration = Duration::from_secs(30);
/// How long a reading of a model's usage stays fresh, at most.
const USAGE_LIFETIME: Duration = Duration::from_secs(30);

/// What is kept from one tick to the next.
pub struct Dispatcher {
    pub crew: Arc<Crew>,
    reader: BoardReader,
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
    /// Whether the last plan had anything that gets further without a person.
    pub has_work: bool,
}

/// Makes a single pass: ticks until there is nothing more to do now, and fails if a start or a
/// source did.
pub fn once(crew: Crew) -> Result<()> {
    let mut dispatcher = Dispatcher::new(crew);
    let mut result = dispatcher.tick();
    loop {
        let is_idle = dispatcher.is_idle();
        if dispatcher.is_out_of_date() && result.is_ok() && !shutdown::requested() {
            result = dispatcher.tick();
        } else if is_idle {
            break;
        } else {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
    let board = result?;
    shutdown::check()?;
    require_every_source(&board)?;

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

/// Fails with the error of a source that could not be read, and warns of any other's.
pub fn require_every_source(board: &Board) -> Result<()> {
    let mut failures = board.failures();
    let first = failures.next();
    for error in failures {
        tracing::warn!("{}", error.to_line());
    }
    first.map_or(Ok(()), |error| Err(error.clone()))
}

impl Dispatcher {
    pub fn new(crew: Crew) -> Self {
        Self {
            reader: BoardReader::new(&crew),
            crew: Arc::new(crew),
            meter: UsageMeter::default(),
            jobs: Vec::new(),
            cleanup_tried_at: HashMap::new(),
            pulls_read_at: HashMap::new(),
            failed: HashSet::new(),
            machine_fault: None,
            has_work: false,
        }
    }

    /// Switches to a reloaded config. Work that is under way keeps the config that it began with.
    pub fn replace(&mut self, crew: Crew) {
        self.reader = BoardReader::new(&crew);
        self.crew = Arc::new(crew);
        self.meter = UsageMeter::default();
    }

    /// Lets the tickets that failed to start be tried again, when their back-off allows.
    pub fn allow_retries(&mut self) {
        self.failed.clear();
    }

    /// Whether a source that has failed should be asked again.
    pub fn is_retry_due(&self) -> bool {
        self.reader.is_retry_due()
    }

    /// Whether every background job, usage probe and reading of a source has ended.
    fn is_idle(&self) -> bool {
        self.reader.is_idle() && self.have_jobs_ended()
    }

    fn have_jobs_ended(&self) -> bool {
        self.jobs.iter().all(JoinHandle::is_finished) && !self.meter.is_probing()
    }

    /// Collects the background work that has ended, and returns whether it calls for another tick.
    pub fn is_out_of_date(&mut self) -> bool {
        let mut is_out_of_date = self.meter.has_news() | self.reader.has_news();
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

        let mut board = self.reader.read(&crew)?;
        let runs = crew.store().open_runs()?;
        board.tickets.retain(|ticket| {
            !self.failed.contains(&ticket.key) || runs.iter().any(|run| run.is_for(ticket))
        });

        let early = EarlyFetch::new(&crew);
        let observer = Observer {
            focus: None,
            patience: USAGE_PATIENCE,
            on_reading: &|tickets| early.start_if_one_is_new(tickets),
        };
        let facts = observer.facts(&crew, board, &mut self.meter);
        let (fetches, fetching) = early.into_parts();
        self.jobs.extend(fetching);
        let facts = facts?;
        shutdown::check()?;

        observe::warn_of_missing_usage(&facts);
        self.reader.rest_those_that_failed(&facts.board);
        self.act(&facts, &fetches)?;
        Ok(facts.board)
    }

    fn act(&mut self, facts: &Facts<'_>, fetches: &Arc<BaseFetches>) -> Result<()> {
        let plan = plan::plan(facts);
        board_snapshot::save(&self.crew, facts, &plan);
        self.has_work = plan.has_work();
        self.machine_fault = plan
            .entries
            .iter()
            .find_map(PlanEntry::machine_fault)
            .map(str::to_owned);

        // The actions go by the records, so those come first.
        for planned in &plan.runs {
            reconcile::update_ticket_state(&self.crew.machine, planned.run, planned.ticket)?;
        }
        let without_run = slots::without_run(facts.config, &facts.board, &facts.runs).len();
        let slots_for_runs = facts
            .config
            .caps()
            .less(slots::count(facts.config, without_run, []));
        for planned in &plan.runs {
            self.attend(planned, slots_for_runs[facts.config.pool_of(planned.run)]);
        }

        let mut started = 0;
        for entry in &plan.entries {
            match &entry.decision {
                Decision::Start(start) => {
                    started += usize::from(self.start(facts, entry, start, fetches)?)
                }
                Decision::Skip(reason) => log_skip(facts, entry, reason),
                Decision::CleanUp | Decision::Undecided => {}
            }
        }

        self.follow_pulls(facts);
        self.read_answers(facts);
        if let Some(halt) = gates::halt(facts).filter(|halt| !halt.run.oversight.is_halt_notified) {
            let run = halt.run.clone();
            self.spawn(move |crew| jobs::announce_halt(crew, &run, &halt.reason));
        }
        if prune::is_due(&self.crew) {
            self.spawn(jobs::prune);
        }
        if runner::has_orphans(&self.crew.machine.state) {
            self.spawn(jobs::remove_orphans);
        }
        log_summary(facts, &plan, started);
        Ok(())
    }

    /// Starts the background work that one run calls for, if any.
    fn attend(&mut self, planned: &RunPlan<'_>, slots_for_runs: usize) {
        let run = planned.run;
        let is_half_removed = is_half_removed(run);
        if (is_half_removed || planned.action == Some(DueAction::CleanUp))
            && !self.may_try_cleanup(run)
        {
            return;
        }

        if is_half_removed {
            self.spawn_for(run, due::complete_removal);
        } else if let Some(action) = planned.action.clone() {
            let planned = PlannedAction {
                action,
                relief: planned.relief.clone(),
                slots_for_runs,
            };
            self.spawn_for(run, move |crew, run| due::carry_out(crew, run, &planned));
        } else if notify::is_out_of_date(run, &planned.standing) {
            self.spawn_for(run, |crew, run| {
                notify::if_needed_or_warn(crew, run);
                BackgroundResult::Quietly
            });
        }

        let is_leaving = is_half_removed || planned.action == Some(DueAction::CleanUp);
        if !is_leaving && rules::writeback::next(&self.crew.config, run).is_some() {
            self.spawn_for(run, jobs::write_pending);
        }
    }

    /// Whether to try a run's cleanup now. One that was kept is tried once in each poll interval.
    fn may_try_cleanup(&mut self, run: &Run) -> bool {
        let interval = self.crew.config.orchestrator.poll_interval;
        self.cleanup_tried_at
            .retain(|_, at| at.elapsed() < interval);
        if self.cleanup_tried_at.contains_key(&run.id) && !run.state.is_live() {
            return false;
        }
        self.cleanup_tried_at.insert(run.id.clone(), Instant::now());
        true
    }

    fn read_answers(&mut self, facts: &Facts<'_>) {
        let mut asking = Vec::new();
        for run in facts
            .runs
            .iter()
            .filter(|run| run.oversight.question.is_some())
        {
            if let Some(ticket) = facts.board.ticket_of(run)
                && answers::is_worth_reading(&self.crew, run, ticket)
            {
                asking.push((run.clone(), ticket.updated_at));
            }
        }
        if !asking.is_empty() {
            self.spawn(move |crew| jobs::read_answers(crew, &asking));
        }
    }

    fn spawn(&mut self, work: impl FnOnce(&Crew) -> BackgroundResult + Send + 'static) {
        let crew = Arc::clone(&self.crew);
        self.jobs.push(std::thread::spawn(move || work(&crew)));
    }

    fn spawn_for(
        &mut self,
        run: &Run,
        work: impl FnOnce(&Crew, &Run) -> BackgroundResult + Send + 'static,
    ) {
        let run = run.clone();
        self.spawn(move |crew| work(crew, &run));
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

        let ticket = entry.ticket.clone();
        let fetches = Arc::clone(fetches);
        self.spawn(move |crew| jobs::provision(crew, claimed, ticket, &fetches));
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
            let repository = repository.clone();
            self.spawn(move |crew| jobs::follow_pulls(crew, &repository, &runs));
        }
    }

    /// Waits for the background work, so that it ends cleanly.
    pub fn wait_until_idle(&self) {
        wait::until(Duration::MAX, || self.have_jobs_ended());
    }
}

/// Whether the run's cleanup was killed after it had removed the worktree.
fn is_half_removed(run: &Run) -> bool {
    run.step == WorktreeStep::Removing
        && Worktree::of(run)
            .condition()
            .is_ok_and(|condition| condition == WorktreeCondition::Missing)
}
