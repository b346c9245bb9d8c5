//! How a supervisor answers the host's commands and its own agent.

use std::os::fd::OwnedFd;
use std::process::Stdio;
use std::time::Duration;

use super::state::{SupervisorEvent, SupervisorState};
use crate::error::{Error, Result};
use crate::model::activity::Signal;
use crate::model::run::Ending;
use crate::runtime::link::Channel;
use crate::runtime::link::messages::{AgentMessage, CallPurpose, ControlRequest, Sender};
use crate::runtime::sandbox::Sandbox;
use crate::sys::process::Command;
use crate::sys::{paths, wait};

/// How long a request waits for a sandbox that is still starting.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// Returns the text that was asked for, which most requests do not have.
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
        ControlRequest::Send { text, sender } => paste(supervisor, &text, sender)?,
        ControlRequest::Focus(is_focused) => sandbox(supervisor)?.focus(is_focused)?,
        ControlRequest::Start(work) => {
            let replies = file.ok_or_else(|| Error::new("the request is incomplete"))?;
            let sandbox = sandbox(supervisor)?;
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
        } => supervisor.monitor.report(signal, conversation),
        AgentMessage::Call(purpose) => attend(supervisor, purpose, agent.into())?,
    }
    Ok(())
}

fn sandbox(supervisor: &SupervisorState) -> Result<&Sandbox> {
    wait::for_value(START_PATIENCE, || supervisor.sandbox.get())
        .map(AsRef::as_ref)
        .ok_or_else(|| Error::new("its sandbox is not up yet").hint("try again in a moment"))
}

pub(super) fn paste(supervisor: &SupervisorState, text: &str, sender: Sender) -> Result<()> {
    let is_at_a_dialog =
        supervisor.monitor.signal() == Some(Signal::Asking) || supervisor.monitor.is_stuck();
    let patience = if sender == Sender::Person {
        START_PATIENCE / 4
    } else {
        Duration::ZERO
    };
    match wait::for_value(patience, || supervisor.monitor.signal()) {
        None => {
            Err(Error::new("its agent has not started yet")
                .hint("try again when its setup is done"))
        }
        Some(_) if is_at_a_dialog && sender == Sender::Crew => {
            Err(Error::new("its agent may be at a dialog"))
        }
        Some(_) => {
            supervisor.monitor.report(Signal::Working, None);
            supervisor.screen.paste(text)
        }
    }
}

/// The work is done by a process of its own, with the dispatching shell's credentials and the config as it is now.
/// That keeps the supervisor small, and a crash in it from reaching the agent.
pub(super) fn attend(
    supervisor: &SupervisorState,
    purpose: CallPurpose,
    caller: Stdio,
) -> Result<()> {
    let purpose = serde_json::to_value(purpose)?;
    let command = Command::new(paths::this_program()?).args([
        "attend",
        purpose.as_str().unwrap_or_default(),
        supervisor.run.id.as_str(),
    ]);
    command
        .only_env(supervisor.settings.shell.iter())
        .in_dir("/".as_ref())
        .spawn(caller, Stdio::null(), Stdio::null())?
        .wait()?;
    Ok(())
}
