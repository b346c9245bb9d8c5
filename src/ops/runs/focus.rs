//! Points the canonical ports, such as 3000, at one run.

use super::liveness;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::service::Port;
use crate::ops::crew::Crew;
use crate::sys::lock::Lock;

/// Takes the ports from whichever run has them. The choice lasts across a resume.
pub fn focus(crew: &Crew, run: &Run) -> Result<Vec<Port>> {
    let ports: Vec<Port> = run
        .environment
        .ports
        .iter()
        .filter(|port| port.canonical.is_some())
        .cloned()
        .collect();
    if ports.is_empty() {
        return Err(
            Error::new(format!("{} has no canonical port", run.ticket.id))
                .hint("give one in .groundcrew/config.toml, as in `web = { canonical = 3000 }`"),
        );
    }
    liveness::require_agent(&crew.machine, run)?;
    let _turn = Lock::take_in_turn(&crew.machine.state.lock("focus"))?;
    let shares_a_port = |other: &Run| {
        other
            .environment
            .ports
            .iter()
            .any(|theirs| ports.iter().any(|ours| ours.canonical == theirs.canonical))
    };
    for other in
        crew.store().open_runs()?.iter().filter(|other| {
            other.environment.is_focused && other.id != run.id && shares_a_port(other)
        })
    {
        set(crew, other, false)?;
    }
    set(crew, run, true).map(|()| ports)
}

fn set(crew: &Crew, run: &Run, is_focused: bool) -> Result<()> {
    if liveness::is_supervised(&crew.machine, run) {
        crew.link(run).focus(is_focused)?;
    }
    let event = Event::new(
        EventKind::Step,
        if is_focused {
            "focused"
        } else {
            "no longer focused"
        },
    );
    crew.store()
        .change(&run.id, |run| {
            (std::mem::replace(&mut run.environment.is_focused, is_focused) != is_focused)
                .then_some(event)
        })
        .map(drop)
}
