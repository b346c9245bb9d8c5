//! Carries one exchange between a process inside a run and the process on the host that answers it.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;
use crate::sys::ipc;

/// A connection that carries messages, and after those may carry plain bytes.
pub struct Channel(pub(super) UnixStream);

impl Channel {
    /// The channel that a supervisor gave to this process as its standard input.
    pub fn from_stdin() -> Result<Self> {
        Ok(Self(io::stdin().as_fd().try_clone_to_owned()?.into()))
    }

    pub fn send(&self, message: &impl Serialize) -> Result<()> {
        ipc::send(&self.0, message)
    }

    pub fn receive<T: DeserializeOwned>(&self) -> Result<T> {
        ipc::receive(&self.0)
    }

    /// Receives a message from an agent, which is refused if it has more than `limit` bytes.
    pub fn receive_at_most<T: DeserializeOwned>(&self, limit: usize) -> Result<T> {
        ipc::receive_at_most(&self.0, limit).map(|(message, _)| message)
    }

    /// Sets how long a read waits before it fails.
    pub fn set_patience(&self, patience: Duration) -> Result<()> {
        ipc::set_read_patience(&self.0, Some(patience))
    }

    /// Tells the other side that nothing more will come.
    pub fn stop_sending(&self) {
        let _ = self.0.shutdown(Shutdown::Write);
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self(self.0.try_clone()?))
    }
}

impl From<Channel> for Stdio {
    fn from(channel: Channel) -> Self {
        OwnedFd::from(channel.0).into()
    }
}

impl Read for &Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.0).read(buffer)
    }
}

impl Write for &Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&self.0).flush()
    }
}
