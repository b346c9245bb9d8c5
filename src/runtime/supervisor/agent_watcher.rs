//! Does the supervisor's periodic work for its agent: it keeps the logins current, passes on
//! notices, and notifies the user when the agent needs a person.

use std::path::Path;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use super::requests;
use super::state::SupervisorState;
use crate::adapters::agent::Login;
use crate::error::Result;
use crate::output::log;
use crate::runtime::link::messages::Sender;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Follows the agent's activity and its login, until the sender of `until` is dropped.
pub fn watch(supervisor: &SupervisorState, until: &Receiver<()>) {
    let SupervisorState {
        machine,
        run,
        settings,
        screen,
        monitor,
        ..
    } = supervisor;

    while until.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        if monitor.signal().is_some() {
            update_logins(supervisor, Login::reconcile);
        }
        if let Some(sandbox) = supervisor.sandbox.get() {
            sandbox.deliver_notices(|notices| requests::paste(supervisor, notices, Sender::Crew));
        }
        if let Some(activity) = monitor.update(machine, run, screen, settings.stall_after) {
            let notifier = settings.notifier.clone();
            let run = run.clone();
            std::thread::spawn(move || notifier.send(&run, activity.kind, &activity.detail));
        }
    }
}

/// Applies `update` to each login, with the run's home folder. A failure is only a warning.
pub fn update_logins(supervisor: &SupervisorState, update: fn(&Login, &Path) -> Result<()>) {
    let home = supervisor.machine.files(&supervisor.run).home();
    for login in &supervisor.settings.logins {
        if let Err(error) = update(login, &home) {
            log::warn_once("login", &format!("{}: {error}", supervisor.run.ticket.id));
        }
    }
}
