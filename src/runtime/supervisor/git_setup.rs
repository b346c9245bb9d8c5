//! Completes the worktree from inside the sandbox, with its submodules and its filtered files. Like
//! the setup hook this is advisory: the agent is told what is missing, and starts.

use std::ops::ControlFlow::{self, Continue};
use std::sync::Arc;

use super::event_loop::EventLoop;
use crate::adapters::git::FilterSwitches;
use crate::model::event::{Event, EventKind};
use crate::model::run::Ending;
use crate::output::text;
use crate::runtime::sandbox::Sandbox;
use crate::runtime::sandbox::filters::{self, LockedFilter};
use crate::runtime::sandbox::submodules::SubmoduleCommand;

/// The hook may need the files, so each filter is tried before it.
pub fn before_hook(
    event_loop: &EventLoop<'_>,
    sandbox: &Arc<Sandbox>,
    submodules: Vec<SubmoduleCommand>,
) -> ControlFlow<Ending> {
    if submodules.is_empty() && !has_filters_to_try(sandbox) {
        return Continue(());
    }

    in_background(event_loop, sandbox, move |sandbox| {
        if let Err(error) = filters::switch_on(&sandbox.machine, &sandbox.run, sandbox) {
            report(sandbox, &error.to_line(), "");
        }
        for error in submodules
            .iter()
            .filter_map(|command| command.run(sandbox).err())
        {
            report(sandbox, &error.to_line(), "");
        }
    })
}

/// A filter may need what the hook has installed, so those that are still off are tried again.
pub fn after_hook(event_loop: &EventLoop<'_>, sandbox: &Arc<Sandbox>) -> ControlFlow<Ending> {
    if !has_filters_to_try(sandbox) {
        return Continue(());
    }

    in_background(event_loop, sandbox, |sandbox| {
        match filters::switch_on(&sandbox.machine, &sandbox.run, sandbox) {
            Ok(locked) => locked
                .iter()
                .for_each(|filter| report_locked(sandbox, filter)),
            Err(error) => report(sandbox, &error.to_line(), ""),
        }
    })
}

fn has_filters_to_try(sandbox: &Sandbox) -> bool {
    !FilterSwitches::of(&sandbox.machine.files(&sandbox.run))
        .switched_off()
        .is_empty()
}

fn in_background(
    event_loop: &EventLoop<'_>,
    sandbox: &Arc<Sandbox>,
    work: impl FnOnce(&Sandbox) + Send + 'static,
) -> ControlFlow<Ending> {
    let sandbox = Arc::clone(sandbox);
    let run = move || {
        work(&sandbox);
        Ok(())
    };
    event_loop.run_in_background(run).map_continue(drop)
}

fn report_locked(sandbox: &Sandbox, LockedFilter { name, paths, why }: &LockedFilter) {
    if paths.is_empty() {
        return;
    }
    let named = text::list(paths.iter().take(10).map(|path| path.display()));
    let others = if paths.len() > 10 { " and others" } else { "" };
    report(
        sandbox,
        &format!(
            "the git filter {name} does not work in the sandbox ({why}), so {named}{others} stay as they are stored"
        ),
        "They may be encrypted. Do not change or add a file that has this filter: the finish would refuse it.",
    );
}

/// Tells the agent, the log and the run's history.
fn report(sandbox: &Sandbox, problem: &str, advice: &str) {
    let problem = text::line(problem);
    if sandbox.is_closed() {
        return;
    }
    tracing::warn!(ticket = %sandbox.run.ticket.id, "{problem}");
    let _ = sandbox
        .machine
        .store
        .note(&sandbox.run, &Event::new(EventKind::SetupFailed, &problem));
    sandbox.add_notice(
        problem.clone(),
        format!("Note that {problem}. {advice}").trim_end().into(),
    );
}
