//! Parks a run: stops its processes and frees its slot, and keeps everything else.

use chrono::Utc;

use super::lock::LockedRun;
use super::stop;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::run::oversight::ParkReason;
use crate::ops::crew::Crew;
use crate::rules::phase;
use crate::sys::failpoint;

/// Records the park and then stops the agent, so that a park which is cut short is completed, and
/// never taken for a person's interrupt.
pub fn park(crew: &Crew, locked: &LockedRun, reason: ParkReason) -> Result<Run> {
    let others = crew.store().open_runs()?;
    let why = phase::park_reason_in_words(
        &phase::Situation::recorded(&crew.config, Utc::now(), &locked.run, &others),
        reason,
    );

    let run = crew.store().change(&locked.run.id, |run| {
        if run.oversight.park_reason() == Some(reason) {
            return None;
        }
        run.park(reason, Utc::now());
        Some(match reason {
            ParkReason::Delivered => Event::new(EventKind::Delivered, &why),
            ParkReason::TicketClosed => Event::new(EventKind::Step, &why),
            _ => Event::new(EventKind::Parked, &why),
        })
    })?;
    let said = match reason {
        ParkReason::Delivered => "stopped, since its work is handed in".into(),
        ParkReason::TicketClosed => format!("stopped, since {why}"),
        _ => format!("parked: {why}"),
    };
    tracing::info!(ticket = %run.ticket.id, "{said}");
    failpoint::reach("park-recorded");

    if !run.state.is_live() {
        return Ok(run);
    }
    stop::stop(&crew.machine, locked, Some(said))
}
