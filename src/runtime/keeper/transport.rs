//! Starts a keeper and carries the host's requests to it. The one transport is a Unix socket, over
//! which open files are passed.
//!
//! Each request comes with a socket of its own for the replies, so that a slow one holds up no
//! other.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;

use super::job::{Job, REPLY_PATIENCE, receive_file};
use super::messages::{JobSpec, KeeperRequest};
use crate::adapters::runner::SandboxEntry;
use crate::error::{Error, Result};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::output::text;
use crate::sys::paths::RunDir;
use crate::sys::process::Command;
use crate::sys::wait::{self, locked};
use crate::sys::{failpoint, files, ipc};

const START_PATIENCE: Duration = Duration::from_secs(120);

/// A little more than the keeper takes to end processes that ignore its first signal.
const END_PATIENCE: Duration = Duration::from_secs(5);

/// The host's handle on the keeper.
pub struct Keeper {
    process: Mutex<Child>,
    channel: Mutex<UnixStream>,
}

impl Keeper {
    /// Starts the sandbox with a keeper in it, and waits for the keeper to connect.
    pub fn start(entry: &SandboxEntry, run: &Run, run_files: &RunDir) -> Result<Self> {
        let socket = run_files.read_only_share().join("keeper.sock");
        let listener = ipc::listen(&socket)?;
        listener.set_nonblocking(true)?;

        let mut process = spawn_keeper(entry, run, run_files, &socket)?;
        let mut accepted = None;
        wait::until(START_PATIENCE, || {
            accepted = listener.accept().ok();
            accepted.is_some() || has_exited(&mut process)
        });

        // Only the keeper is in there yet. After this nobody else can pose as it.
        files::remove(&socket)?;
        let Some((channel, _)) = accepted else {
            return Err(startup_error(process));
        };

        channel.set_nonblocking(false)?;
        ipc::set_write_patience(&channel, REPLY_PATIENCE)?;
        Ok(Self {
            process: Mutex::new(process),
            channel: Mutex::new(channel),
        })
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
        if !wait::until(END_PATIENCE, || has_exited(&mut process)) {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

fn spawn_keeper(
    entry: &SandboxEntry,
    run: &Run,
    run_files: &RunDir,
    socket: &Path,
) -> Result<Child> {
    let mut argv = entry.argv.clone();
    argv.extend([run_files.crew().into(), "keep".into(), socket.into()]);

    // bwrap's own processes are visible from inside, and so is their environment.
    let variables = entry
        .variables
        .clone()
        .with([(RUN_VARIABLE, run.id.as_str())])
        .with(failpoint::quirks());
    Command::from_argv(&argv)
        .only_env(variables.iter())
        .in_dir("/".as_ref())
        .spawn(Stdio::null(), Stdio::null(), Stdio::piped())
}

fn has_exited(process: &mut Child) -> bool {
    !matches!(process.try_wait(), Ok(None))
}

/// Kills the runner, and returns an error with what it printed.
fn startup_error(mut process: Child) -> Error {
    let _ = process.kill();
    let _ = process.wait();

    let mut said = Vec::new();
    if let Some(stderr) = process
        .stderr
        .take()
        .filter(|stderr| rustix::io::ioctl_fionbio(stderr, true).is_ok())
    {
        let _ = stderr.take(2000).read_to_end(&mut said);
    }
    Error::new(text::line(&String::from_utf8_lossy(&said))).within("the sandbox did not start")
}
