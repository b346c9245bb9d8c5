//! Starts a sandbox's keeper, on this machine or on another.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use crate::adapters::runner::{self, SandboxEntry};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::runtime::keeper::messages::LinkNews;
use crate::runtime::keeper::remote;
use crate::runtime::keeper::transport::Keeper;
use crate::runtime::machine::Machine;
use crate::sys::failpoint;
use crate::sys::process::Command;

/// `is_wanted` is asked again and again while a sandbox on another machine starts, with the time
/// for which it has had no place.
pub fn start_keeper(
    machine: &Arc<Machine>,
    run: &Run,
    entry: &SandboxEntry,
    is_wanted: impl FnMut(Duration) -> bool,
) -> Result<Keeper> {
    let files = machine.files(run);
    let socket = files.keeper_socket();

    // bwrap's own processes are visible from inside, and so is their environment.
    let variables = entry
        .variables
        .clone()
        .with([(RUN_VARIABLE, run.id.as_str())])
        .with(failpoint::quirks());
    let command = |last_words: &[OsString]| {
        Command::from_argv(&[&entry.argv, last_words].concat()).only_env(variables.iter())
    };
    if !entry.is_remote {
        let keep = [files.crew().into(), "keep".into(), socket.clone().into()];
        return Keeper::start(command(&keep), &socket);
    }

    let recorded = (Arc::clone(machine), run.clone());
    let on_news = move |news: &LinkNews| record(&recorded.0, &recorded.1, news);
    remote::start(command(&[files.path().into()]), &socket, on_news, is_wanted)
        .inspect_err(|_| _ = runner::end_leftovers(&machine.state, run))
}

/// A reviewer's run and a trial's are not stored, so of those only the log is told.
fn record(machine: &Machine, run: &Run, news: &LinkNews) {
    match news {
        LinkNews::Placement(placement) => {
            tracing::info!(ticket = %run.ticket.id, "{placement}");
            let _ = machine.store.change(&run.id, |run| {
                run.oversight.placement = Some(placement.clone());
                Some(Event::new(EventKind::Step, placement.to_string()))
            });
        }
        LinkNews::Warning(warning) => {
            tracing::warn!(ticket = %run.ticket.id, "{warning}");
            let _ = machine
                .store
                .note(run, &Event::new(EventKind::Step, warning));
        }
        LinkNews::Failure(_) => {}
    }
}
