//! Assigns ports to runs. A port is one run's from its first launch until its cleanup.

use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};
use std::ops::Range;

use super::Store;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::model::service::Port;
use crate::output::text;

/// Below what Linux and macOS hand out for outgoing connections, and above what people pick by
/// hand.
const RANGE: Range<u16> = 20000..32000;

impl Store {
    /// Gives the run a port for each of the `wanted` names that has none yet, and returns the run
    /// with its ports. Each name comes with its canonical port, if it has one.
    pub fn assign_ports<'a>(
        &self,
        id: &RunId,
        wanted: impl IntoIterator<Item = (&'a String, &'a Option<u16>)>,
    ) -> Result<Run> {
        let mut is_exhausted = false;
        let run = self.change_among(id, |run, others| {
            let count_before = run.environment.ports.len();
            for (name, &canonical) in wanted {
                if run.environment.ports.iter().any(|port| port.name == *name) {
                    continue;
                }
                let Some(number) = unused_port(run, others) else {
                    is_exhausted = true;
                    return None;
                };
                run.environment.ports.push(Port {
                    name: name.clone(),
                    number,
                    canonical,
                });
            }

            let ports = &run.environment.ports;
            (ports.len() > count_before).then(|| ports_event(ports))
        })?;

        if is_exhausted {
            let message = format!("no port from {} to {} is free", RANGE.start, RANGE.end);
            return Err(Error::new(message));
        }
        Ok(run)
    }
}

fn ports_event(ports: &[Port]) -> Event {
    let named = ports
        .iter()
        .map(|port| format!("{} {}", port.name, port.number));
    Event::new(EventKind::Step, format!("ports: {}", text::list(named)))
}

/// Finds a port that neither `run` nor any of the `others` holds, and that nothing listens on.
fn unused_port(run: &Run, others: &[Run]) -> Option<u16> {
    let is_held = |number: u16| {
        others
            .iter()
            .chain([run])
            .flat_map(|run| &run.environment.ports)
            .any(|port| port.number == number)
    };
    candidates().find(|&number| !is_held(number) && is_free(number))
}

/// Every port of the range from a random start, so that another user's crew, which has another
/// store, rarely wants the same one.
fn candidates() -> impl Iterator<Item = u16> {
    let random = uuid::Uuid::new_v4().as_fields().0 as usize;
    RANGE.cycle().skip(random % RANGE.len()).take(RANGE.len())
}

fn is_free(number: u16) -> bool {
    let is_taken = |bound: std::io::Result<TcpListener>| {
        bound.is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
    };
    !is_taken(TcpListener::bind((Ipv4Addr::UNSPECIFIED, number)))
        && !is_taken(TcpListener::bind((Ipv6Addr::LOCALHOST, number)))
}
