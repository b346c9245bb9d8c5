//! Keeps a run's services going inside its sandbox.

use std::io::{Read, Write};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::Sandbox;
use super::spec::{JobRequest, Probe, ServiceSpec};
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
    let get = |port, path| -> Result<[u8; 10]> {
        let mut server = sandbox.keeper.connect(port)?;
        let mut start = [0; 10];
        server.set_read_timeout(Some(PROBE_LIMIT))?;
        write!(
            server,
            "GET {path} HTTP/1.1\r\nHost: localhost:{port}\r\nConnection: close\r\n\r\n"
        )?;
        Ok(server.read_exact(&mut start).map(|()| start)?)
    };
    match probe {
        Probe::Port(port) => sandbox.keeper.connect(*port).is_ok(),
        // The tenth byte of "HTTP/1.1 200" is the status's first digit.
        Probe::Http { port, path } => {
            get(*port, path).is_ok_and(|start| matches!(start[9], b'2' | b'3'))
        }
        Probe::Command(argv) => succeeds(sandbox, service, argv),
    }
}

fn work(service: &ServiceSpec, argv: &[String]) -> JobRequest {
    JobRequest {
        variables: service.variables.clone(),
        ..JobRequest::new(argv, Role::Task)
    }
}

fn succeeds(sandbox: &Sandbox, service: &ServiceSpec, argv: &[String]) -> bool {
    sandbox
        .start(work(service, argv))
        .and_then(|job| task::finish(job, PROBE_LIMIT, |_| {}))
        .is_ok_and(|done| done.status == Some(0))
}

/// Starts the databases, or else the commands, and returns once those that are waited for are ready or have failed.
/// What the agent should know of a failure, now or later, goes to the cell's news.
pub fn start(sandbox: &Arc<Sandbox>, databases: bool) -> Result<()> {
    let (settling, settled) = mpsc::channel::<()>();
    for service in sandbox
        .services()
        .iter()
        .filter(|service| service.database.is_some() == databases)
        .cloned()
    {
        if let Some((_, install)) = service
            .database
            .as_ref()
            .filter(|(check, _)| !succeeds(sandbox, &service, check))
        {
            return Err(Error::new(format!(
                "the server of the service {} is not installed",
                service.name
            ))
            .hint(install));
        }
        let sandbox = Arc::clone(sandbox);
        let settling = service.wait.then(|| settling.clone());
        std::thread::spawn(move || keep_going(&sandbox, &service, settling));
    }
    drop(settling);
    // Nothing is ever sent: this ends when every service has dropped its sender.
    let _ = settled.recv();
    Ok(())
}

fn keep_going(sandbox: &Sandbox, service: &ServiceSpec, mut settling: Option<Sender<()>>) {
    let path = sandbox
        .machine
        .files(&sandbox.run)
        .service_log(&service.name);
    let _ = path.parent().map(files::private_dir);
    let log = Mutex::new(Transcript::new(path));
    let mut pause = FIRST_RESTART;
    loop {
        let start = Instant::now();
        let status = run_once(sandbox, service, &log, &mut settling);
        settling = None;
        let is_again = service.restart == Restart::Always
            || (service.restart == Restart::OnFailure && status != Some(0));
        pause = if start.elapsed() > LONGEST_RESTART {
            FIRST_RESTART
        } else {
            pause
        };
        if !is_again || wait::until(pause, || sandbox.is_closed()) {
            return;
        }
        pause = (pause * 2).min(LONGEST_RESTART);
    }
}

fn run_once(
    sandbox: &Sandbox,
    service: &ServiceSpec,
    log: &Mutex<Transcript>,
    settling: &mut Option<Sender<()>>,
) -> Option<i32> {
    let job = sandbox
        .start(work(service, &service.argv))
        .inspect_err(|error| record(sandbox, service, Health::Failed, &error.to_string(), ""))
        .ok()?;
    record(sandbox, service, Health::Starting, "", "");
    let tail = OutputTail::default();
    let done = std::thread::scope(|scope| {
        let running = scope.spawn(|| {
            task::finish_into(job, Duration::MAX, &tail, |output| locked(log).add(output))
        });
        let start = Instant::now();
        let mut is_late = false;
        while !running.is_finished() {
            if service
                .ready
                .as_ref()
                .is_none_or(|probe| passes(probe, sandbox, service))
            {
                record(sandbox, service, Health::Ready, "", "");
                break;
            }
            if !is_late && start.elapsed() > service.time_limit {
                record(
                    sandbox,
                    service,
                    Health::Failed,
                    &format!(
                        "it was not ready within {} s",
                        service.time_limit.as_secs_f32()
                    ),
                    &tail.text(),
                );
                is_late = true;
                *settling = None;
            }
            std::thread::sleep(if is_late {
                PROBE_LIMIT
            } else {
                PROBE_PAUSE.max(start.elapsed() / 10)
            });
        }
        settling.take_if(|_| !running.is_finished());
        wait::joined(running)
    });
    let status = done.ok()?.status?;
    record(
        sandbox,
        service,
        if status == 0 {
            Health::Done
        } else {
            Health::Failed
        },
        &format!("it exited with status {status}"),
        &tail.text(),
    );
    Some(status)
}

/// A failure stands until the service is ready again, and the agent hears of each kind once.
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
        let output = prompt::quoted(&state.last_output, "output");
        sandbox.add_notice(
            format!("{name} {detail}"),
            format!("The service {name} has failed: {detail}. Its last output:\n<output>\n{output}\n</output>"),
        );
    }
    let _ = sandbox.machine.store.change(&sandbox.run.id, |run| {
        let is_same = |known: &ServiceState| {
            known.health == health || (known.health == Health::Failed && health == Health::Starting)
        };
        let event = Event::new(EventKind::Service, format!("{name}: {health} {detail}"));
        run.environment
            .services
            .insert(name.clone(), state)
            .is_none_or(|known| !is_same(&known))
            .then_some(event)
    });
}
