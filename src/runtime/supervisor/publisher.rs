//! Has the agent's commits published as it makes them.
//!
//! A `crew publish` process does the work, since the memory that it takes grows with the clone and with what the agent
//! committed, and the supervisor's must not.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::state::SupervisorState;
use crate::adapters::git::PrivateGit;
use crate::error::Result;
use crate::model::name::RunId;
use crate::output::log;
use crate::runtime::machine::Machine;
use crate::runtime::publish;
use crate::sys::paths::{self, StateDir};
use crate::sys::process::Command;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A failure is most often a lock that a person's git holds for a moment.
const RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// Each of its git commands has a shorter limit of its own.
const TIME_LIMIT: Duration = Duration::from_secs(2 * 60 * 60);

/// `is_live` says that the sandbox is up.
pub(super) fn publish(
    SupervisorState {
        machine,
        run,
        log_file,
        ..
    }: &SupervisorState,
    is_live: bool,
) -> Result<()> {
    if publish::is_current(machine, run) {
        return Ok(());
    }
    let command = Command::new(paths::this_program()?)
        .named("crew publish")
        .arg("publish");
    let command = command.args([machine.state.path(), run.id.as_str().as_ref(), log_file]);
    command
        .args(is_live.then_some("--live"))
        .in_dir("/".as_ref())
        .slow(TIME_LIMIT)
        .run()
        .map(drop)
}

/// The work of the `crew publish` process.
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
    let mut retry = None::<Instant>;
    let mut pause = RETRY;
    while until.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let stamp = Some(private.stamp());
        if stamp == seen && retry.is_none_or(|at| at > Instant::now()) {
            continue;
        }
        seen = stamp;
        retry = None;
        match publish(supervisor, true) {
            Ok(()) => pause = RETRY,
            Err(error) => {
                log::warn_once(
                    "publish",
                    &format!("{}: {}", run.ticket.id, error.with_hints()),
                );
                retry = Some(Instant::now() + pause);
                pause = (pause * 2).min(LONGEST_RETRY);
            }
        }
    }
}
