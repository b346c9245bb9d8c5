//! Compares what a run's record says with whether its processes are alive.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::model::run::{Run, RunState};
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;

/// Fails, with a hint at what to do, unless the run has a supervised agent.
pub fn require_agent(machine: &Machine, run: &Run) -> Result<()> {
    if is_supervised(machine, run) {
        return Ok(());
    }

    let id = run.ticket.id.lower();
    Err(match run.state {
        RunState::Running => Error::new(format!("{} was started by groundcrew", run.ticket.id))
            .hint(format!(
                "run `crew interrupt {id} && crew resume {id}` to take it over"
            )),
        state => Error::new(format!(
            "{} has no agent: its run is {state}",
            run.ticket.id
        ))
        .hint(format!("run `crew resume {id}`")),
    })
}

/// Whether the run is recorded as running, and a supervisor bears that out.
pub fn is_supervised(machine: &Machine, run: &Run) -> bool {
    run.state == RunState::Running && Link::to(machine, run).is_alive()
}

/// Whether the run is recorded as running with no supervisor: it crashed, or it is groundcrew's.
pub fn is_unsupervised(machine: &Machine, run: &Run) -> bool {
    run.state == RunState::Running && !Link::to(machine, run).is_alive()
}

/// How long a supervisor takes, at worst, to end its processes and publish.
pub const SUPERVISOR_END_LIMIT: Duration = Duration::from_secs(10);

/// Whether the run is a start whose dispatcher died, which the next tick will therefore undo.
pub fn is_abandoned(machine: &Machine, run: &Run) -> bool {
    run.state == RunState::Provisioning
        && !Lock::is_held(&machine.files(run).step_lock())
        && !Link::to(machine, run).is_alive()
}
