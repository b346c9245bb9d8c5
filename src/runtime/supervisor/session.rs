//! Carries out one launch from start to end: the sandbox, the services and the setup hook, then the
//! agent.

use std::ops::ControlFlow::{self, Break, Continue};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::event_loop::{EventLoop, ForegroundJob};
use super::receipt::Handover;
use super::state::{SupervisorEvent, SupervisorState};
use super::{agent_watcher, git_setup, helper, publisher, setup_hook};
use crate::adapters::agent::LoginLender;
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::run::{Ending, LAUNCH_PERIOD, Placement, RUN_VARIABLE, Run};
use crate::output::text;
use crate::runtime::keeper::messages::Role;
use crate::runtime::link::launch::{AgentSpec, HookSpec};
use crate::runtime::link::messages::CallPurpose;
use crate::runtime::link::remote_files::RemoteFiles;
use crate::runtime::sandbox::spec::{JobRequest, SandboxSpec};
use crate::runtime::sandbox::submodules::SubmoduleCommand;
use crate::runtime::sandbox::{Sandbox, services};
use crate::sys::failpoint;
use crate::sys::process::{terminal, tree};
use crate::sys::variables::Variables;

/// The variables in which the window's terminal describes itself.
const WINDOW_VARIABLES: [&str; 2] = ["TERM", "COLORTERM"];

/// A multiplexer's address is a way out of any sandbox, so only an unsandboxed run gets these.
const MULTIPLEXER_PREFIXES: [&str; 4] = ["TMUX", "ZELLIJ", "CMUX_", "KITTY_"];

/// The statuses of SIGHUP, SIGINT, SIGKILL and SIGTERM: someone ended the agent, so its launch was
/// not at fault.
const ENDED_BY_SOMEONE: [i32; 4] = [129, 130, 137, 143];

/// What a launch runs in its sandbox.
pub struct LaunchSteps {
    pub submodules: Vec<SubmoduleCommand>,
    pub hook: Option<HookSpec>,
    pub agent: AgentSpec,
}

/// One launch. Each of its steps returns `Break` when the run must end before the next.
pub struct LaunchSession<'a> {
    supervisor: &'a Arc<SupervisorState>,
    event_loop: EventLoop<'a>,
}

impl<'a> LaunchSession<'a> {
    pub fn new(supervisor: &'a Arc<SupervisorState>, events: Receiver<SupervisorEvent>) -> Self {
        Self {
            supervisor,
            event_loop: EventLoop::new(supervisor, events),
        }
    }

    /// Returns how the launch ended and its last output, once none of its processes is left.
    pub fn run(self, mut spec: SandboxSpec, steps: LaunchSteps) -> (Ending, String) {
        let supervisor = self.supervisor;
        let run = &supervisor.run;
        spec.variables = spec.variables.with(window_variables(run).iter());
        let sandbox = match self.open_sandbox(spec) {
            Continue(sandbox) => supervisor.sandbox.get_or_init(|| Arc::new(sandbox)),
            Break(ending) => return (ending, String::new()),
        };

        let mut ending = std::thread::scope(|scope| {
            let (keep_publishing, publish_until) = mpsc::channel();
            let (keep_watching, watch_until) = mpsc::channel();
            scope.spawn(move || publisher::watch(supervisor, &publish_until));
            scope.spawn(move || agent_watcher::watch(supervisor, &watch_until));

            let (Break(ending) | Continue(ending)) = self.run_steps(sandbox, steps);

            drop(keep_publishing);
            drop(keep_watching);
            sandbox.close();
            ending
        });
        end_processes(run);
        if let Some(why) = self.loss_of_node(&ending) {
            ending = Ending::Lost { why };
        }

        let last_output = supervisor.screen.last_output();
        if let Ending::FailedLaunch { why } = &mut ending
            && let Some(line) = last_output.lines().last()
        {
            *why = format!("{why}: {}", line.trim());
        }
        (ending, last_output)
    }

    /// A sandbox that a cluster has no place for is waited for until the run is stopped.
    fn open_sandbox(&self, spec: SandboxSpec) -> ControlFlow<Ending, Sandbox> {
        let SupervisorState {
            machine,
            run,
            screen,
            ..
        } = &**self.supervisor;
        if spec.entry.is_remote {
            screen.say("starting a job on the cluster");
        }

        let mut stopped = None;
        let opened = Sandbox::open_while(machine, run, spec, |_| {
            stopped = self
                .event_loop
                .wait_for_job(Some(Duration::ZERO))
                .break_value();
            stopped.is_none()
        });
        match opened {
            Ok(sandbox) => Continue(sandbox),
            Err(error) => Break(stopped.unwrap_or_else(|| failed_launch(error))),
        }
    }

    /// Says so if the launch ended because its node went. That is no fault of the launch's, at
    /// whichever step it was.
    fn loss_of_node(&self, ending: &Ending) -> Option<String> {
        let SupervisorState { machine, run, .. } = &**self.supervisor;
        let is_unasked = matches!(ending, Ending::FailedLaunch { .. } | Ending::Lost { .. })
            && !ending.is_a_persons_doing();
        match machine.store.run(&run.id).ok()?.oversight.placement? {
            Placement::CutOff { node } if is_unasked => Some(format!("its job on {node} was lost")),
            _ => None,
        }
    }

    fn run_steps(&self, sandbox: &Arc<Sandbox>, steps: LaunchSteps) -> ControlFlow<Ending, Ending> {
        let LaunchSteps {
            submodules,
            hook,
            agent,
        } = steps;
        git_setup::before_hook(&self.event_loop, sandbox, submodules)?;
        self.start_services(sandbox, true)?;
        if let Some(hook) = hook {
            setup_hook::run(self.supervisor, &self.event_loop, sandbox, hook)?;
        }
        if let Err(error) = self.note_end_of_setup() {
            return Break(failed_launch(error));
        }
        git_setup::after_hook(&self.event_loop, sandbox)?;
        self.start_services(sandbox, false)?;

        let SupervisorState {
            machine,
            run,
            settings,
            ..
        } = &**self.supervisor;
        LoginLender::new(&settings.logins, &machine.files(run))
            .lend_during(|| self.run_agent(sandbox, agent))
    }

    /// Records that what is in the worktree is from now on an agent's doing.
    fn note_end_of_setup(&self) -> Result<()> {
        let SupervisorState { machine, run, .. } = &**self.supervisor;
        if run.oversight.awaits_setup {
            let end_setup = |run: &mut Run| run.oversight.awaits_setup = false;
            machine.store.change_quietly(&run.id, end_setup)?;
        }
        RemoteFiles::of(&machine.files(run)).note_agent(runner::is_remote(run))
    }

    fn run_agent(&self, sandbox: &Sandbox, agent: AgentSpec) -> ControlFlow<Ending, Ending> {
        let agent_job = match self.start_agent(sandbox, agent) {
            Ok(job) => job,
            Err(error) => return Break(failed_launch(error)),
        };
        let ending = self.follow_agent();
        if matches!(ending, Ending::Exited { .. } | Ending::FailedLaunch { .. }) {
            agent_job.drain();
        }

        if ending == (Ending::Exited { status: 0 }) && self.supervisor.settings.auto_finish {
            self.auto_finish()?;
        }
        Continue(ending)
    }

    /// Starts the databases if `databases` is set, and otherwise the other services.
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
        let start = move || services::start(&sandbox, databases);
        match self.event_loop.run_in_background(start)? {
            Ok(()) => Continue(()),
            Err(error) => Break(failed_launch(error)),
        }
    }

    /// Starts the agent in the window, with any notices so far added to its prompt.
    fn start_agent(&self, sandbox: &Sandbox, agent: AgentSpec) -> Result<ForegroundJob> {
        let mut prompt = agent.prompt;
        sandbox.deliver_notices(|notices| {
            prompt = format!("{prompt}\n\n{}", text::shorten(notices, 6000));
            Ok(())
        });
        let argv = agent.argv.into_iter().chain([prompt]);
        let request = JobRequest {
            variables: agent.variables,
            is_agent: true,
            ..JobRequest::new(argv, Role::Interactive(terminal::size()))
        };

        self.supervisor.typing.forget_text();
        self.supervisor.monitor.begin_turn();
        self.supervisor.receipt.await_message(Handover::Launch);
        let job = self.event_loop.start_in_window(sandbox, request)?;
        self.supervisor.monitor.mark_started();
        failpoint::reach("supervisor-agent-started");
        Ok(job)
    }

    /// Waits for the agent to end. If it fails within the launch period, the launch has failed.
    fn follow_agent(&self) -> Ending {
        let early_status = match self.event_loop.wait_for_job(Some(LAUNCH_PERIOD)) {
            Break(ending) => return ending,
            Continue(Some(status)) if ENDED_BY_SOMEONE.contains(&status) => {
                return Ending::Exited { status };
            }
            Continue(Some(status @ 1..)) => {
                return Ending::FailedLaunch {
                    why: format!("the agent exited with status {status} at its start"),
                };
            }
            Continue(status) => status,
        };

        let store = &self.supervisor.machine.store;
        let _ = store.mark_healthy(&self.supervisor.run);

        if let Some(status) = early_status {
            return Ending::Exited { status };
        }
        match self.event_loop.wait_for_job(None) {
            Break(ending) => ending,
            Continue(status) => Ending::Exited {
                status: status.unwrap_or_default(),
            },
        }
    }

    fn auto_finish(&self) -> ControlFlow<Ending> {
        let supervisor = Arc::clone(self.supervisor);
        let finish = move || helper::attend(&supervisor, CallPurpose::AutoFinish, Stdio::null());
        // A refusal is among the run's events, and the agent's own ending stands.
        let _ = self.event_loop.run_in_background(finish)?;
        Continue(())
    }
}

fn failed_launch(error: Error) -> Ending {
    Ending::FailedLaunch {
        why: error.to_line(),
    }
}

/// Returns the variables of the window that the run's processes may have.
fn window_variables(run: &Run) -> Variables {
    let is_sandboxed = run
        .launch
        .runner
        .is_none_or(|kind| runner::get(kind).capabilities().is_sandbox);
    let is_of_multiplexer = |name: &str| {
        MULTIPLEXER_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix))
    };

    let variables = Variables::of_this_process().only(|name| {
        WINDOW_VARIABLES.contains(&name) || (!is_sandboxed && is_of_multiplexer(name))
    });

    // kitty's own description of itself is often where no sandbox can see it.
    match variables.get("TERM") {
        Some("xterm-kitty") if is_sandboxed => variables.with([("TERM", "xterm-256color")]),
        _ => variables,
    }
}

/// Ends this process's descendants, and any other process that is marked as the run's.
fn end_processes(run: &Run) {
    tree::end(|| {
        let mut processes = tree::descendants(&[]);
        processes.extend(tree::marked(RUN_VARIABLE, run.id.as_str()));
        processes
    });
}
