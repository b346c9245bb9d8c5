//! The supervisor's end of the link: it marks the supervisor as alive, and listens for the host and
//! for the agent.

use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use super::addresses;
use super::channel::Channel;
use super::messages::{AgentMessage, ControlRequest};
use crate::error::{Error, Result};
use crate::sys::lock::Lock;
use crate::sys::paths::RunDir;
use crate::sys::{files, ipc, wait};

/// More connections than this to one socket wait their turn.
const MOST_CONNECTIONS: usize = 32;

const LOCK_PATIENCE: Duration = Duration::from_secs(5);
const HOST_PATIENCE: Duration = Duration::from_secs(10);
const AGENT_PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_AGENT_MESSAGE: usize = 4096;

/// The claim to be a run's supervisor, which counts as alive until this is dropped.
pub struct Endpoint {
    files: RunDir,
    _alive: Lock,
}

/// The supervisor's sockets. A caller can connect already, and is answered once they are served.
pub struct Listeners {
    control: UnixListener,
    agent: UnixListener,
}

impl Endpoint {
    /// Makes this process the run's supervisor, unless the run has one.
    pub fn claim(files: RunDir) -> Result<Self> {
        let alive = Lock::take_within(&addresses::supervisor_lock(&files), LOCK_PATIENCE)?;
        let alive = alive.ok_or_else(|| Error::new("the run has a supervisor"))?;
        Ok(Self {
            files,
            _alive: alive,
        })
    }

    pub fn listen(&self) -> Result<Listeners> {
        Ok(Listeners {
            control: ipc::listen(&addresses::control_socket(&self.files))?,
            agent: ipc::listen(&addresses::agent_socket(&self.files))?,
        })
    }

    /// Removes the sockets, so that no new caller can connect.
    pub fn stop_listening(&self) {
        let _ = files::remove(&addresses::control_socket(&self.files));
        let _ = files::remove(&addresses::agent_socket(&self.files));
    }
}

impl Listeners {
    /// Answers each caller on a thread of its own. `answer_host` is also given the file that came
    /// with the request.
    pub fn serve<H, A>(self, answer_host: H, answer_agent: A)
    where
        H: Fn(ControlRequest, Option<OwnedFd>) -> Result<String> + Send + Sync + 'static,
        A: Fn(AgentMessage, Channel) -> Result<()> + Send + Sync + 'static,
    {
        serve(self.control, move |socket| {
            ipc::set_read_patience(&socket, Some(HOST_PATIENCE))?;
            let (request, file) = ipc::receive_with(&socket)?;
            ipc::send(&socket, &answer_host(request, file))
        });

        serve(self.agent, move |socket| {
            ipc::set_read_patience(&socket, Some(AGENT_PATIENCE))?;
            let (message, _) = ipc::receive_at_most(&socket, LARGEST_AGENT_MESSAGE)?;
            ipc::set_read_patience(&socket, None)?;
            answer_agent(message, Channel(socket))
        });
    }
}

fn serve(
    listener: UnixListener,
    answer: impl Fn(UnixStream) -> Result<()> + Send + Sync + 'static,
) {
    wait::serve(
        MOST_CONNECTIONS,
        move || listener.accept(),
        move |(socket, _)| _ = answer(socket),
    );
}
