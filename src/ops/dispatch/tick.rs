//! Carries a plan out. Each start, status write and cleanup has a thread, so that none holds up another.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::observe::{self, Observer};
use super::{UsageMeter, board_snapshot};
use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::adapters::notify::Notifier;
use crate::error::{Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, RunId, TicketKey};
use crate::model::run::{Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::ops::delivery::{feedback, follow};
use crate::ops::runs::cleanup::{self, CleanupMode, CleanupOutcome};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::base::BaseFetches;
use crate::ops::runs::{reconcile, resume, start, writeback};
use crate::output::{log, text};
use crate::rules::facts::{Board, Facts};
use crate::rules::plan::{self, Decision, PlanEntry, Start};
use crate::rules::routing::{self, Route};
use crate::rules::{self, limit};
use crate::sys::{shutdown, wait};

/// After this a tick goes on with the tickets whose models have answered.
const USAGE_PATIENCE: Duration = Duration::from_secs(1);
/// Two pieces of this tick's work may want one run, each for a moment.
const HANDOVER: Duration = Duration::from_secs(2);
const PULLS_LIFETIME: Duration = Duration::from_secs(30);
const USAGE_LIFETIME: Duration = Duration::from_secs(30);

/// How a piece of background work ended.
enum BackgroundResult {
    Quietly,
    /// A slot came free, or a pull request moved, so the plan is out of date.
    WithNews,
    FailedToStart(TicketKey),
}

pub struct Dispatcher {
    pub crew: Arc<Crew>,
    meter: UsageMeter,
    jobs: Vec<JoinHandle<BackgroundResult>>,
    /// When each closed ticket's run was last looked at, since one that holds work is kept again and again.
    cleanups: HashMap<RunId, Instant>,
    /// When each repository's pull requests were last asked about.
    surveys: HashMap<RepoName, Instant>,
    /// The tickets whose start has failed. A single pass does not try them again.
    failed: HashSet<TicketKey>,
    /// A fault of this machine that held a ticket back in the last tick.
    machine_fault: Option<String>,
}

/// One pass: ticks until there is nothing more to do now.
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
            cleanups: HashMap::new(),
            surveys: HashMap::new(),
            failed: HashSet::new(),
            machine_fault: None,
        }
    }

    /// Work that is under way keeps the config that it began with.
    pub fn replace(&mut self, crew: Crew) {
        self.crew = Arc::new(crew);
        self.meter = UsageMeter::default();
    }

    /// Lets the tickets that failed to start be tried again, when their back-off allows.
    pub fn allow_retries(&mut self) {
        self.failed.clear();
    }

    pub fn is_idle(&self) -> bool {
        self.jobs.iter().all(JoinHandle::is_finished) && !self.meter.is_probing()
    }

    /// Whether background work has ended in a way that calls for another tick.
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

    /// Returns the board that it acted on, as soon as the work has begun.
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
        for (run, step) in &plan.feedback {
            self.answer(run, *step);
        }
        let fetches = Arc::new(BaseFetches::default());
        let mut closed = Vec::new();
        let mut started = 0;
        for entry in &plan.entries {
            match &entry.decision {
                Decision::Start(start) => {
                    started += usize::from(self.start(facts, entry, start, &fetches)?)
                }
                Decision::CleanUp(id) => closed.push(id),
                Decision::Skip(reason) => explain(facts, entry, reason),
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
                self.on_run(run, |crew, locked| {
                    if writeback::write_pending_or_warn(crew, locked) {
                        BackgroundResult::WithNews
                    } else {
                        BackgroundResult::Quietly
                    }
                });
            }
        }
        self.follow_pulls(facts);
        let waiting = plan
            .entries
            .iter()
            .filter(|entry| facts.is_waiting(entry.ticket))
            .count()
            .saturating_sub(started);
        let summary = format!(
            "{} of {} slots in use, {waiting} waiting",
            plan.slots_used + started,
            facts.config.orchestrator.cap
        );
        if log::is_news("summary", &summary) {
            tracing::info!("{summary}");
        }
        Ok(())
    }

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
                    tracing::warn!(ticket = %ticket.id, "cannot start: {}", error.with_hints());
                    BackgroundResult::FailedToStart(ticket.key)
                }
            }
        }));
        Ok(true)
    }

    /// Asks about each repository's pull requests, unless that was done a moment ago.
    fn follow_pulls(&mut self, facts: &Facts<'_>) {
        let interval = facts.config.orchestrator.poll_interval.min(PULLS_LIFETIME);
        self.surveys.retain(|_, at| at.elapsed() < interval);
        for repository in &facts.config.repositories {
            let is_its = |run: &&Run| {
                run.place.clone == facts.config.clone_dir(repository) && follow::is_followed(run)
            };
            let runs: Vec<Run> = facts.runs.iter().filter(is_its).cloned().collect();
            if runs.is_empty() || self.surveys.contains_key(repository) {
                continue;
            }
            self.surveys.insert(repository.clone(), Instant::now());
            let crew = Arc::clone(&self.crew);
            let topic = format!("pull requests of {repository}");
            self.jobs.push(std::thread::spawn(move || {
                match follow::follow(&crew, &runs) {
                    Ok(true) => BackgroundResult::WithNews,
                    Err(error) if runs.iter().any(|run| run.delivery.open_pull().is_some()) => {
                        log::warn_once(
                            &topic,
                            &format!("cannot follow the {topic}: {}", error.with_hints()),
                        );
                        BackgroundResult::Quietly
                    }
                    _ => BackgroundResult::Quietly,
                }
            }));
        }
    }

    fn answer(&mut self, run: &Run, step: rules::feedback::FeedbackAction) {
        self.on_run(run, move |crew, locked| {
            if let Err(error) = feedback::carry_out(crew, locked, &step) {
                log::warn_once(
                    &format!("feedback {}", locked.run.id),
                    &format!(
                        "{}: its feedback waits: {}",
                        locked.run.ticket.id,
                        error.with_hints()
                    ),
                );
            }
            if writeback::write_pending_or_warn(crew, locked) {
                BackgroundResult::WithNews
            } else {
                BackgroundResult::Quietly
            }
        });
    }

    fn restart_after_limit(&mut self, run: &Run, model: ModelName) {
        let planned_for = run.agent.restarted_for_limit_at;
        self.on_run(run, move |crew, locked| {
            if locked.run.state == RunState::Running && locked.run.agent.restarted_for_limit_at == planned_for {
                tracing::info!(ticket = %locked.run.ticket.id, "its agent hit a usage limit; going on with {model}");
                if let Err(error) = resume::restart_after_limit(crew, locked, model) {
                    tracing::warn!(ticket = %locked.run.ticket.id, "{}", error.with_hints());
                }
            }
            BackgroundResult::Quietly
        });
    }

    fn clean_up(&mut self, run: &Run) {
        let interval = self.crew.config.orchestrator.poll_interval;
        self.cleanups.retain(|_, at| at.elapsed() < interval);
        if self.cleanups.contains_key(&run.id) {
            return;
        }
        self.cleanups.insert(run.id.clone(), Instant::now());
        self.on_run(run, |crew, locked| {
            let run = &locked.run;
            if run.kept.is_none() {
                tracing::info!(ticket = %run.ticket.id, "closed; cleaning up");
            }
            match cleanup::cleanup(crew, locked, CleanupMode::Careful) {
                Ok(CleanupOutcome::Removed(saved)) => {
                    tracing::info!(ticket = %run.ticket.id, "{}", saved.summary(run))
                }
                Ok(CleanupOutcome::Kept { is_news: false, .. }) => {}
                Ok(CleanupOutcome::Kept { why, .. }) | Err(why) => {
                    tracing::warn!(ticket = %run.ticket.id, "{}", why.with_hints());
                    Notifier::new(&crew.config).send(run, "kept", &why.with_hints());
                }
            }
            BackgroundResult::Quietly
        });
    }

    /// Works on a run in the background, unless someone else is.
    fn on_run(
        &mut self,
        run: &Run,
        work: impl FnOnce(&Crew, &mut LockedRun) -> BackgroundResult + Send + 'static,
    ) {
        let crew = Arc::clone(&self.crew);
        let run = run.clone();
        self.jobs.push(std::thread::spawn(move || {
            match LockedRun::take_within(&crew, &run, HANDOVER) {
                Ok(Some(mut locked)) => work(&crew, &mut locked),
                Ok(None) => BackgroundResult::Quietly,
                Err(error) => {
                    log::warn_once(
                        &format!("take {}", run.id),
                        &format!("{}: {}", run.ticket.id, error.with_hints()),
                    );
                    BackgroundResult::Quietly
                }
            }
        }));
    }

    /// Gives the background work its moment to end cleanly.
    pub fn wait_until_idle(&self) {
        wait::until(Duration::MAX, || self.is_idle());
    }
}

/// A cleanup that was killed after the point of no return.
fn is_half_removed(run: &Run) -> bool {
    run.step == WorktreeStep::Removing
        && Worktree::of(run)
            .condition()
            .is_ok_and(|condition| condition == WorktreeCondition::Missing)
}

/// Says once why a waiting ticket was passed over. Waiting for a slot goes without saying.
fn explain(facts: &Facts<'_>, entry: &PlanEntry<'_>, reason: &str) {
    if facts.is_waiting(entry.ticket)
        && !entry.lacks_only_a_slot()
        && log::is_news(&format!("skip {}", entry.ticket.key), reason)
    {
        tracing::info!(ticket = %entry.ticket.id, "skipped: {reason}");
    }
}
