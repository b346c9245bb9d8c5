//! Provides the step lock, which lets one process at a time start, stop, resume or remove a run.

use std::time::Duration;

use super::repair;
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::sys::lock::Lock;

/// How long to wait for the lock: longer than any step that is going well.
const PATIENCE: Duration = Duration::from_secs(40);

/// A run that this process alone may change, until it is dropped.
pub struct LockedRun {
    pub run: Run,
    _step: Lock,
}

impl LockedRun {
    /// Wraps a new run, whose `step` lock was taken before it was recorded.
    pub(super) fn new(run: Run, step: Lock) -> Self {
        Self { run, _step: step }
    }

    /// Waits for the run's lock, then repairs what a dead owner left. Returns `None` if the run is
    /// gone.
    pub fn take(crew: &Crew, run: &Run) -> Result<Option<Self>> {
        let Some(step) = Lock::take_within(&crew.machine.files(run).step_lock(), PATIENCE)? else {
            let message = format!("another crew process is still working on {}", run.ticket.id);
            return Err(Error::new(message).hint("try again when it is done"));
        };
        Ok(repair::repair(crew, &run.id)?.map(|run| Self { run, _step: step }))
    }

    /// Like [`Self::take`], but `None` at once if another process has the run.
    pub fn try_take(crew: &Crew, run: &Run) -> Result<Option<Self>> {
        Self::take_within(crew, run, Duration::ZERO)
    }

    /// Like [`Self::take`], but `None` if another process still has the run after `patience`.
    pub fn take_within(crew: &Crew, run: &Run, patience: Duration) -> Result<Option<Self>> {
        let Some(step) = Lock::take_within(&crew.machine.files(run).step_lock(), patience)? else {
            return Ok(None);
        };
        Ok(repair::repair(crew, &run.id)?.map(|run| Self { run, _step: step }))
    }
}
