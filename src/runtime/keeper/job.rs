//! The host's handle on one process in a sandbox.

use std::fs::File;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::messages::{KeeperReply, Role};
use crate::error::{Error, Result};
use crate::output::text;
use crate::sys::ipc;

/// A process in the sandbox. Dropping this ends it.
pub struct Job {
    replies: UnixStream,
    /// The master side of its terminal, or its standard output.
    pub output: File,
    /// A task's standard input and standard error.
    pub pipes: Option<(File, File)>,
}

impl Job {
    /// Reads the replies to an order to start a job with this role.
    pub fn receive(replies: UnixStream, role: Role) -> Result<Self> {
        let file = || receive_file(&replies).map(File::from);
        let output = file()?;
        let pipes = if role == Role::Task {
            Some((file()?, file()?))
        } else {
            None
        };
        replies.set_read_timeout(None)?;
        Ok(Self {
            replies,
            output,
            pipes,
        })
    }

    /// Its exit status, or `None` if the sandbox has gone.
    pub fn wait(&self) -> Option<i32> {
        ipc::receive(&self.replies).ok()
    }

    pub fn end(&self) {
        let _ = self.replies.shutdown(Shutdown::Write);
    }
}

pub fn receive_file(replies: &UnixStream) -> Result<OwnedFd> {
    replies.set_read_timeout(Some(REPLY_PATIENCE))?;
    let (reply, file) = ipc::receive_with::<KeeperReply>(replies)?;
    reply.map_err(|why| Error::new(text::line(&why)))?;
    file.ok_or_else(|| Error::new("the keeper's reply is incomplete"))
}

pub const REPLY_PATIENCE: Duration = Duration::from_secs(30);
