//! The ports that runs hold. A port is one run's from its first launch until its cleanup.

use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};
use std::ops::Range;

use super::Store;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::model::service::Port;
use crate::output::text;

/// Below what Linux and macOS hand out for outgoing connections, and above what people pick by hand.
const RANGE: Range<u16> = 20000..32000;

impl Store {
    /// Gives the run a port for each of the `wanted` names, with its canonical one, unless it has one already.
    pub fn assign_ports<'a>(
        &self,
        id: &RunId,
        wanted: impl IntoIterator<Item = (&'a String, &'a Option<u16>)>,
    ) -> Result<Run> {
        let mut is_exhausted = false;
        let run = self.change_among(id, |run, others| {
            let before = run.environment.ports.len();
            for (name, &canonical) in wanted {
                if run.environment.ports.iter().all(|port| port.name != *name) {
                    let is_held = |number: u16| {
                        others
                            .iter()
                            .chain([&*run])
                            .flat_map(|run| &run.environment.ports)
                            .any(|port| port.number == number)
                    };
                    let number = candidates().find(|&number| !is_held(number) && is_free(number));
                    is_exhausted |= number.is_none();
                    run.environment.ports.push(Port {
                        name: name.clone(),
                        number: number?,
                        canonical,
                    });
                }
            }
            let named = run
                .environment
                .ports
                .iter()
                .map(|port| format!("{} {}", port.name, port.number));
            (run.environment.ports.len() > before)
                .then(|| Event::new(EventKind::Step, format!("ports: {}", text::list(named))))
        })?;
        if is_exhausted {
            Err(Error::new(format!(
                "no port from {} to {} is free",
                RANGE.start, RANGE.end
            )))
        } else {
            Ok(run)
        }
    }
}

/// From a random start, so that another user's crew, which has another store, rarely wants the same one.
fn candidates() -> impl Iterator<Item = u16> {
    RANGE
        .cycle()
        .skip(uuid::Uuid::new_v4().as_fields().0 as usize % RANGE.len())
        .take(RANGE.len())
}

fn is_free(number: u16) -> bool {
    let is_taken = |bound: std::io::Result<TcpListener>| {
        bound.is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
    };
    !is_taken(TcpListener::bind((Ipv4Addr::UNSPECIFIED, number)))
        && !is_taken(TcpListener::bind((Ipv6Addr::LOCALHOST, number)))
}
