//! Starts a run's services inside its sandbox, records their health, and restarts them as
//! configured.

use std::io::{Read, Write};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::spec::{JobRequest, Probe, ServiceSpec};
use super::{JobStarter, Sandbox};
use crate::config::repository::Restart;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::service::{Health, ServiceState};
use crate::output::text;
use crate::rules::prompt;
use crate::runtime::keeper::messages::Role;
use crate::runtime::keeper::task::{self, OutputTail};
use crate::runtime::transcript::Transcript;
use crate::sys::files;
use crate::sys::wait::{self, locked};

const PROBE_PAUSE: Duration = Duration::from_millis(50);
const PROBE_LIMIT: Duration = Duration::from_secs(5);
const FIRST_RESTART: Duration = Duration::from_secs(1);
const LONGEST_RESTART: Duration = Duration::from_secs(60);

fn passes(probe: &Probe, sandbox: &Sandbox, service: &ServiceSpec) -> bool {
    match probe {
        Probe::Port(port) => sandbox.keeper.connect(*port).is_ok(),
        Probe::Http { port, path } => {
            http_status_class(sandbox, *port, path).is_ok_and(|digit| matches!(digit, b'2' | b'3'))
        }
        Probe::Command(argv) => succeeds(sandbox, service, argv),
    }
}

/// Sends a GET to a port in the sandbox, and returns the first digit of the response's status.
fn http_status_class(sandbox: &Sandbox, port: u16, path: &str) -> Result<u8> {
    let mut server = sandbox.keeper.connect(port)?;
    server.set_read_timeout(Some(PROBE_LIMIT))?;
    write!(
        server,
        "GET {path} HTTP/1.1\r\nHost: localhost:{port}\r\nConnection: close\r\n\r\n"
    )?;

    // The tenth byte of "HTTP/1.1 200" is the status's first digit.
    let mut start = [0; 10];
    server.read_exact(&mut start)?;
    Ok(start[9])
}

fn job_request(service: &ServiceSpec, argv: &[String]) -> JobRequest {
    JobRequest {
        variables: service.variables.clone(),
        ..JobRequest::new(argv, Role::Task)
    }
}

fn succeeds(sandbox: &Sandbox, service: &ServiceSpec, argv: &[String]) -> bool {
    sandbox
        .start(job_request(service, argv))
        .and_then(|job| task::run_to_end(job, PROBE_LIMIT, |_| {}))
        .is_ok_and(|done| done.status == Some(0))
}

/// Starts the databases if `databases` is set, and otherwise the other services. Returns once those
/// that are waited for are ready or have failed.
///
/// A failure, now or later, becomes one of the sandbox's notices for the agent.
pub fn start(sandbox: &Arc<Sandbox>, databases: bool) -> Result<()> {
    let (settling, settled) = mpsc::channel::<()>();
    for service in sandbox.services() {
        if service.database.is_some() != databases {
            continue;
        }
        if let Some((check, install)) = &service.database
            && !succeeds(sandbox, service, check)
        {
            let name = &service.name;
            let message = format!("the server of the service {name} is not installed");
            return Err(Error::new(message).hint(install));
        }

        let service = service.clone();
        let sandbox = Arc::clone(sandbox);
        let settling = service.wait.then(|| settling.clone());
        std::thread::spawn(move || keep_running(&sandbox, &service, settling));
    }

    drop(settling);
    // Nothing is ever sent: this ends when every service has dropped its sender.
    let _ = settled.recv();
    Ok(())
}

/// Runs a service, and restarts it after growing pauses. Dropping `settling` tells [`start`] to
/// wait for this service no longer.
fn keep_running(sandbox: &Sandbox, service: &ServiceSpec, mut settling: Option<Sender<()>>) {
    let path = sandbox
        .machine
        .files(&sandbox.run)
        .service_log(&service.name);
    if let Some(folder) = path.parent() {
        let _ = files::private_dir(folder);
    }
    let log = Mutex::new(Transcript::new(path));

    let mut pause = FIRST_RESTART;
    loop {
        let start = Instant::now();
        let status = run_once(sandbox, service, &log, &mut settling);
        settling = None;

        let should_restart = service.restart == Restart::Always
            || (service.restart == Restart::OnFailure && status != Some(0));
        if start.elapsed() > LONGEST_RESTART {
            pause = FIRST_RESTART;
        }
        if !should_restart || wait::until(pause, || sandbox.is_closed()) {
            return;
        }
        pause = (pause * 2).min(LONGEST_RESTART);
    }
}

/// Runs the service to its end, and returns its exit status if it has one.
fn run_once(
    sandbox: &Sandbox,
    service: &ServiceSpec,
    log: &Mutex<Transcript>,
    settling: &mut Option<Sender<()>>,
) -> Option<i32> {
    let job = sandbox
        .start(job_request(service, &service.argv))
        .inspect_err(|error| record(sandbox, service, Health::Failed, &error.to_string(), ""))
        .ok()?;
    record(sandbox, service, Health::Starting, "", "");

    let tail = OutputTail::default();
    let done = std::thread::scope(|scope| {
        let running = scope.spawn(|| {
            task::finish_into(job, Duration::MAX, &tail, |output| locked(log).add(output))
        });
        wait_until_ready(sandbox, service, &tail, settling, || running.is_finished());
        // A service that has ended is waited for until its status is recorded.
        if !running.is_finished() {
            *settling = None;
        }
        wait::joined(running)
    });

    let status = done.ok()?.status?;
    let health = if status == 0 {
        Health::Done
    } else {
        Health::Failed
    };
    let detail = format!("it exited with status {status}");
    record(sandbox, service, health, &detail, &tail.text());
    Some(status)
}

/// Probes the service until it is ready or has ended. Past its time limit it counts as failed and
/// is no longer waited for, but the probing goes on.
fn wait_until_ready(
    sandbox: &Sandbox,
    service: &ServiceSpec,
    tail: &OutputTail,
    settling: &mut Option<Sender<()>>,
    has_ended: impl Fn() -> bool,
) {
    let start = Instant::now();
    let mut is_late = false;
    while !has_ended() {
        let probe = service.ready.as_ref();
        if probe.is_none_or(|probe| passes(probe, sandbox, service)) {
            record(sandbox, service, Health::Ready, "", "");
            return;
        }

        if !is_late && start.elapsed() > service.time_limit {
            let seconds = service.time_limit.as_secs_f32();
            let detail = format!("it was not ready within {seconds} s");
            record(sandbox, service, Health::Failed, &detail, &tail.text());
            is_late = true;
            *settling = None;
        }

        let pause = if is_late {
            PROBE_LIMIT
        } else {
            PROBE_PAUSE.max(start.elapsed() / 10)
        };
        std::thread::sleep(pause);
    }
}

/// Records a service's health. A failure stands until the service is ready again, and the agent
/// hears of each kind once.
fn record(sandbox: &Sandbox, service: &ServiceSpec, health: Health, detail: &str, output: &str) {
    let name = &service.name;
    let state = ServiceState {
        health,
        detail: detail.into(),
        last_output: text::last_lines(output, 10),
    };
    if sandbox.is_closed() {
        return;
    }

    if health == Health::Failed {
        let output = prompt::escape_closing_tag(&state.last_output, "output");
        sandbox.add_notice(
            format!("{name} {detail}"),
            format!(
                "The service {name} has failed: {detail}. \
                 Its last output:\n<output>\n{output}\n</output>"
            ),
        );
    }

    let _ = sandbox.machine.store.change(&sandbox.run.id, |run| {
        let is_same = |known: &ServiceState| {
            known.health == health || (known.health == Health::Failed && health == Health::Starting)
        };
        let event = Event::new(EventKind::Service, format!("{name}: {health} {detail}"));
        let before = run.environment.services.insert(name.clone(), state);
        before.is_none_or(|known| !is_same(&known)).then_some(event)
    });
}
