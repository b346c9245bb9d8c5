//! Starts the short-lived processes that act for a supervisor on the host.
//!
//! Such a process has the dispatching shell's credentials and the config as it is now. Being
//! separate, it keeps the supervisor small, and a crash in it does not reach the agent.

use std::fmt::Display;
use std::process::{ExitStatus, Stdio};

use super::state::SupervisorState;
use crate::error::Result;
use crate::runtime::link::messages::CallPurpose;
use crate::sys::paths;
use crate::sys::process::Command;

/// Runs `crew attend` to serve `caller`, and waits for it to end.
pub fn attend(supervisor: &SupervisorState, purpose: CallPurpose, caller: Stdio) -> Result<()> {
    let purpose = serde_json::to_value(purpose)?;
    run(
        supervisor,
        &["attend", purpose.as_str().unwrap_or_default()],
        caller,
    )
    .map(drop)
}

/// Notifies the user if the run now needs them. If that cannot be worked out, as with a broken
/// config, they are told of `event` itself.
pub fn notify(supervisor: &SupervisorState, event: impl Display, detail: &str) {
    let notifier = &supervisor.settings.notifier;
    if notifier.has_command()
        && !run(supervisor, &["notify"], Stdio::null()).is_ok_and(|status| status.code() != Some(1))
    {
        let next_step = format!("crew doctor --ticket {}", supervisor.run.ticket.id.lower());
        notifier.send(&supervisor.run, event, detail, &next_step);
    }
}

fn run(supervisor: &SupervisorState, arguments: &[&str], input: Stdio) -> Result<ExitStatus> {
    let mut helper = Command::new(paths::this_program()?)
        .args(arguments)
        .arg(supervisor.run.id.as_str())
        .only_env(supervisor.settings.shell.iter())
        .in_dir("/".as_ref())
        .spawn(input, Stdio::null(), Stdio::null())?;
    Ok(helper.wait()?)
}
