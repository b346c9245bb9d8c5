//! Answers the requests that reach a supervisor, from the host's commands and from its own agent.

use std::os::fd::OwnedFd;
use std::time::Duration;

use super::state::{SupervisorEvent, SupervisorState};
use super::{helper, messenger};
use crate::error::{Error, Result};
use crate::model::activity::Signal;
use crate::model::run::{Ending, Placement};
use crate::runtime::link::Channel;
use crate::runtime::link::messages::{AgentMessage, CallPurpose, ControlRequest};
use crate::runtime::sandbox::Sandbox;
use crate::sys::wait;

/// How long a request waits for a sandbox that is still starting.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// Carries out a request from the host. Returns the text that was asked for, which for most
/// requests is empty.
pub(super) fn answer_host(
    supervisor: &SupervisorState,
    request: ControlRequest,
    file: Option<OwnedFd>,
) -> Result<String> {
    match request {
        ControlRequest::Screen => return Ok(supervisor.screen.text()),
        ControlRequest::Stop { reason } => {
            let stop = SupervisorEvent::Stop(Ending::Interrupted { reason });
            supervisor
                .events
                .send(stop)
                .map_err(|_| Error::new("it is ending"))?;
        }
        ControlRequest::Send { text, sender } => messenger::paste(supervisor, &text, sender)?,
        ControlRequest::Prompt { text, interrupts } => {
            messenger::prompt(supervisor, &text, interrupts)?
        }
        ControlRequest::Focus(is_focused) => wait_for_sandbox(supervisor)?.focus(is_focused)?,
        ControlRequest::Start(work) => {
            let replies = file.ok_or_else(|| Error::new("the request is incomplete"))?;
            let sandbox = wait_for_sandbox(supervisor)?;
            sandbox
                .keeper
                .start_job_for(sandbox.job_spec(work), replies)?;
        }
    }
    Ok(String::new())
}

pub(super) fn answer_agent(
    supervisor: &SupervisorState,
    message: AgentMessage,
    agent: Channel,
) -> Result<()> {
    match message {
        AgentMessage::Report {
            signal,
            conversation,
            hook,
        } => {
            // A key that chose from a dialog needed no Enter.
            if supervisor.monitor.signal() == Some(Signal::Asking) && signal != Signal::Asking {
                supervisor.typing.forget_text();
            }
            supervisor.receipt.hear_agent(hook);
            supervisor.monitor.report(signal, conversation, hook);
            Ok(())
        }
        AgentMessage::Call(purpose) => {
            // A CLI starts its MCP servers before it takes its prompt.
            if !matches!(purpose, CallPurpose::Relay) {
                supervisor.receipt.hear_agent(None);
            }
            helper::attend(supervisor, purpose, agent.into())
        }
    }
}

fn wait_for_sandbox(supervisor: &SupervisorState) -> Result<&Sandbox> {
    wait::for_value(START_PATIENCE, || supervisor.sandbox.get())
        .map(AsRef::as_ref)
        .ok_or_else(|| {
            let stored = supervisor.machine.store.run(&supervisor.run.id);
            match stored.ok().and_then(|run| run.oversight.placement) {
                Some(placement @ Placement::Waiting { .. }) => {
                    Error::new(format!("it is {placement}"))
                }
                _ => Error::new("its sandbox is not up yet").hint("try again in a moment"),
            }
        })
}
