//! Lets a process inside a run reach its own supervisor, and through that the host.

use std::path::PathBuf;

use super::addresses::AGENT_VARIABLE;
use super::channel::Channel;
use super::messages::{AgentMessage, AgentRequest, CallPurpose, HookMoment};
use crate::error::{Context, Result};
use crate::model::activity::Signal;
use crate::sys::ipc;

#[derive(Clone)]
pub struct HostLink {
    socket: PathBuf,
}

impl HostLink {
    /// The link of the run that this process is inside, if it is inside one.
    pub fn find() -> Option<Self> {
        let socket = std::env::var_os(AGENT_VARIABLE).filter(|path| !path.is_empty())?;
        Some(Self {
            socket: socket.into(),
        })
    }

    /// Tells the supervisor what the agent is doing.
    pub fn report(
        &self,
        signal: Signal,
        conversation: Option<String>,
        hook: Option<HookMoment>,
    ) -> Result<()> {
        ipc::send(
            &ipc::connect(&self.socket)?,
            &AgentMessage::Report {
                signal,
                conversation,
                hook,
            },
        )
    }

    /// Has the host carry out a request, and returns what to print.
    pub fn request(&self, request: &AgentRequest) -> Result<String> {
        let host = self.call(CallPurpose::Action)?;
        host.send(request)?;
        host.receive::<Result<String>>()?
    }

    /// Opens a conversation with a `crew attend` process on the host.
    pub fn call(&self, purpose: CallPurpose) -> Result<Channel> {
        let socket =
            ipc::connect(&self.socket).context(|| "cannot reach this run's supervisor".into())?;
        let host = Channel(socket);
        host.send(&AgentMessage::Call(purpose))?;
        Ok(host)
    }
}
