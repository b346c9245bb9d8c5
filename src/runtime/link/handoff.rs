//! Hands a launch from the dispatcher to a new supervisor. It goes over a private socket, never
//! through a file or an argument.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::launch::LaunchSpec;
use crate::error::{Context, Error, Result};
use crate::model::name::RunId;
use crate::sys::paths::{self, RunDir, StateDir};
use crate::sys::{failpoint, files, ipc, shutdown, wait};

const PATIENCE: Duration = Duration::from_secs(30);

/// The dispatcher's end. Each handoff has a socket of its own, so a supervisor from an earlier
/// attempt gets nothing.
pub struct Handoff {
    listener: UnixListener,
    socket: PathBuf,
}

impl Handoff {
    pub(super) fn offer(run: &RunDir) -> Result<Self> {
        let random = uuid::Uuid::new_v4().as_fields().0;
        let socket = run.path().join(format!("{random:08x}.sock"));
        let listener = ipc::listen(&socket)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, socket })
    }

    /// The command that starts a supervisor which takes this handoff.
    pub fn supervisor_command(&self) -> Result<Vec<OsString>> {
        Ok(vec![
            paths::lasting_program()?.into(),
            "supervise".into(),
            self.socket.clone().into(),
        ])
    }

    /// Sends the launch, and returns once the supervisor has taken the run.
    pub fn deliver(self, launch: &LaunchSpec, is_window_alive: impl Fn() -> bool) -> Result<()> {
        let supervisor = self.accept(is_window_alive)?;
        supervisor.set_nonblocking(false)?;
        ipc::set_read_patience(&supervisor, Some(PATIENCE))?;
        ipc::set_write_patience(&supervisor, Some(PATIENCE))?;

        let exchange = || {
            ipc::send(&supervisor, launch)?;
            failpoint::reach("launch-handed-over");
            ipc::receive::<Result<(), String>>(&supervisor)?.map_err(Error::new)
        };
        exchange().context(|| "the supervisor did not take the run".into())
    }

    fn accept(&self, is_window_alive: impl Fn() -> bool) -> Result<UnixStream> {
        let start = Instant::now();
        let accept = || match self.listener.accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => None,
            result => Some(result),
        };

        loop {
            if let Some(accepted) = wait::for_value(Duration::from_secs(1), accept) {
                return Ok(accepted?.0);
            }
            shutdown::check()?;

            // A terminal may list a new window late.
            if start.elapsed() > PATIENCE || (start.elapsed() > PATIENCE / 10 && !is_window_alive())
            {
                return Err(Error::new("the supervisor did not start in its window")
                    .hint("set GROUNDCREW_KEEP_DEAD_WINDOWS=1 to see what it printed"));
            }
        }
    }
}

impl Drop for Handoff {
    fn drop(&mut self) {
        let _ = files::remove(&self.socket);
    }
}

/// The supervisor's end: receives the launch, lets `take` record it, and tells the dispatcher how
/// that went.
pub fn receive<T>(
    socket: &Path,
    take: impl FnOnce(&LaunchSpec) -> Result<T>,
) -> Result<(LaunchSpec, T)> {
    let dispatcher = ipc::connect(socket)?;
    ipc::set_read_patience(&dispatcher, Some(PATIENCE))?;
    let received = ipc::receive::<LaunchSpec>(&dispatcher)
        .and_then(|launch| take(&launch).map(|taken| (launch, taken)));

    // The run is the supervisor's now, whether or not the dispatcher lives to hear it.
    let _ = ipc::send(
        &dispatcher,
        &received.as_ref().map(drop).map_err(Error::to_line),
    );
    received
}

/// Returns the state folder and the run that a handoff's socket belongs to. They are read from its
/// path, `<state>/run/<id>/<name>`, since the window's environment cannot be trusted to say where
/// state is.
pub fn locate(socket: &Path) -> Option<(StateDir, RunId)> {
    let folder = socket.parent().filter(|_| files::exists(socket))?;
    Some((
        StateDir::at(folder.parent()?.parent()?.to_owned()),
        RunId::new(folder.file_name()?.to_str()?),
    ))
}
