//! Points the canonical ports, such as 3000, at one run.

use super::{liveness, visit};
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::service::Port;
use crate::ops::crew::Crew;
use crate::sys::lock::Lock;

/// Takes the run's canonical ports from whichever run has them, and returns them. The choice lasts
/// across a resume.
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
    let run = &visit::wake_to_look(crew, run)?;
    liveness::require_agent(&crew.machine, run)?;

    let _turn = Lock::take_in_turn(&crew.machine.state.lock("focus"))?;
    let shares_a_port = |other: &Run| {
        other
            .environment
            .ports
            .iter()
            .any(|theirs| ports.iter().any(|ours| ours.canonical == theirs.canonical))
    };
    for other in crew.store().open_runs()? {
        if other.environment.is_focused && other.id != run.id && shares_a_port(&other) {
            set_focus(crew, &other, false)?;
        }
    }

    set_focus(crew, run, true)?;
    Ok(ports)
}

/// Gives up the run's canonical ports, after which crew may park it again.
pub fn release(crew: &Crew, run: &Run) -> Result<()> {
    let _turn = Lock::take_in_turn(&crew.machine.state.lock("focus"))?;
    set_focus(crew, run, false)
}

fn set_focus(crew: &Crew, run: &Run, is_focused: bool) -> Result<()> {
    if liveness::is_supervised(&crew.machine, run) {
        crew.link(run).focus(is_focused)?;
    }

    let detail = if is_focused {
        "focused"
    } else {
        "no longer focused"
    };
    let event = Event::new(EventKind::Step, detail);
    crew.store().change(&run.id, |run| {
        if run.environment.is_focused == is_focused {
            return None;
        }
        run.environment.is_focused = is_focused;
        Some(event)
    })?;
    Ok(())
}
