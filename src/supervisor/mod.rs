//! The process in a run's window. It runs the setup hook and the agent, publishes, and records the end.
//!
//! It depends on no other crew process, and holds the run's supervisor lock from before it records `running`
//! until after it has recorded the ending. So a run that is `running` with that lock free has crashed.

pub mod control;
pub mod handoff;
pub mod keeper;
mod proxy;
mod publisher;
mod screen;
mod session;
mod transcript;

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGWINCH};
use signal_hook::iterator::Signals;

use self::screen::Screen;
use self::session::Session;
use self::transcript::Transcript;
use crate::crew::Machine;
use crate::error::{Error, Result};
use crate::lock::Lock;
use crate::name::RunId;
use crate::paths::StateDir;
use crate::process::tree;
use crate::run::{Ending, State};
use crate::{failpoint, files, ipc, log, publish};

/// What the supervisor's threads tell its main loop.
enum Happening {
    /// The job that has the window ended, with this status unless the sandbox went with it.
    JobEnded(Option<i32>),
    Stop(Ending),
    Resized,
}

/// Supervises the run whose folder holds the handoff `socket`, and returns the status for its window.
pub fn supervise(socket: &Path) -> Result<i32> {
    let (state, id) =
        locate(socket).ok_or_else(|| Error::new("no launch is waiting here").hint("runs are started by `crew run`"))?;
    let (sender, happenings) = mpsc::channel();
    forward_signals(sender.clone())?;
    tree::adopt_orphans();
    let files = state.run(&id);
    let _alive = Lock::take_within(&files.supervisor_lock(), Duration::from_secs(5))?
        .ok_or_else(|| Error::new("the run has a supervisor"))?;
    failpoint::reach("supervisor-locked");
    let (launch, (machine, run)) = handoff::receive(socket, |launch| {
        log::to_file(&launch.log_file);
        let machine = Machine::open(state)?;
        control::serve(ipc::listen(&files.control_socket())?, sender.clone());
        let begun = machine.store.change(&id, |run| {
            (run.state != State::Cleaned).then(|| run.begin(launch.todo.clone(), chrono::Utc::now()))
        })?;
        failpoint::reach("supervisor-recorded");
        if begun.state == State::Running {
            Ok((Arc::new(machine), begun))
        } else {
            Err(Error::new("the run has been cleaned up"))
        }
    })?;

    let screen = Screen::new(Transcript::new(files.transcript()));
    let (ending, last_output) =
        Session { machine: &machine, run: &run, screen: &screen, sender, happenings }.run(launch);
    failpoint::reach("supervisor-agent-ended");
    if let Err(error) = publish::publish_if_changed(&machine, &run) {
        tracing::warn!(ticket = %run.ticket, "{}", error.with_hints());
    }
    let _ = files::remove(&files.control_socket());
    tracing::info!(ticket = %run.ticket, "ended: {ending}");
    machine.store.change(&id, |run| {
        run.last_output = Some(last_output).filter(|output| !output.is_empty());
        Some(run.end(ending.clone()))
    })?;
    screen.say(&format!("{ending}; see `crew doctor --ticket {}`", run.ticket.lower()));
    Ok(match ending {
        Ending::Exited { status } => status,
        Ending::Interrupted { .. } => 0,
        Ending::FailedLaunch { .. } | Ending::Lost { .. } => 1,
    })
}

/// The socket is `<state>/run/<id>/<name>`. The window's environment cannot be trusted to say where state is.
fn locate(socket: &Path) -> Option<(StateDir, RunId)> {
    let folder = socket.parent().filter(|_| files::exists(socket))?;
    Some((StateDir::at(folder.parent()?.parent()?.to_owned()), RunId::new(folder.file_name()?.to_str()?)))
}

fn forward_signals(happenings: Sender<Happening>) -> Result<()> {
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGWINCH])?;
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
    Ok(())
}
