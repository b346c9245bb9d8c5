//! Pastes messages into the agent's terminal, and never where that would answer a dialog for a
//! person or mix with what they are typing.

use std::time::Duration;

use super::receipt::Handover;
use super::state::SupervisorState;
use crate::error::{Error, Kind, Result};
use crate::runtime::link::messages::Sender;
use crate::sys::wait;

/// How long a person's message waits for an agent that is still starting.
const START_PATIENCE: Duration = Duration::from_millis(2500);

/// How long the screen may take to change after the interrupt key, and then to come to rest.
const INTERRUPT_PATIENCE: Duration = Duration::from_secs(5);
const AT_REST: Duration = Duration::from_millis(700);

/// Pastes a message and presses Enter. Only a person's message may land on a dialog.
pub fn paste(supervisor: &SupervisorState, text: &str, sender: Sender) -> Result<()> {
    if sender == Sender::Crew {
        require_a_free_window(supervisor)?;
        require_no_dialog(supervisor)?;
    } else if wait::for_value(START_PATIENCE, || supervisor.monitor.signal()).is_none() {
        let error = Error::new("its agent has not started yet");
        return Err(error.hint("try again when its setup is done"));
    }

    supervisor.monitor.begin_turn();
    supervisor.screen.paste(text)?;
    supervisor.typing.forget_text();
    Ok(())
}

/// Sets the agent to work with a message of crew's, whose arrival is then awaited.
pub fn prompt(supervisor: &SupervisorState, text: &str, interrupts: bool) -> Result<()> {
    require_a_free_window(supervisor)?;
    if interrupts {
        interrupt(supervisor)?;
        require_a_free_window(supervisor)?;
    } else {
        require_no_dialog(supervisor)?;
    }

    supervisor.monitor.begin_turn();
    supervisor.receipt.await_message(Handover::Paste);
    supervisor.screen.paste(text)
}

/// Dismisses the agent's dialog or ends its turn. A screen that has not changed may still show the
/// dialog, which a paste would answer.
fn interrupt(supervisor: &SupervisorState) -> Result<()> {
    let screen = &supervisor.screen;
    let key = supervisor.settings.interrupt_key.as_ref();
    let key = key.ok_or_else(|| Error::new("its CLI has no known key to interrupt it"))?;

    let before = screen.text();
    screen.type_in(key.as_bytes())?;
    if !wait::until(INTERRUPT_PATIENCE, || screen.text() != before) {
        return Err(Error::new("its agent does not react to being interrupted"));
    }
    wait::until(INTERRUPT_PATIENCE, || screen.silence() >= AT_REST);
    Ok(())
}

fn require_a_free_window(supervisor: &SupervisorState) -> Result<()> {
    if supervisor.monitor.signal().is_none() {
        Err(Error::of(Kind::Cancelled, "its agent has not started yet"))
    } else if supervisor.typing.is_under_way() {
        Err(Error::of(
            Kind::Cancelled,
            "a person is typing in its window",
        ))
    } else {
        Ok(())
    }
}

fn require_no_dialog(supervisor: &SupervisorState) -> Result<()> {
    if supervisor.monitor.may_be_at_a_dialog() {
        return Err(Error::of(Kind::Cancelled, "its agent may be at a dialog"));
    }
    Ok(())
}
