//! Runs a repository's setup hook in the run's window, before the agent starts.

use std::ops::ControlFlow::{self, Continue};

use super::event_loop::EventLoop;
use super::state::SupervisorState;
use crate::model::event::{Event, EventKind};
use crate::model::run::Ending;
use crate::runtime::keeper::messages::Role;
use crate::runtime::link::launch::HookSpec;
use crate::runtime::sandbox::Sandbox;
use crate::runtime::sandbox::spec::JobRequest;
use crate::sys::failpoint;
use crate::sys::process::terminal;
use crate::sys::variables::Variables;

/// Runs the hook, which is advisory: however it fails, the agent starts. Returns `Break` only when
/// the whole run must end.
pub fn run(
    supervisor: &SupervisorState,
    event_loop: &EventLoop<'_>,
    sandbox: &Sandbox,
    hook: HookSpec,
) -> ControlFlow<Ending> {
    supervisor.screen.say("running the setup hook");
    if let Some(failure) = run_job(event_loop, sandbox, hook)? {
        report_failure(supervisor, &failure);
    }
    Continue(())
}

/// Returns how the hook failed, if it did, in words that follow "the setup hook".
fn run_job(
    event_loop: &EventLoop<'_>,
    sandbox: &Sandbox,
    hook: HookSpec,
) -> ControlFlow<Ending, Option<String>> {
    let secrets = hook
        .secrets
        .iter()
        .map(|(name, secret)| (name, secret.expose()));
    let request = JobRequest {
        variables: Variables::default().with(secrets),
        ..JobRequest::new(hook.argv, Role::Hook(terminal::size()))
    };
    let running = match event_loop.start_in_window(sandbox, request) {
        Ok(running) => running,
        Err(error) => return Continue(Some(format!("could not start: {error}"))),
    };
    failpoint::reach("supervisor-hook-started");

    let status = event_loop.wait_for_job(Some(hook.time_limit))?;
    if status.is_none() {
        running.job.end();
        event_loop.wait_for_job(None)?;
    }
    running.drain();

    Continue(match status {
        Some(0) => None,
        Some(status) => Some(format!("exited with status {status}")),
        None => Some(format!(
            "was ended after {} s",
            hook.time_limit.as_secs_f32()
        )),
    })
}

fn report_failure(supervisor: &SupervisorState, failure: &str) {
    let SupervisorState {
        machine,
        run,
        screen,
        ..
    } = supervisor;
    let detail = match screen.last_output().lines().last() {
        Some(line) => format!("the setup hook {failure}: {line}"),
        None => format!("the setup hook {failure}"),
    };

    screen.say(&format!(
        "the setup hook {failure}; starting the agent all the same"
    ));
    tracing::warn!(ticket = %run.ticket.id, "{detail}");
    let event = Event::new(EventKind::SetupFailed, detail);
    let _ = machine.store.note(run, &event);
}
