//! One launch from start to end: the sandbox, the setup hook, then the agent.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::state::{SupervisorEvent, SupervisorState};
use super::{publisher, requests};
use crate::adapters::agent::Login;
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::activity::Signal;
use crate::model::event::{Event, EventKind};
use crate::model::run::{Ending, LAUNCH_PERIOD, RUN_VARIABLE};
use crate::output::{log, text};
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::Role;
use crate::runtime::link::launch::{AgentSpec, HookSpec};
use crate::runtime::link::messages::{CallPurpose, Sender};
use crate::runtime::sandbox::spec::{JobRequest, SandboxSpec};
use crate::runtime::sandbox::{Sandbox, services};
use crate::sys::process::{terminal, tree};
use crate::sys::variables::Variables;
use crate::sys::{failpoint, wait};

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// What the window's terminal says about itself. A multiplexer's address is a way out of any sandbox.
const OF_THE_WINDOW: [&str; 2] = ["TERM", "COLORTERM"];
const OF_THE_MULTIPLEXER: [&str; 3] = ["TMUX", "ZELLIJ", "CMUX_"];

/// The statuses of SIGHUP, SIGINT, SIGKILL and SIGTERM: someone ended the agent, so its launch was not at fault.
const ENDED_BY_SOMEONE: [i32; 4] = [129, 130, 137, 143];

pub struct LaunchSession<'a> {
    pub supervisor: &'a Arc<SupervisorState>,
    pub events: Receiver<SupervisorEvent>,
}

/// A job that has the window, and the thread that copies its output.
struct ForegroundJob {
    job: Arc<Job>,
    output: JoinHandle<()>,
}

impl ForegroundJob {
    /// Waits for its last words. A process that it left behind may keep its terminal open for ever.
    fn drain(&self) {
        wait::until(Duration::from_millis(500), || self.output.is_finished());
    }
}

fn failed(error: Error) -> Ending {
    Ending::FailedLaunch {
        why: error.with_hints(),
    }
}

impl LaunchSession<'_> {
    /// Returns how it ended and the last output, once none of its processes is left.
    pub fn run(
        self,
        mut spec: SandboxSpec,
        hook: Option<HookSpec>,
        agent: AgentSpec,
    ) -> (Ending, String) {
        let supervisor = self.supervisor;
        let run = &self.supervisor.run;
        let is_sandboxed = run
            .launch
            .runner
            .is_none_or(|kind| runner::get(kind).capabilities().is_sandbox);
        let is_of_window = |name: &str| {
            OF_THE_WINDOW.contains(&name)
                || (!is_sandboxed
                    && OF_THE_MULTIPLEXER
                        .iter()
                        .any(|start| name.starts_with(start)))
        };
        spec.variables = spec
            .variables
            .with(Variables::of_this_process().only(is_of_window).iter());
        let sandbox = match Sandbox::open(&supervisor.machine, run, spec) {
            Ok(sandbox) => supervisor.sandbox.get_or_init(|| Arc::new(sandbox)),
            Err(error) => return (failed(error), String::new()),
        };
        let (watching, until) = [mpsc::channel(), mpsc::channel()]
            .into_iter()
            .unzip::<_, _, Vec<_>, Vec<_>>();
        let mut ending = std::thread::scope(|scope| {
            for (until, watch) in until.into_iter().zip([publisher::watch, watch_agent]) {
                scope.spawn(move || watch(supervisor, &until));
            }
            let (Break(ending) | Continue(ending)) = self.work(sandbox, hook, agent);
            drop(watching);
            sandbox.close();
            ending
        });
        tree::end(|| {
            [
                tree::descendants(&[]),
                tree::marked(RUN_VARIABLE, run.id.as_str()),
            ]
            .concat()
        });
        update_logins(supervisor, Login::withdraw);
        let last_output = supervisor.screen.last_output();
        if let Some((Ending::FailedLaunch { why }, line)) =
            last_output.lines().last().map(|line| (&mut ending, line))
        {
            *why = format!("{why}: {}", line.trim());
        }
        (ending, last_output)
    }

    fn work(
        &self,
        sandbox: &Arc<Sandbox>,
        hook: Option<HookSpec>,
        agent: AgentSpec,
    ) -> ControlFlow<Ending, Ending> {
        self.start_services(sandbox, true)?;
        hook.map_or(Continue(()), |hook| self.run_hook(sandbox, hook))?;
        self.start_services(sandbox, false)?;
        update_logins(self.supervisor, Login::reconcile);
        let mut prompt = agent.prompt;
        sandbox.deliver_notices(|notices| {
            prompt = format!("{prompt}\n\n{}", text::shorten(notices, 6000));
            Ok(())
        });
        let work = JobRequest::new(
            agent.argv.into_iter().chain([prompt]),
            Role::Interactive(terminal::size()),
        );
        self.supervisor.monitor.report(Signal::Working, None);
        let agent = match self.show(
            sandbox,
            JobRequest {
                variables: agent.variables,
                is_agent: true,
                ..work
            },
        ) {
            Ok(agent) => agent,
            Err(error) => return Break(failed(error)),
        };
        self.supervisor.monitor.mark_started();
        failpoint::reach("supervisor-agent-started");

        let ending = self.follow_agent();
        if matches!(ending, Ending::Exited { .. } | Ending::FailedLaunch { .. }) {
            agent.drain();
        }
        if ending == (Ending::Exited { status: 0 }) && self.supervisor.settings.auto_finish {
            let supervisor = Arc::clone(self.supervisor);
            // A refusal is among the run's events, and the agent's own ending stands.
            let _ = self.run_in_background(move || {
                requests::attend(
                    &supervisor,
                    CallPurpose::AutoFinish,
                    std::process::Stdio::null(),
                )
            })?;
        }
        Continue(ending)
    }

    fn start_services(&self, sandbox: &Arc<Sandbox>, databases: bool) -> ControlFlow<Ending> {
        let names: Vec<_> = sandbox
            .services()
            .iter()
            .filter(|service| service.database.is_some() == databases)
            .map(|service| &service.name)
            .collect();
        if names.is_empty() {
            return Continue(());
        }
        self.supervisor
            .screen
            .say(&format!("starting {}", text::list(names)));
        let sandbox = Arc::clone(sandbox);
        self.run_in_background(move || services::start(&sandbox, databases))?
            .map_or_else(|error| Break(failed(error)), Continue)
    }

    /// Does slow work on another thread, so that a request to stop is still heard.
    fn run_in_background(
        &self,
        work: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> ControlFlow<Ending, Result<()>> {
        let working = std::thread::spawn(work);
        while !working.is_finished() {
            self.wait_for_job(Some(Duration::from_millis(10)))?;
        }
        Continue(
            working
                .join()
                .unwrap_or_else(|_| Err(Error::new("a thread of the supervisor failed"))),
        )
    }

    /// The hook is advisory: however it fails, the agent starts.
    fn run_hook(&self, sandbox: &Sandbox, hook: HookSpec) -> ControlFlow<Ending> {
        let SupervisorState {
            machine,
            run,
            screen,
            ..
        } = &**self.supervisor;
        screen.say("running the setup hook");
        let variables = Variables::default().with(
            hook.secrets
                .iter()
                .map(|(name, secret)| (name, secret.expose())),
        );
        let failure = match self.show(
            sandbox,
            JobRequest {
                variables,
                ..JobRequest::new(hook.argv, Role::Hook(terminal::size()))
            },
        ) {
            Err(error) => Some(format!("could not start: {error}")),
            Ok(shown) => {
                failpoint::reach("supervisor-hook-started");
                let status = self.wait_for_job(Some(hook.time_limit))?;
                if status.is_none() {
                    shown.job.end();
                    self.wait_for_job(None)?;
                }
                shown.drain();
                match status {
                    Some(0) => None,
                    Some(status) => Some(format!("exited with status {status}")),
                    None => Some(format!(
                        "was ended after {} s",
                        hook.time_limit.as_secs_f32()
                    )),
                }
            }
        };
        if let Some(failure) = failure {
            let last_line = screen
                .last_output()
                .lines()
                .last()
                .map(|line| format!(": {line}"));
            let detail = format!("the setup hook {failure}{}", last_line.unwrap_or_default());
            screen.say(&format!(
                "the setup hook {failure}; starting the agent all the same"
            ));
            tracing::warn!(ticket = %run.ticket.id, "{detail}");
            let _ = machine
                .store
                .note(run, &Event::new(EventKind::SetupFailed, detail));
        }
        Continue(())
    }

    fn follow_agent(&self) -> Ending {
        let early = match self.wait_for_job(Some(LAUNCH_PERIOD)) {
            Break(ending) => return ending,
            Continue(Some(status)) if ENDED_BY_SOMEONE.contains(&status) => {
                return Ending::Exited { status };
            }
            Continue(Some(status @ 1..)) => {
                return Ending::FailedLaunch {
                    why: format!("the agent exited with status {status} at its start"),
                };
            }
            Continue(early) => early,
        };
        let _ = self
            .supervisor
            .machine
            .store
            .mark_healthy(&self.supervisor.run);
        match early.map_or_else(|| self.wait_for_job(None), |status| Continue(Some(status))) {
            Break(ending) => ending,
            Continue(status) => Ending::Exited {
                status: status.unwrap_or_default(),
            },
        }
    }

    fn show(&self, sandbox: &Sandbox, work: JobRequest) -> Result<ForegroundJob> {
        let job = Arc::new(sandbox.start(work)?);
        let watched = Arc::clone(&job);
        let sender = self.supervisor.events.clone();
        std::thread::spawn(move || sender.send(SupervisorEvent::JobEnded(watched.wait())));
        Ok(ForegroundJob {
            output: self.supervisor.screen.show(&job.output)?,
            job,
        })
    }

    /// The job's exit status, or `None` when `limit` passes first. It breaks when the whole run must end.
    fn wait_for_job(&self, limit: Option<Duration>) -> ControlFlow<Ending, Option<i32>> {
        let start = Instant::now();
        loop {
            match self.events.recv_timeout(
                limit.map_or(Duration::MAX, |limit| limit.saturating_sub(start.elapsed())),
            ) {
                Ok(SupervisorEvent::JobEnded(Some(status))) => return Continue(Some(status)),
                Ok(SupervisorEvent::JobEnded(None)) => {
                    return Break(Ending::Lost {
                        why: "its sandbox was killed".into(),
                    });
                }
                Ok(SupervisorEvent::Stop(ending)) => return Break(ending),
                Ok(SupervisorEvent::Resized) => self.supervisor.screen.follow_size(),
                Err(_) => return Continue(None),
            }
        }
    }
}

/// Follows the agent's activity and its login, until the sender of `until` is dropped.
fn watch_agent(supervisor: &SupervisorState, until: &Receiver<()>) {
    while until.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        if supervisor.monitor.signal().is_some() {
            update_logins(supervisor, Login::reconcile);
        }
        if let Some(sandbox) = supervisor.sandbox.get() {
            sandbox.deliver_notices(|notices| requests::paste(supervisor, notices, Sender::Crew));
        }
        if let Some(activity) = supervisor.monitor.update(
            &supervisor.machine,
            &supervisor.run,
            &supervisor.screen,
            supervisor.settings.stall_after,
        ) {
            let notifier = supervisor.settings.notifier.clone();
            let run = supervisor.run.clone();
            std::thread::spawn(move || notifier.send(&run, activity.kind, &activity.detail));
        }
    }
}

fn update_logins(supervisor: &SupervisorState, update: fn(&Login, &std::path::Path) -> Result<()>) {
    let home = supervisor.machine.files(&supervisor.run).home();
    for error in supervisor
        .settings
        .logins
        .iter()
        .filter_map(|login| update(login, &home).err())
    {
        log::warn_once("login", &format!("{}: {error}", supervisor.run.ticket.id));
    }
}
