//! The keeper: a small `crew` process inside the sandbox that starts and ends processes on the supervisor's orders.
//!
//! It lets the hook and the agent share one sandbox with different environments, and it ends them all when its
//! channel closes, which happens even if the supervisor is killed. Each order comes with a socket of its own for
//! the replies. The keeper lives beside the agent, so the supervisor trusts nothing that it says.

pub mod inside;

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::net::{Shutdown, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::process::Command;
use crate::run::{RUN_VARIABLE, Run};
use crate::sandbox::{Enclosure, Environment};
use crate::wait::{self, locked};
use crate::{ipc, paths, text};

const REPLY_PATIENCE: Duration = Duration::from_secs(30);

/// A little more than the keeper takes to end processes that ignore its first signal.
const END_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
enum Order {
    /// The reply carries the job's terminal. A second message carries its exit status.
    Start(JobSpec),
    /// The reply carries a listening socket on the sandbox's loopback.
    Listen,
}

type Reply = Result<(), String>;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It reads the window's keys.
    Agent,
    /// It has no input, and whatever it leaves running ends with it, since that would still hold its secrets.
    Hook,
}

#[derive(Serialize, Deserialize)]
pub struct JobSpec {
    pub argv: Vec<OsString>,
    pub environment: Environment,
    pub folder: PathBuf,
    pub role: Role,
    /// Rows and columns.
    pub size: (u16, u16),
}

/// A process in the sandbox.
pub struct Job {
    replies: UnixStream,
    /// The master side of its terminal.
    pub terminal: File,
}

impl Job {
    /// Its exit status, or `None` if the sandbox has gone.
    pub fn wait(&self) -> Option<i32> {
        ipc::receive(&self.replies).ok()
    }

    pub fn end(&self) {
        let _ = self.replies.shutdown(Shutdown::Write);
    }
}

/// The supervisor's handle on the keeper.
pub struct Keeper {
    process: Mutex<Child>,
    channel: Mutex<UnixStream>,
}

impl Keeper {
    pub fn start(enclosure: &Enclosure, run: &Run) -> Result<Self> {
        let (channel, theirs) = UnixStream::pair()?;
        let argv = [enclosure.clone(), vec![paths::this_program()?.into(), "keep".into()]].concat();
        // The runner's own processes are visible from inside, and so is their environment.
        let command = Command::from_argv(&argv).only_env([(RUN_VARIABLE, run.id.as_str())]).in_dir("/".as_ref());
        let process = command.spawn(OwnedFd::from(theirs).into(), Stdio::null(), Stdio::piped())?;
        Ok(Self { process: Mutex::new(process), channel: Mutex::new(channel) })
    }

    pub fn start_job(&self, spec: JobSpec) -> Result<Job> {
        self.order(&Order::Start(spec)).map(|(replies, terminal)| Job { replies, terminal: terminal.into() })
    }

    pub fn listen(&self) -> Result<TcpListener> {
        self.order(&Order::Listen).map(|(_, listener)| listener.into())
    }

    fn order(&self, order: &Order) -> Result<(UnixStream, OwnedFd)> {
        let (replies, theirs) = UnixStream::pair()?;
        replies.set_read_timeout(Some(REPLY_PATIENCE))?;
        let sent = ipc::send_with(&locked(&self.channel), order, Some(theirs.as_fd()));
        drop(theirs);
        let (reply, file) = sent
            .and_then(|()| ipc::receive_with::<Reply>(&replies))
            .map_err(|error| self.last_words().unwrap_or(error))?;
        reply.map_err(|why| Error::new(text::line(&why)))?;
        replies.set_read_timeout(None)?;
        Ok((replies, file.ok_or_else(|| Error::new("the keeper's reply is incomplete"))?))
    }

    /// What the runner printed, if it has died.
    fn last_words(&self) -> Option<Error> {
        let mut process = locked(&self.process);
        wait::for_value(Duration::from_secs(1), || process.try_wait().ok().flatten())?;
        let (stderr, mut said) = (process.stderr.take()?, Vec::new());
        rustix::io::ioctl_fionbio(&stderr, true).ok()?;
        let _ = stderr.take(2000).read_to_end(&mut said);
        Some(Error::new(text::line(&String::from_utf8_lossy(&said))).within("the sandbox did not start"))
    }

    /// Has the keeper end every process, and kills it if it does not.
    pub fn end(&self) {
        let _ = locked(&self.channel).shutdown(Shutdown::Both);
        let mut process = locked(&self.process);
        if !wait::until(END_PATIENCE, || !matches!(process.try_wait(), Ok(None))) {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}
