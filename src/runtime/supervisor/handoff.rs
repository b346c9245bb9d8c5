//! How a launch reaches its supervisor: over a private socket, never through a file or an argument.

use std::io::ErrorKind;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::adapters::agent::Login;
use crate::adapters::notify::Notifier;
use crate::error::{Context, Error, Result};
use crate::runtime::sandbox::CellSpec;
use crate::sys::paths::RunDir;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;
use crate::sys::{files, ipc, shutdown, wait};

const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
pub struct Launch {
    pub cell: CellSpec,
    pub hook: Option<Hook>,
    pub agent: Agent,
    pub duties: Duties,
    /// The status to move the ticket out of, once the run is recorded as running.
    pub todo: Option<String>,
    pub log_file: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub struct Agent {
    /// The prompt is added as the last argument.
    pub argv: Vec<String>,
    pub prompt: String,
    /// What the agent gets and the hook and the services do not, such as its model's key.
    pub variables: Variables,
}

/// What the supervisor does on the host while the agent works.
#[derive(Serialize, Deserialize)]
pub struct Duties {
    /// The dispatching shell's environment. It stays on the host.
    pub shell: Variables,
    pub notifier: Notifier,
    pub logins: Vec<Login>,
    pub stall_after: Duration,
    pub auto_finish: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Hook {
    pub argv: Vec<String>,
    pub secrets: Vec<(String, Secret)>,
    pub time_limit: Duration,
}

/// The dispatcher's end. Each has a socket of its own, so a supervisor from an earlier attempt gets nothing.
pub struct Handoff {
    listener: UnixListener,
    socket: PathBuf,
}

impl Handoff {
    pub fn offer(run: &RunDir) -> Result<Self> {
        let socket = run.path().join(format!("{:08x}.sock", uuid::Uuid::new_v4().as_fields().0));
        let listener = ipc::listen(&socket)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, socket })
    }

    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// Returns once the supervisor has taken the run.
    pub fn deliver(self, launch: &Launch, is_window_alive: impl Fn() -> bool) -> Result<()> {
        let supervisor = self.accept(is_window_alive)?;
        supervisor.set_nonblocking(false)?;
        supervisor.set_read_timeout(Some(PATIENCE))?;
        supervisor.set_write_timeout(Some(PATIENCE))?;
        let exchange = || {
            ipc::send(&supervisor, launch)?;
            crate::sys::failpoint::reach("launch-handed-over");
            ipc::receive::<Result<(), String>>(&supervisor)?.map_err(Error::new)
        };
        exchange().context(|| "the supervisor did not take the run".into())
    }

    fn accept(&self, is_window_alive: impl Fn() -> bool) -> Result<UnixStream> {
        let start = Instant::now();
        let accept = || {
            Some(self.listener.accept())
                .filter(|result| !matches!(result, Err(error) if error.kind() == ErrorKind::WouldBlock))
        };
        loop {
            if let Some(accepted) = wait::for_value(Duration::from_secs(1), accept) {
                return Ok(accepted?.0);
            }
            shutdown::check()?;
            // A terminal may list a new window late.
            if start.elapsed() > PATIENCE || (start.elapsed() > PATIENCE / 10 && !is_window_alive()) {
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

/// The supervisor's end: receives the launch, lets `take` record it, and tells the dispatcher how that went.
pub(super) fn receive<T>(socket: &Path, take: impl FnOnce(&Launch) -> Result<T>) -> Result<(Launch, T)> {
    let dispatcher = ipc::connect(socket)?;
    dispatcher.set_read_timeout(Some(PATIENCE))?;
    let received = ipc::receive::<Launch>(&dispatcher).and_then(|launch| take(&launch).map(|taken| (launch, taken)));
    // The run is the supervisor's now, whether or not the dispatcher lives to hear it.
    let _ = ipc::send(&dispatcher, &received.as_ref().map(drop).map_err(Error::with_hints));
    received
}
