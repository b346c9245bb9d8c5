//! The supervisor is the process in a run's window. It runs the setup hook and the agent, publishes
//! the agent's commits, and records how the run ended.
//!
//! It depends on no other crew process, and holds the run's supervisor lock from before it records
//! `running` until after it has recorded the ending. So a run that is `running` with that lock free
//! has crashed.

mod agent_watcher;
mod event_loop;
mod git_setup;
mod helper;
mod messenger;
mod monitor;
pub mod publisher;
mod receipt;
mod requests;
mod screen;
mod screen_buffer;
mod session;
mod setup_hook;
mod spend_meter;
mod state;
mod typing;

use std::os::unix::process::parent_id;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGWINCH};
use signal_hook::iterator::Signals;

use self::monitor::Monitor;
use self::receipt::Receipt;
use self::screen::Screen;
use self::session::{LaunchSession, LaunchSteps};
use self::state::{SupervisorEvent, SupervisorState};
use self::typing::Typing;
use crate::error::{Error, Result};
use crate::model::name::RunId;
use crate::model::run::{Ending, Run, RunState};
use crate::output::log;
use crate::runtime::keyboard;
use crate::runtime::link::launch::LaunchSpec;
use crate::runtime::link::{Endpoint, Listeners, handoff};
use crate::runtime::machine::Machine;
use crate::runtime::transcript::Transcript;
use crate::sys::paths::StateDir;
use crate::sys::process::terminal::RawMode;
use crate::sys::process::tree;
use crate::sys::stream::pump;
use crate::sys::{failpoint, wait};

/// Supervises the run whose launch waits at `address`, and returns the exit status for its window.
pub fn supervise(address: &Path) -> Result<i32> {
    let (state, id) = handoff::locate(address).ok_or_else(|| {
        Error::new("no launch is waiting here").hint("runs are started by `crew run`")
    })?;
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGWINCH])?;
    let terminal_server = parent_id();
    tree::adopt_orphans();
    tree::forbid_inspection();

    let endpoint = Endpoint::claim(state.run(id.as_str()))?;
    failpoint::reach("supervisor-locked");
    let (launch, (machine, run, listeners)) =
        handoff::receive(address, |launch| take_run(&endpoint, state, &id, launch))?;

    let _raw = RawMode::enter();
    let (sender, events) = mpsc::channel();
    forward_signals(signals, sender.clone());
    let supervisor = Arc::new(SupervisorState {
        screen: Screen::new(Transcript::new(machine.files(&run).transcript())),
        typing: Typing::new(machine.files(&run)),
        machine: Arc::new(machine),
        run,
        settings: launch.settings,
        log_file: launch.log_file,
        monitor: Monitor::default(),
        receipt: Receipt::default(),
        sandbox: OnceLock::new(),
        events: sender,
    });
    serve(listeners, &supervisor);
    forward_keys(Arc::clone(&supervisor));

    let session = LaunchSession::new(&supervisor, events);
    let (mut ending, last_output) = session.run(
        launch.sandbox,
        LaunchSteps {
            submodules: launch.submodules,
            hook: launch.hook,
            agent: launch.agent,
        },
    );
    if ending == lost(Ending::WINDOW_CLOSED) && has_lost_parent(terminal_server) {
        ending = lost("its terminal was ended");
    }
    failpoint::reach("supervisor-agent-ended");

    record_ending(&supervisor, &endpoint, &ending, last_output)?;
    drop(endpoint);
    Ok(announce_ending(&supervisor, &ending))
}

/// Records the run as running. The sockets are opened first, so that whoever sees that state can
/// reach the supervisor.
fn take_run(
    endpoint: &Endpoint,
    state: StateDir,
    id: &RunId,
    launch: &LaunchSpec,
) -> Result<(Machine, Run, Listeners)> {
    adopt_shell_environment(launch);
    let listeners = endpoint.listen()?;

    let machine = Machine::open(state)?;
    let run = machine.store.change(id, |run| {
        if run.state == RunState::Cleaned {
            return None;
        }
        let event = run.begin(launch.todo.clone(), chrono::Utc::now());
        run.oversight.supervision.can_be_interrupted = launch.settings.interrupt_key.is_some();
        Some(event)
    })?;
    failpoint::reach("supervisor-recorded");

    if run.state != RunState::Running {
        return Err(Error::new("the run has been cleaned up"));
    }
    Ok((machine, run, listeners))
}

fn serve(listeners: Listeners, supervisor: &Arc<SupervisorState>) {
    let for_host = Arc::clone(supervisor);
    let for_agent = Arc::clone(supervisor);
    listeners.serve(
        move |request, file| requests::answer_host(&for_host, request, file),
        move |message, agent| requests::answer_agent(&for_agent, message, agent),
    );
}

/// Makes git and the runner behave here as they do in the dispatching shell, whatever environment
/// the terminal's server has.
fn adopt_shell_environment(launch: &LaunchSpec) {
    log::to_file(&launch.log_file);
    let is_wanted = |name: &str| {
        ["PATH", "HOME"].contains(&name)
            || ["XDG_", "GIT_CONFIG_", "DOCKER_", "CONTAINER"]
                .iter()
                .any(|start| name.starts_with(start))
    };

    for (name, value) in launch.settings.shell.clone().only(is_wanted).iter() {
        // SAFETY: this process has started no other thread yet.
        unsafe { std::env::set_var(name, value) };
    }
}

/// Publishes the agent's last commits, and records how the run ended.
fn record_ending(
    supervisor: &SupervisorState,
    endpoint: &Endpoint,
    ending: &Ending,
    last_output: String,
) -> Result<()> {
    let machine = &supervisor.machine;
    let run = &supervisor.run;
    if let Err(error) = publisher::publish(supervisor, false) {
        tracing::warn!(ticket = %run.ticket.id, "{error}");
    }

    endpoint.stop_listening();
    tracing::info!(ticket = %run.ticket.id, "ended: {ending}");
    let has_arrived = supervisor.receipt.has_arrived_by_the_end(ending);
    let recorded = machine.store.change(&run.id, |run| {
        if has_arrived {
            run.confirm_messages();
        }
        run.agent.last_output = Some(last_output).filter(|output| !output.is_empty());
        Some(run.end(ending.clone()))
    });
    recorded.map(drop)
}

/// Shows the ending in the window, notifies the user if the run needs them, and returns the
/// window's exit status.
fn announce_ending(supervisor: &SupervisorState, ending: &Ending) -> i32 {
    supervisor.screen.say(&format!(
        "{ending}; see `crew doctor --ticket {}`",
        supervisor.run.ticket.id.lower()
    ));

    let (status, state) = match ending {
        Ending::Interrupted { .. } => return 0,
        Ending::Exited { status } => (*status, RunState::Exited),
        Ending::Lost { .. } => (1, RunState::Exited),
        Ending::FailedLaunch { .. } => (1, RunState::FailedLaunch),
    };
    helper::notify(supervisor, state, &ending.to_string());
    status
}

fn lost(why: &str) -> Ending {
    Ending::Lost { why: why.into() }
}

/// A window hangs up alike when a person closes it and when its whole terminal goes, as in a
/// logout. Only in the second case does the process that started this one end too.
fn has_lost_parent(parent: u32) -> bool {
    wait::until(Duration::from_millis(200), || parent_id() != parent)
}

/// Starts the thread that passes the window's input to the job that is shown there.
fn forward_keys(supervisor: Arc<SupervisorState>) {
    std::thread::spawn(move || {
        pump(std::io::stdin(), |input| {
            for key in supervisor.typing.read(input) {
                supervisor.monitor.hear_key(key);
            }
            let _ = supervisor
                .screen
                .type_in(&keyboard::without_suspend_key(input));
        });
    });
}

fn forward_signals(mut signals: Signals, events: Sender<SupervisorEvent>) {
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let event = match signal {
                SIGWINCH => SupervisorEvent::Resized,
                SIGHUP => SupervisorEvent::Stop(lost(Ending::WINDOW_CLOSED)),
                _ => SupervisorEvent::Stop(lost("its supervisor was told to end")),
            };
            let _ = events.send(event);
        }
    });
}
