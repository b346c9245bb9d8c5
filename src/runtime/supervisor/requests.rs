//! How a supervisor answers the host's commands and its own agent.

use std::os::fd::OwnedFd;
use std::process::Stdio;
use std::time::Duration;

use super::shared::{Happening, Shared};
use crate::error::{Error, Result};
use crate::model::activity::Signal;
use crate::model::run::Ending;
use crate::runtime::link::Channel;
use crate::runtime::link::messages::{Message, Purpose, Request, Sender};
use crate::runtime::sandbox::Cell;
use crate::sys::process::Command;
use crate::sys::{paths, wait};

/// How long a request waits for a sandbox that is still starting.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// Returns the text that was asked for, which most requests do not have.
pub(super) fn answer_host(shared: &Shared, request: Request, file: Option<OwnedFd>) -> Result<String> {
    match request {
        Request::Screen => return Ok(shared.screen.text()),
        Request::Stop { reason } => {
            let stop = Happening::Stop(Ending::Interrupted { reason });
            shared.happenings.send(stop).map_err(|_| Error::new("it is ending"))?;
        }
        Request::Send { text, sender } => tell(shared, &text, sender)?,
        Request::Focus(is_focused) => cell(shared)?.focus(is_focused)?,
        Request::Start(work) => {
            let replies = file.ok_or_else(|| Error::new("the request is incomplete"))?;
            let cell = cell(shared)?;
            cell.keeper.start_job_for(cell.job_spec(work), replies)?;
        }
    }
    Ok(String::new())
}

pub(super) fn answer_agent(shared: &Shared, message: Message, agent: Channel) -> Result<()> {
    match message {
        Message::Report { signal, conversation } => shared.monitor.report(signal, conversation),
        Message::Call(purpose) => attend(shared, purpose, agent.into())?,
    }
    Ok(())
}

fn cell(shared: &Shared) -> Result<&Cell> {
    wait::for_value(START_PATIENCE, || shared.cell.get())
        .map(AsRef::as_ref)
        .ok_or_else(|| Error::new("its sandbox is not up yet").hint("try again in a moment"))
}

pub(super) fn tell(shared: &Shared, text: &str, sender: Sender) -> Result<()> {
    let is_at_a_dialog = shared.monitor.signal() == Some(Signal::Asking) || shared.monitor.is_stuck();
    let patience = if sender == Sender::Person { START_PATIENCE / 4 } else { Duration::ZERO };
    match wait::for_value(patience, || shared.monitor.signal()) {
        None => Err(Error::new("its agent has not started yet").hint("try again when its setup is done")),
        Some(_) if is_at_a_dialog && sender == Sender::Crew => Err(Error::new("its agent may be at a dialog")),
        Some(_) => {
            shared.monitor.report(Signal::Working, None);
            shared.screen.paste(text)
        }
    }
}

/// The work is done by a process of its own, with the dispatching shell's credentials and the config as it is now.
/// That keeps the supervisor small, and a crash in it from reaching the agent.
pub(super) fn attend(shared: &Shared, purpose: Purpose, caller: Stdio) -> Result<()> {
    let purpose = serde_json::to_value(purpose)?;
    let command = Command::new(paths::this_program()?).args([
        "attend",
        purpose.as_str().unwrap_or_default(),
        shared.run.id.as_str(),
    ]);
    command
        .only_env(shared.duties.shell.iter())
        .in_dir("/".as_ref())
        .spawn(caller, Stdio::null(), Stdio::null())?
        .wait()?;
    Ok(())
}
