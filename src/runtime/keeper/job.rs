//! Gives the host a handle on one process in a sandbox, with which to read it, wait for it and end
//! it.

use std::fs::File;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::messages::{KeeperReply, Role};
use crate::error::{Error, Result};
use crate::output::text;
use crate::sys::ipc;

pub const REPLY_PATIENCE: Duration = Duration::from_secs(30);

const MOST_EXTENSIONS: usize = 30;

/// A process in the sandbox. Dropping this ends it.
pub struct Job {
    replies: UnixStream,
    /// The master side of its terminal, or its standard output.
    pub output: File,
    /// A task's standard input and standard error.
    pub pipes: Option<(File, File)>,
}

impl Job {
    /// Reads the keeper's replies to a request to start a job with this role. `keepers_end` is the
    /// socket that went with the request, and is kept until the keeper has shown that it has it.
    pub fn receive(replies: UnixStream, keepers_end: UnixStream, role: Role) -> Result<Self> {
        let file = || receive_file(&replies).map(File::from);
        let output = file()?;
        drop(keepers_end);
        let pipes = if role == Role::Task {
            Some((file()?, file()?))
        } else {
            None
        };

        ipc::set_read_patience(&replies, None)?;
        Ok(Self {
            replies,
            output,
            pipes,
        })
    }

    /// Waits for the job's exit status. Returns `None` if the sandbox has gone.
    pub fn wait(&self) -> Option<i32> {
        ipc::receive(&self.replies).ok()
    }

    /// Asks the keeper to end the job, and returns without waiting for that.
    pub fn end(&self) {
        let _ = self.replies.shutdown(Shutdown::Write);
    }
}

/// Returns the next open file among the keeper's replies. A reply without one asks for more time.
pub fn receive_file(replies: &UnixStream) -> Result<OwnedFd> {
    ipc::set_read_patience(replies, Some(REPLY_PATIENCE))?;
    for _ in 0..MOST_EXTENSIONS {
        let (reply, file) = ipc::receive_with::<KeeperReply>(replies)?;
        reply.map_err(|why| Error::new(text::line(&why)))?;
        if let Some(file) = file {
            return Ok(file);
        }
    }
    Err(Error::new("the sandbox takes too long to reply"))
}
