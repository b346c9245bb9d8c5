//! Watches the agent's refs, and publishes its commits to the clone as it makes them.
//!
//! A `crew publish` process does the work, since the memory that it takes grows with the clone and
//! with what the agent committed, and the supervisor's must not.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::state::SupervisorState;
use crate::adapters::git::{FilterSwitches, PrivateGit};
use crate::error::Result;
use crate::model::name::RunId;
use crate::output::log;
use crate::runtime::machine::Machine;
use crate::runtime::publish;
use crate::runtime::sandbox::filters;
use crate::sys::paths::{self, StateDir};
use crate::sys::process::Command;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A failure is most often a lock that a person's git holds for a moment.
const RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// The limit for a whole `crew publish`. Each of its git commands has a shorter one.
const TIME_LIMIT: Duration = Duration::from_secs(2 * 60 * 60);

/// Runs `crew publish`, unless there is nothing new. `is_live` says that the sandbox is up.
pub(super) fn publish(supervisor: &SupervisorState, is_live: bool) -> Result<()> {
    let SupervisorState {
        machine,
        run,
        log_file,
        ..
    } = supervisor;
    if publish::is_current(machine, run) {
        return Ok(());
    }

    Command::new(paths::this_program()?)
        .named("crew publish")
        .arg("publish")
        .arg(machine.state.path())
        .arg(run.id.as_str())
        .arg(log_file)
        .args(is_live.then_some("--live"))
        .in_dir("/".as_ref())
        .slow(TIME_LIMIT)
        .run()?;
    Ok(())
}

/// Keeps a filtered file that the agent has committed from showing as uncommitted. A finish and a
/// cleanup ask for themselves, so a failure does no harm.
fn follow_filtered_files(supervisor: &SupervisorState) {
    let SupervisorState { machine, run, .. } = supervisor;
    if let Some(sandbox) = supervisor.sandbox.get()
        && FilterSwitches::of(&machine.files(run)).exist()
    {
        let _ = filters::resolve_doubts(machine, run, || Ok(&**sandbox));
    }
}

/// Does the work of the `crew publish` process.
pub fn publish_here(state: StateDir, id: &RunId, is_live: bool) -> Result<()> {
    let machine = Machine::open(state)?;
    publish::publish(&machine, &machine.store.run(id)?, is_live)
}

/// Publishes whenever the agent's refs change, until the sender of `until` is dropped.
pub(super) fn watch(supervisor: &SupervisorState, until: &Receiver<()>) {
    let SupervisorState { machine, run, .. } = supervisor;
    let private = PrivateGit::of(run, &machine.files(run));
    if !private.exists() {
        return;
    }

    let mut seen = None;
    let mut retry_at = None::<Instant>;
    let mut pause = RETRY;
    while until.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let stamp = Some(private.stamp());
        if stamp == seen && retry_at.is_none_or(|at| at > Instant::now()) {
            continue;
        }

        seen = stamp;
        retry_at = None;
        match publish(supervisor, true) {
            Ok(()) => {
                pause = RETRY;
                follow_filtered_files(supervisor);
            }
            Err(error) => {
                log::warn_once(
                    "publish",
                    &format!("{}: {}", run.ticket.id, error.to_line()),
                );
                retry_at = Some(Instant::now() + pause);
                pause = (pause * 2).min(LONGEST_RETRY);
            }
        }
    }
}
