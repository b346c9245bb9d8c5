//! Starts a keeper and carries the host's requests to it. The one transport is a Unix socket, over
//! which open files are passed.
//!
//! Each request comes with a socket of its own for the replies, so that a slow one holds up no
//! other.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;

use super::job::{Job, REPLY_PATIENCE, receive_file};
use super::messages::{JobSpec, KeeperRequest};
use crate::error::{Error, Result};
use crate::output::text;
use crate::sys::process::Command;
use crate::sys::wait::{self, locked};
use crate::sys::{files, ipc};

const START_PATIENCE: Duration = Duration::from_secs(120);

/// A little more than the keeper takes to end processes that ignore its first signal.
const END_PATIENCE: Duration = Duration::from_secs(5);

/// The host's handle on the keeper.
pub struct Keeper {
    process: Mutex<Child>,
    channel: Mutex<UnixStream>,
    end_patience: Duration,
}

/// A keeper's process that has not connected yet.
pub(super) struct StartingKeeper {
    process: Child,
    listener: UnixListener,
    socket: PathBuf,
}

impl Keeper {
    /// Runs `command`, and waits for the keeper that it starts to connect to `socket`.
    pub fn start(command: Command, socket: &Path) -> Result<Self> {
        let mut starting = StartingKeeper::spawn(command, socket, Stdio::null())?;
        let start = Instant::now();
        match starting.await_channel(|| start.elapsed() < START_PATIENCE)? {
            Some(channel) => starting.into_keeper(channel, END_PATIENCE),
            None => Err(starting.into_error()),
        }
    }

    /// Starts a job whose replies go to whoever holds the other end of `replies`.
    pub fn start_job_for(&self, spec: JobSpec, replies: impl AsFd) -> Result<()> {
        ipc::send_with(
            &locked(&self.channel),
            &KeeperRequest::Start(spec),
            Some(replies.as_fd()),
        )
    }

    pub fn start_job(&self, spec: JobSpec) -> Result<Job> {
        let role = spec.role;
        let (replies, keepers_end) = self.request(&KeeperRequest::Start(spec))?;
        Job::receive(replies, keepers_end, role)
    }

    /// Returns a listener on this port of the sandbox's loopback, or on any free port for 0.
    pub fn listen(&self, port: u16) -> Result<TcpListener> {
        let (replies, _keepers_end) = self.request(&KeeperRequest::Listen(port))?;
        receive_file(&replies).map(TcpListener::from)
    }

    /// Returns a connection to this port of the sandbox's loopback.
    pub fn connect(&self, port: u16) -> Result<TcpStream> {
        let (replies, _keepers_end) = self.request(&KeeperRequest::Connect(port))?;
        receive_file(&replies).map(TcpStream::from)
    }

    /// Sends a request and waits for the first reply. Returns the socket on which that has come,
    /// and the keeper's end of it.
    fn request(&self, request: &KeeperRequest) -> Result<(UnixStream, UnixStream)> {
        let (replies, keepers_end) = UnixStream::pair()?;
        let channel = locked(&self.channel);
        ipc::send_with(&channel, request, Some(keepers_end.as_fd()))?;
        let watched_channel = channel.try_clone()?;
        drop(channel);

        // With its end still open here, only the channel shows that the keeper has gone. It never
        // writes to that.
        let mut watched =
            [&replies, &watched_channel].map(|socket| PollFd::new(socket, PollFlags::IN));
        let patience = Timespec::try_from(REPLY_PATIENCE)?;
        retry_on_intr(|| poll(&mut watched, Some(&patience)))?;
        if watched[0].revents().is_empty() {
            return Err(Error::new("the sandbox does not answer"));
        }
        Ok((replies, keepers_end))
    }

    /// Has the keeper end every process, and kills it if it does not.
    pub fn end(&self) {
        let _ = locked(&self.channel).shutdown(Shutdown::Both);
        let mut process = locked(&self.process);
        if !wait::until(self.end_patience, || has_exited(&mut process)) {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

impl StartingKeeper {
    pub fn spawn(command: Command, socket: &Path, input: Stdio) -> Result<Self> {
        let listener = ipc::listen(socket)?;
        listener.set_nonblocking(true)?;
        let process = command
            .in_dir("/".as_ref())
            .spawn(input, Stdio::null(), Stdio::piped())?;
        Ok(Self {
            process,
            listener,
            socket: socket.into(),
        })
    }

    /// Returns the keeper's connection, unless its process exits or `keeps_waiting` fails first.
    pub fn await_channel(
        &mut self,
        mut keeps_waiting: impl FnMut() -> bool,
    ) -> Result<Option<UnixStream>> {
        let mut accepted = None;
        wait::until(Duration::MAX, || {
            accepted = self.listener.accept().ok();
            accepted.is_some() || has_exited(&mut self.process) || !keeps_waiting()
        });

        // Only the keeper is in there yet. After this nobody else can pose as it.
        files::remove(&self.socket)?;
        Ok(accepted.map(|(channel, _)| channel))
    }

    pub fn into_keeper(self, channel: UnixStream, end_patience: Duration) -> Result<Keeper> {
        channel.set_nonblocking(false)?;
        ipc::set_write_patience(&channel, Some(REPLY_PATIENCE))?;
        Ok(Keeper {
            process: Mutex::new(self.process),
            channel: Mutex::new(channel),
            end_patience,
        })
    }

    /// Kills the process, and returns an error with what it printed.
    pub fn into_error(mut self) -> Error {
        let _ = self.process.kill();
        let _ = self.process.wait();

        let mut said = Vec::new();
        let stderr = self.process.stderr.take();
        if let Some(stderr) = stderr.filter(|it| rustix::io::ioctl_fionbio(it, true).is_ok()) {
            let _ = stderr.take(2000).read_to_end(&mut said);
        }
        Error::new(text::line(&String::from_utf8_lossy(&said))).within("the sandbox did not start")
    }
}

fn has_exited(process: &mut Child) -> bool {
    !matches!(process.try_wait(), Ok(None))
}
