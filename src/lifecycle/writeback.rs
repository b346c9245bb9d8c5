//! Pays the status writes that a run owes its source.

use super::Owned;
use crate::crew::Crew;
use crate::error::{Kind, Result};
use crate::event::{Event, EventKind};
use crate::rules::writeback;
use crate::run::Owed;
use crate::{failpoint, log};

/// Pays what is owed, or leaves it for the next tick. Says whether a ticket went back to waiting, freeing its slot.
pub fn settle_or_warn(crew: &Crew, owned: &Owned) -> bool {
    settle(crew, owned).unwrap_or_else(|error| {
        let message = format!(
            "{}: its status is not written yet, and every tick will try: {}",
            owned.run.ticket,
            error.with_hints()
        );
        log::warn_once(&format!("status {}", owned.run.id), &message);
        false
    })
}

fn settle(crew: &Crew, owned: &Owned) -> Result<bool> {
    let mut run = crew.store().run(&owned.run.id)?;
    let mut returned = false;
    // A launch can fail while its first write is on the way, which calls for a second.
    while let Some((owed, key)) = run.owed.clone().zip(run.key.clone()) {
        let choose =
            |home: &_, status: &_| Some(writeback::target(&owed, status, crew.config.statuses(home)?)?.to_owned());
        let written = match crew.source(run.source)?.move_ticket(&key, &choose) {
            Err(error) if error.kind() == Kind::NotFound => None,
            written => written?,
        };
        failpoint::reach("status-written");
        returned = written.is_some() && matches!(owed, Owed::Return { .. });
        let next_revision = crew.store().revision()? + 1;
        run = crew.store().change(&run.id, |run| {
            run.owed.take_if(|still| *still == owed);
            if matches!(owed, Owed::Start { .. }) {
                run.moved_at = next_revision;
            }
            Some(match written {
                Some(status) => Event::new(EventKind::StatusMoved, status),
                None => Event::new(EventKind::StatusLeft, "the ticket needed no move"),
            })
        })?;
    }
    Ok(returned)
}
