//! Runs a repository's setup hook in the run's window, before the agent starts.

use std::ops::ControlFlow::{self, Continue};

use super::event_loop::EventLoop;
use super::state::SupervisorState;
use crate::model::event::{Event, EventKind};
use crate::model::run::Ending;
use crate::output::text;
use crate::rules::setup_failure;
use crate::runtime::keeper::messages::Role;
use crate::runtime::link::launch::HookSpec;
use crate::runtime::sandbox::Sandbox;
use crate::runtime::sandbox::spec::JobRequest;
use crate::sys::failpoint;
use crate::sys::process::terminal;
use crate::sys::variables::Variables;

const ANNOUNCEMENT: &str = "running the setup hook";

/// Runs the hook, which is advisory: however it fails, the agent starts. Returns `Break` only when
/// the whole run must end.
pub fn run(
    supervisor: &SupervisorState,
    event_loop: &EventLoop<'_>,
    sandbox: &Sandbox,
    hook: HookSpec,
) -> ControlFlow<Ending> {
    supervisor.screen.say(ANNOUNCEMENT);
    let likely_cause = hook.likely_cause.clone();
    match run_job(event_loop, sandbox, hook)? {
        Some(failure) => {
            let likely_cause = likely_cause
                .map(|it| format!(" ({it})"))
                .unwrap_or_default();
            report_failure(supervisor, sandbox, &format!("{failure}{likely_cause}"));
        }
        None => {
            let _ = supervisor
                .machine
                .store
                .change_quietly(&supervisor.run.id, |run| {
                    run.oversight.setup_failure = None;
                    run.oversight.set_up_for = run.current_base().map(|base| base.commit.clone());
                });
        }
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

/// Returns what the hook printed. The transcript has what has scrolled off the screen, unless it
/// has just been begun anew.
fn output(supervisor: &SupervisorState) -> String {
    let on_screen = supervisor.screen.last_output();
    let transcript = std::fs::read(supervisor.machine.files(&supervisor.run).transcript());
    let transcript = text::plain(&String::from_utf8_lossy(&transcript.unwrap_or_default()));
    transcript
        .rsplit_once(ANNOUNCEMENT)
        .map_or(on_screen, |(_, output)| output.to_owned())
}

fn report_failure(supervisor: &SupervisorState, sandbox: &Sandbox, failure: &str) {
    let SupervisorState {
        machine,
        run,
        screen,
        ..
    } = supervisor;
    let output = output(supervisor);
    sandbox.add_notice("setup hook".into(), setup_failure::notice(failure, &output));
    let detail = match setup_failure::cause(&output) {
        Some(line) => format!("the setup hook {failure}: {line}"),
        None => format!("the setup hook {failure}"),
    };

    screen.say(&format!(
        "the setup hook {failure}; starting the agent all the same"
    ));
    tracing::warn!(ticket = %run.ticket.id, "{detail}");
    let _ = machine.store.change(&run.id, |run| {
        run.oversight.setup_failure = Some(detail.clone());
        Some(Event::new(EventKind::SetupFailed, detail))
    });
}
