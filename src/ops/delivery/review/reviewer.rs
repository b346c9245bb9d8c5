//! Runs the reviewing model once, in a sandbox of its own, and takes its answer.

use std::time::{Duration, Instant};

use crate::adapters::agent::tokens::TokenCount;
use crate::adapters::agent::{AgentSetup, LoginLender};
use crate::config::ReviewConfig;
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
use crate::model::run::review::ReviewOutcome;
use crate::ops::crew::Crew;
use crate::ops::delivery::sync::Synced;
use crate::ops::runs::launch::reviewer::{self, ReviewerLaunch};
use crate::output::progress::Progress;
use crate::output::text;
use crate::runtime::keeper::messages::Role;
use crate::runtime::keeper::task::{self, TaskResult};
use crate::runtime::link::ReviewerLine;
use crate::runtime::link::messages::{AgentRequest, ReviewAnswer};
use crate::runtime::sandbox::spec::JobRequest;
use crate::runtime::sandbox::{JobStarter, Sandbox};
use crate::sys::paths::RunDir;
use crate::sys::{failpoint, files, secret, shutdown, wait};

const LONGEST_FINDINGS: usize = 20_000;
const CHECKOUT_LIMIT: Duration = Duration::from_secs(600);

/// How often the reviewer's tokens are counted, and a command that has answered is looked at.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

/// Returns the reviewer's answer, or why there is none. It fails only if the review was called off.
pub(super) fn ask(
    crew: &Crew,
    run: &Run,
    synced: &Synced,
    config: &ReviewConfig,
) -> Result<ReviewOutcome> {
    let _progress = Progress::start(&run.ticket.id, format!("{} is reviewing", config.model));
    let files = crew.machine.reviewers_files(run);
    let answer = crew
        .config
        .models
        .get(config.model.as_str())
        .and_then(|model| {
            let launch = reviewer::prepare(crew, run, model, &synced.onto.tip, &synced.tip)?;
            run_reviewer(crew, run, launch, config.time_limit)
        });
    if let Err(error) = files::remove(files.path()) {
        tracing::warn!(ticket = %run.ticket.id, "cannot remove the reviewer's copy: {error}");
    }

    match answer {
        Ok(ReviewAnswer::Approve) => Ok(ReviewOutcome::Approved),
        Ok(ReviewAnswer::Changes(findings)) => Ok(ReviewOutcome::Changes { findings }),
        Err(error) if error.kind() == Kind::Cancelled => Err(error),
        Err(error) => {
            let said = text::last_lines(error.output().unwrap_or_default(), 5);
            tracing::warn!(ticket = %run.ticket.id, "the review failed: {} {}", error.to_line(), text::line(&said));
            // The pull request shows this, so it has no paths of this machine and no output.
            let why = error.messages().first().cloned().unwrap_or_default();
            let why = if error.output().is_some() {
                why
            } else {
                "it could not be started".into()
            };
            Ok(ReviewOutcome::Failed { why })
        }
    }
}

fn run_reviewer(
    crew: &Crew,
    run: &Run,
    launch: ReviewerLaunch,
    limit: Duration,
) -> Result<ReviewAnswer> {
    let files = crew.machine.reviewers_files(run);
    let mut watch = ReviewWatch {
        crew,
        run,
        line: ReviewerLine::open(&files)?,
        files,
        setup: &launch.setup,
        ends_by_itself: launch.ends_by_itself,

        tokens: TokenCount::default(),
        answer: None,
    };

    let sandbox = Sandbox::open(&crew.machine, &launch.run, launch.sandbox, limit)?;
    let lender = LoginLender::new(&launch.setup.logins, &watch.files);
    let ended = check_out(&sandbox)
        .and_then(|()| lender.lend_during(|| watch.run_job(&sandbox, launch.job, limit)));
    sandbox.close();
    // Its last tokens count even if they are over the budget.
    let _ = watch.count_tokens();

    match (watch.answer, ended) {
        (_, Err(error)) if error.kind() == Kind::Cancelled => Err(error),
        (Some(answer), _) => Ok(answer),
        (None, Err(error)) => Err(error),
        (None, Ok(done)) => Err(Error::new(match done.status {
            Some(status) => format!("it exited with status {status}, and gave no answer"),
            None => format!("it gave no answer within {} s", limit.as_secs_f32()),
        })
        .with_output(&done.output)),
    }
}

fn check_out(sandbox: &Sandbox) -> Result<()> {
    let job = sandbox.start(JobRequest::new(
        ["git", "reset", "--quiet", "--hard"],
        Role::Task,
    ))?;
    let done = task::run_to_end(job, CHECKOUT_LIMIT, |_| {})?;
    match done.status {
        Some(0) => Ok(()),
        _ => Err(Error::new("its copy could not be checked out").with_output(&done.output)),
    }
}

/// Does for a reviewer what a supervisor does for an agent.
struct ReviewWatch<'a> {
    crew: &'a Crew,
    /// The run whose work is reviewed.
    run: &'a Run,
    files: RunDir,
    line: ReviewerLine,
    setup: &'a AgentSetup,
    ends_by_itself: bool,

    tokens: TokenCount,
    answer: Option<ReviewAnswer>,
}

impl ReviewWatch<'_> {
    fn run_job(
        &mut self,
        sandbox: &Sandbox,
        request: JobRequest,
        limit: Duration,
    ) -> Result<TaskResult> {
        self.look()?;
        let job = sandbox.start(request)?;
        failpoint::reach("review-started");

        std::thread::scope(|scope| {
            let task = scope.spawn(|| task::run_to_end(job, limit, |_| {}));
            let watched = self.watch(|| task.is_finished());
            sandbox.close();
            watched.and(wait::joined(task))
        })
    }

    /// Answers the reviewer until it is done, or has to be stopped.
    fn watch(&mut self, has_ended: impl Fn() -> bool) -> Result<()> {
        let mut looked_at = Instant::now();
        while !has_ended() {
            if !self
                .line
                .answer_one(|request| hear(&mut self.answer, request))
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            if looked_at.elapsed() >= LOOK_INTERVAL {
                if self.answer.is_some() && !self.ends_by_itself {
                    break;
                }
                self.look()?;
                looked_at = Instant::now();
            }
        }
        Ok(())
    }

    /// Fails if the review must not go on.
    fn look(&mut self) -> Result<()> {
        shutdown::check()?;

        let spend = self.count_tokens()?.oversight.spend_against_budget();
        match self.crew.config.orchestrator.budget.excess(spend) {
            Some(excess) => Err(Error::new(format!("the run is {excess}")).with_output("")),
            None => Ok(()),
        }
    }

    /// Adds the reviewer's new tokens to the run's spend, and returns the run.
    fn count_tokens(&mut self) -> Result<Run> {
        let before = self.tokens.total();
        if let Some(format) = self.setup.token_files {
            self.tokens.read(format, &self.files.home());
        }
        let more = self.tokens.total().beyond(before);
        self.crew.store().add_review_spend(&self.run.id, more)
    }
}

/// Takes in one request. Findings stand whatever is said later, since code that the author wrote
/// may have run in the reviewer's sandbox.
fn hear(answer: &mut Option<ReviewAnswer>, request: AgentRequest) -> Result<String> {
    match (request, &*answer) {
        (AgentRequest::Review(_), Some(ReviewAnswer::Changes(_))) => {
            Err(Error::new("you have asked for changes already").hint("end your turn"))
        }
        (AgentRequest::Review(ReviewAnswer::Changes(findings)), _) => {
            let findings = text::plain(&secret::redact(&findings));
            if findings.trim().is_empty() {
                return Err(
                    Error::new("the findings are empty").hint("say what must change, and where")
                );
            }
            let findings = text::shorten(findings.trim(), LONGEST_FINDINGS);
            *answer = Some(ReviewAnswer::Changes(findings.into_owned()));
            Ok("The findings go to the author. End your turn.".into())
        }
        (AgentRequest::Review(ReviewAnswer::Approve), _) => {
            *answer = Some(ReviewAnswer::Approve);
            Ok("Approved. End your turn.".into())
        }
        _ => Err(Error::new("a reviewer can only answer")
            .hint("run `crew review --approve` or `crew review --changes \"…\"`")),
    }
}
