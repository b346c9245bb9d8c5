//! The process in a run's window. It runs the setup hook and the agent, publishes, and records the end.
//!
//! It depends on no other crew process, and holds the run's supervisor lock from before it records `running`
//! until after it has recorded the ending. So a run that is `running` with that lock free has crashed.

pub mod control;
pub mod handoff;
pub mod inbox;
mod monitor;
mod picture;
mod publisher;
pub mod screen;
mod session;

use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGWINCH};
use signal_hook::iterator::Signals;

use self::handoff::{Duties, Launch};
use self::monitor::Monitor;
use self::screen::{RawMode, Screen};
use self::session::Session;
use crate::error::{Error, Result};
use crate::model::name::RunId;
use crate::model::run::{Ending, Run, State};
use crate::output::log;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::Cell;
use crate::runtime::transcript::Transcript;
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;
use crate::sys::process::tree;
use crate::sys::{failpoint, files, ipc};

/// More connections than this to one socket wait their turn.
const MOST_CONNECTIONS: usize = 32;

/// What the supervisor's threads tell its main loop.
enum Happening {
    /// The job that has the window ended, with this status unless the sandbox went with it.
    JobEnded(Option<i32>),
    Stop(Ending),
    Resized,
}

/// What the supervisor's threads have in common.
struct Shared {
    machine: Arc<Machine>,
    run: Run,
    duties: Duties,
    log_file: PathBuf,
    screen: Arc<Screen>,
    monitor: Monitor,
    /// Set once the sandbox is up.
    cell: OnceLock<Arc<Cell>>,
    happenings: Sender<Happening>,
}

/// Supervises the run whose folder holds the handoff `socket`, and returns the status for its window.
pub fn supervise(socket: &Path) -> Result<i32> {
    let (state, id) =
        locate(socket).ok_or_else(|| Error::new("no launch is waiting here").hint("runs are started by `crew run`"))?;
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGWINCH])?;
    tree::adopt_orphans();
    tree::forbid_inspection();
    let files = state.run(id.as_str());
    let alive = Lock::take_within(&files.supervisor_lock(), Duration::from_secs(5))?
        .ok_or_else(|| Error::new("the run has a supervisor"))?;
    failpoint::reach("supervisor-locked");
    let (launch, (machine, run, listeners)) = handoff::receive(socket, |launch| {
        take_surroundings(launch);
        let listeners = (ipc::listen(&files.control_socket())?, ipc::listen(&files.agent_socket())?);
        let machine = Machine::open(state)?;
        let begun = machine.store.change(&id, |run| {
            (run.state != State::Cleaned).then(|| run.begin(launch.todo.clone(), chrono::Utc::now()))
        })?;
        failpoint::reach("supervisor-recorded");
        if begun.state == State::Running {
            Ok((Arc::new(machine), begun, listeners))
        } else {
            Err(Error::new("the run has been cleaned up"))
        }
    })?;

    let _raw = RawMode::enter();
    let (sender, happenings) = mpsc::channel();
    forward_signals(signals, sender.clone());
    let screen = Screen::new(Transcript::new(files.transcript()));
    let shared = Arc::new(Shared {
        machine,
        run,
        duties: launch.duties,
        log_file: launch.log_file,
        screen,
        monitor: Monitor::default(),
        cell: OnceLock::new(),
        happenings: sender,
    });
    serve(listeners.0, &shared, control::answer);
    serve(listeners.1, &shared, inbox::answer);
    let (ending, last_output) = Session { shared: &shared, happenings }.run(launch.cell, launch.hook, launch.agent);
    failpoint::reach("supervisor-agent-ended");
    record(&shared, &ending, last_output)?;
    drop(alive);
    Ok(bid_farewell(&shared, &ending))
}

/// The socket is `<state>/run/<id>/<name>`. The window's environment cannot be trusted to say where state is.
fn locate(socket: &Path) -> Option<(StateDir, RunId)> {
    let folder = socket.parent().filter(|_| files::exists(socket))?;
    Some((StateDir::at(folder.parent()?.parent()?.to_owned()), RunId::new(folder.file_name()?.to_str()?)))
}

/// Makes git and the runner behave here as they do in the dispatching shell, whatever the terminal's server has.
fn take_surroundings(launch: &Launch) {
    log::to_file(&launch.log_file);
    let is_wanted = |name: &str| {
        ["PATH", "HOME"].contains(&name)
            || ["XDG_", "GIT_CONFIG_", "DOCKER_", "CONTAINER"].iter().any(|start| name.starts_with(start))
    };
    for (name, value) in launch.duties.shell.clone().only(is_wanted).iter() {
        // SAFETY: this process has started no other thread yet.
        unsafe { std::env::set_var(name, value) };
    }
}

fn record(shared: &Shared, ending: &Ending, last_output: String) -> Result<()> {
    let (machine, run) = (&shared.machine, &shared.run);
    if let Err(error) = publisher::publish(shared, false) {
        tracing::warn!(ticket = %run.ticket, "{error}");
    }
    let _ =
        [machine.files(run).control_socket(), machine.files(run).agent_socket()].map(|socket| files::remove(&socket));
    tracing::info!(ticket = %run.ticket, "ended: {ending}");
    let recorded = machine.store.change(&run.id, |run| {
        run.last_output = Some(last_output).filter(|output| !output.is_empty());
        Some(run.end(ending.clone()))
    });
    recorded.map(drop)
}

fn bid_farewell(shared: &Shared, ending: &Ending) -> i32 {
    shared.screen.say(&format!("{ending}; see `crew doctor --ticket {}`", shared.run.ticket.lower()));
    let (status, state) = match ending {
        Ending::Interrupted { .. } => return 0,
        Ending::Exited { status } => (*status, State::Exited),
        Ending::Lost { .. } => (1, State::Exited),
        Ending::FailedLaunch { .. } => (1, State::FailedLaunch),
    };
    shared.duties.notifier.send(&shared.run, state, &ending.to_string());
    status
}

fn serve(listener: UnixListener, shared: &Arc<Shared>, answer: fn(&Shared, UnixStream) -> Result<()>) {
    let shared = Arc::clone(shared);
    crate::sys::wait::serve(
        MOST_CONNECTIONS,
        move || listener.accept().map(|(socket, _)| socket),
        move |socket| _ = answer(&shared, socket),
    );
}

fn forward_signals(mut signals: Signals, happenings: Sender<Happening>) {
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let lost = |why: &str| Happening::Stop(Ending::Lost { why: why.into() });
            let _ = happenings.send(match signal {
                SIGWINCH => Happening::Resized,
                SIGHUP => lost("its window was closed"),
                _ => lost("its supervisor was told to end"),
            });
        }
    });
}
