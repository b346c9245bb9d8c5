//! Answers the requests that reach a supervisor, from the host's commands and from its own agent.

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
        ControlRequest::Send { text, sender } => paste(supervisor, &text, sender)?,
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
        } => supervisor.monitor.report(signal, conversation),
        AgentMessage::Call(purpose) => attend(supervisor, purpose, agent.into())?,
    }
    Ok(())
}

fn wait_for_sandbox(supervisor: &SupervisorState) -> Result<&Sandbox> {
    wait::for_value(START_PATIENCE, || supervisor.sandbox.get())
        .map(AsRef::as_ref)
        .ok_or_else(|| Error::new("its sandbox is not up yet").hint("try again in a moment"))
}

/// Pastes a message into the agent's terminal. Only a person's message may land on a dialog.
pub(super) fn paste(supervisor: &SupervisorState, text: &str, sender: Sender) -> Result<()> {
    let is_at_a_dialog =
        supervisor.monitor.signal() == Some(Signal::Asking) || supervisor.monitor.is_limited();
    let patience = if sender == Sender::Person {
        START_PATIENCE / 4
    } else {
        Duration::ZERO
    };

    if wait::for_value(patience, || supervisor.monitor.signal()).is_none() {
        let error = Error::new("its agent has not started yet");
        return Err(error.hint("try again when its setup is done"));
    }
    if is_at_a_dialog && sender == Sender::Crew {
        return Err(Error::new("its agent may be at a dialog"));
    }

    supervisor.monitor.report(Signal::Working, None);
    supervisor.screen.paste(text)
}

/// Runs `crew attend` to serve `caller`, and waits for it to end.
///
/// That process has the dispatching shell's credentials and the config as it is now. Being
/// separate, it keeps the supervisor small, and a crash in it does not reach the agent.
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
