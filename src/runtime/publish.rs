//! Publishes a sandboxed agent's commits, which brings them from its private git directory to the
//! clone. The supervisor does so all the time, and any operation may before it reads the branch.

use std::time::Duration;

use crate::adapters::git::{PrivateGit, Published};
use crate::adapters::runner;
use crate::error::{Context, Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::runtime::git_sandbox::git_view;
use crate::runtime::machine::Machine;
use crate::sys::files;
use crate::sys::lock::Lock;

/// Whether the run has no private git directory, or its refs look as they did when they were last
/// published.
pub fn is_current(machine: &Machine, run: &Run) -> bool {
    let files = machine.files(run);
    let private = PrivateGit::of(run, &files);
    !private.exists()
        || std::fs::read_to_string(files.publish_stamp())
            .is_ok_and(|stamp| stamp == private.stamp().to_string())
}

pub fn publish_if_changed(machine: &Machine, run: &Run) -> Result<()> {
    if is_current(machine, run) {
        Ok(())
    } else {
        publish(machine, run, false)
    }
}

/// Publishes the run's commits, one process at a time. `is_live` is for a caller who knows that the
/// sandbox is up.
pub fn publish(machine: &Machine, run: &Run, is_live: bool) -> Result<()> {
    let files = machine.files(run);
    let private = PrivateGit::of(run, &files);
    if !private.exists() {
        return Ok(());
    }

    let _turn =
        Lock::take_within(&files.publish_lock(), Duration::from_secs(120))?.ok_or_else(|| {
            Error::new("another crew process is still publishing the agent's commits")
        })?;

    let stamp = private.stamp();
    let base = run.place.base.as_ref().map(|base| base.commit.as_str());
    let published = runner::git_prefix(run, &git_view(run, &files)?, is_live)
        .and_then(|prefix| private.publish(&prefix, base));

    let event = match published.context(|| "cannot publish the agent's commits".into())? {
        Published::Nothing => None,
        Published::Moved(tip) => Some(Event::new(EventKind::Published, tip.as_str())),
        Published::Diverged(name) => Some(Event::new(EventKind::Diverged, name)),
    };
    if let Some(event) = event {
        machine.store.note(run, &event)?;
    }
    files::write(&files.publish_stamp(), stamp.to_string())
}
