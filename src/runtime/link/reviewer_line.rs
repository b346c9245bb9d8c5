//! Hears the requests from a reviewer's sandbox, which has no supervisor. No other sandbox can see
//! the socket, so whatever arrives on it is the reviewer's.

use std::os::unix::net::UnixListener;
use std::time::Duration;

use super::addresses;
use super::channel::Channel;
use super::messages::{AgentMessage, AgentRequest, CallPurpose};
use crate::error::Result;
use crate::sys::ipc;
use crate::sys::paths::RunDir;

const PATIENCE: Duration = Duration::from_secs(2);
const LARGEST_REQUEST: usize = 1 << 20;

pub struct ReviewerLine(UnixListener);

impl ReviewerLine {
    pub fn open(files: &RunDir) -> Result<Self> {
        let listener = ipc::listen(&addresses::agent_socket(files))?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    /// Takes the next caller, if one is waiting, and gives its request to `answer`. A hook's report
    /// is dropped. Returns whether there was a caller.
    pub fn answer_one(&self, answer: impl FnOnce(AgentRequest) -> Result<String>) -> bool {
        let Ok((socket, _)) = self.0.accept() else {
            return false;
        };

        let exchange = || -> Result<()> {
            socket.set_nonblocking(false)?;
            ipc::set_write_patience(&socket, Some(PATIENCE))?;
            let caller = Channel(socket);
            caller.set_patience(PATIENCE)?;
            match caller.receive_at_most(LARGEST_REQUEST)? {
                AgentMessage::Call(CallPurpose::Action) => {
                    caller.send(&caller.receive_at_most(LARGEST_REQUEST).and_then(answer))
                }
                _ => Ok(()),
            }
        };
        let _ = exchange();
        true
    }
}
