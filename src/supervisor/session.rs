//! One launch from start to end: the sandbox, the setup hook, then the agent.

use std::ffi::OsString;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::handoff::{Hook, Launch};
use super::keeper::{Job, JobSpec, Keeper, Role};
use super::proxy::Proxy;
use super::screen::{self, Screen};
use super::{Happening, publisher};
use crate::crew::Machine;
use crate::error::{Error, Result};
use crate::event::{Event, EventKind};
use crate::process::tree;
use crate::run::{Ending, LAUNCH_PERIOD, RUN_VARIABLE, Run};
use crate::sandbox::{self, Environment};
use crate::{failpoint, wait};

/// What the window's terminal says about itself. A multiplexer's address is a way out of any sandbox.
const OF_THE_WINDOW: [&str; 2] = ["TERM", "COLORTERM"];
const OF_THE_MULTIPLEXER: [&str; 2] = ["TMUX", "TMUX_PANE"];

/// The statuses of SIGHUP, SIGINT, SIGKILL and SIGTERM: someone ended the agent, so its launch was not at fault.
const ENDED_BY_SOMEONE: [i32; 4] = [129, 130, 137, 143];

pub struct Session<'a> {
    pub machine: &'a Arc<Machine>,
    pub run: &'a Run,
    pub screen: &'a Screen,
    pub sender: Sender<Happening>,
    pub happenings: Receiver<Happening>,
}

/// A job that has the window, and the thread that copies its output.
struct Shown {
    job: Arc<Job>,
    output: JoinHandle<()>,
}

impl Shown {
    /// Waits for its last words. A process that it left behind may keep its terminal open for ever.
    fn drain(&self) {
        wait::until(Duration::from_millis(500), || self.output.is_finished());
    }
}

fn failed(error: Error) -> Ending {
    Ending::FailedLaunch { why: error.with_hints() }
}

impl Session<'_> {
    /// Returns how it ended and the last output, once none of its processes is left.
    pub fn run(self, launch: Launch) -> (Ending, String) {
        let keeper = match Keeper::start(&launch.enclosure, self.run) {
            Ok(keeper) => keeper,
            Err(error) => return (failed(error), String::new()),
        };
        let (publishing, until) = mpsc::channel();
        let (machine, run) = (self.machine, self.run);
        let mut ending = std::thread::scope(|scope| {
            scope.spawn(move || publisher::watch(machine, run, &until));
            let ending = self.work(&keeper, launch).unwrap_or_else(failed);
            keeper.end();
            drop(publishing);
            ending
        });
        tree::end(|| [tree::descendants(&[]), tree::marked(RUN_VARIABLE, run.id.as_str())].concat());
        let last_output = self.screen.transcript().take_last_output();
        if let Some((Ending::FailedLaunch { why }, line)) = last_output.lines().last().map(|line| (&mut ending, line)) {
            *why = format!("{why}: {}", line.trim());
        }
        (ending, last_output)
    }

    fn work(&self, keeper: &Keeper, launch: Launch) -> Result<Ending> {
        let multiplexer = OF_THE_MULTIPLEXER.iter().filter(|_| launch.enclosure.is_empty());
        let of_window =
            OF_THE_WINDOW.iter().chain(multiplexer).filter_map(|name| Some((name, std::env::var_os(name)?)));
        let mut environment = launch.environment.with(of_window).with([("PWD", &self.run.worktree)]);
        if let Some(allowed) = launch.allow_hosts {
            let listener = keeper.listen()?;
            environment = environment.with(sandbox::proxy_variables(listener.local_addr()?.port()));
            Proxy::serve(listener, Arc::clone(self.machine), self.run.clone(), allowed);
        }
        if let Some(Break(ending)) = launch.hook.map(|hook| self.run_hook(keeper, hook, &environment)) {
            return Ok(ending);
        }
        self.screen.transcript().take_last_output();
        let agent = self.show(keeper, launch.agent, environment, Role::Agent)?;
        failpoint::reach("supervisor-agent-started");
        let ending = self.follow_agent();
        if matches!(ending, Ending::Exited { .. } | Ending::FailedLaunch { .. }) {
            agent.drain();
        }
        Ok(ending)
    }

    /// The hook is advisory: however it fails, the agent starts.
    fn run_hook(&self, keeper: &Keeper, hook: Hook, environment: &Environment) -> ControlFlow<Ending> {
        self.screen.say("running the setup hook");
        let secrets = hook.secrets.iter().map(|(name, secret)| (name, secret.expose()));
        let failure = match self.show(keeper, hook.argv, environment.clone().with(secrets), Role::Hook) {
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
                    None => Some(format!("was ended after {} s", hook.time_limit.as_secs_f32())),
                }
            }
        };
        if let Some(failure) = failure {
            let last_line =
                self.screen.transcript().take_last_output().lines().skip(1).last().map(|line| format!(": {line}"));
            let detail = format!("the setup hook {failure}{}", last_line.unwrap_or_default());
            self.screen.say(&format!("the setup hook {failure}; starting the agent all the same"));
            tracing::warn!(ticket = %self.run.ticket, "{detail}");
            let _ = self.machine.store.note(self.run, &Event::new(EventKind::SetupFailed, detail));
        }
        Continue(())
    }

    fn follow_agent(&self) -> Ending {
        let mark_healthy = || drop(self.machine.store.mark_healthy(self.run));
        let status = match self.wait_for_job(Some(LAUNCH_PERIOD)) {
            Break(ending) => return ending,
            Continue(Some(status)) if ENDED_BY_SOMEONE.contains(&status) => status,
            Continue(Some(0)) => {
                mark_healthy();
                0
            }
            Continue(Some(status)) => {
                return Ending::FailedLaunch { why: format!("the agent exited with status {status} at its start") };
            }
            Continue(None) => {
                mark_healthy();
                match self.wait_for_job(None) {
                    Break(ending) => return ending,
                    Continue(status) => status.unwrap_or_default(),
                }
            }
        };
        Ending::Exited { status }
    }

    fn show(&self, keeper: &Keeper, argv: Vec<OsString>, environment: Environment, role: Role) -> Result<Shown> {
        let spec = JobSpec { argv, environment, folder: self.run.worktree.clone(), role, size: screen::size() };
        let job = Arc::new(keeper.start_job(spec)?);
        let (watched, sender) = (Arc::clone(&job), self.sender.clone());
        std::thread::spawn(move || sender.send(Happening::JobEnded(watched.wait())));
        Ok(Shown { output: self.screen.show(&job.terminal)?, job })
    }

    /// The job's exit status, or `None` when `limit` passes first. It breaks when the whole run must end.
    fn wait_for_job(&self, limit: Option<Duration>) -> ControlFlow<Ending, Option<i32>> {
        let start = Instant::now();
        loop {
            match self
                .happenings
                .recv_timeout(limit.map_or(Duration::MAX, |limit| limit.saturating_sub(start.elapsed())))
            {
                Ok(Happening::JobEnded(Some(status))) => return Continue(Some(status)),
                Ok(Happening::JobEnded(None)) => return Break(Ending::Lost { why: "its sandbox was killed".into() }),
                Ok(Happening::Stop(ending)) => return Break(ending),
                Ok(Happening::Resized) => self.screen.follow_size(),
                Err(_) => return Continue(None),
            }
        }
    }
}
