//! Pays the writes that a run owes its source.

use sha2::{Digest, Sha256};

use super::lock::LockedRun;
use crate::error::{Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::TicketKey;
use crate::model::pull::PullState;
use crate::model::run::{PendingMove, Run};
use crate::ops::crew::Crew;
use crate::output::log;
use crate::rules::writeback::{self, PendingWrite};
use crate::sys::failpoint;

/// Pays what is owed, or leaves it for the next tick. Says whether a ticket left its slot.
pub fn write_pending_or_warn(crew: &Crew, locked: &LockedRun) -> bool {
    let mut has_left = false;
    if let Err(error) = write_pending(crew, locked, &mut has_left) {
        let message = format!(
            "{}: its ticket is not updated yet, and every tick will try: {}",
            locked.run.ticket.id,
            error.with_hints()
        );
        log::warn_once(&format!("status {}", locked.run.id), &message);
    }
    has_left
}

fn write_pending(crew: &Crew, locked: &LockedRun, has_left: &mut bool) -> Result<()> {
    let mut run = crew.store().run(&locked.run.id)?;
    while let Some((pending, key)) = writeback::next(&crew.config, &run).zip(run.ticket.key.clone())
    {
        let moved_to = match write(crew, &run, &key, &pending) {
            // A team need not have a review status, and a ticket that is gone is owed nothing.
            Err(error)
                if error.kind() == Kind::NoSuchStatus
                    && pending == PendingWrite::Follow(PullState::Open) =>
            {
                None
            }
            Err(error) if error.kind() == Kind::NotFound => None,
            // A link is a courtesy, and its refusal must not hold up the ticket's status.
            Err(error)
                if error.kind() == Kind::Failure && matches!(pending, PendingWrite::Attach(_)) =>
            {
                tracing::warn!(ticket = %run.ticket.id, "cannot attach its pull request: {error}");
                None
            }
            paid => paid?,
        };
        failpoint::reach("status-written");
        *has_left |=
            moved_to.is_some() && !matches!(pending, PendingWrite::Move(PendingMove::Start { .. }));
        let next_revision = crew.store().revision()? + 1;
        run = crew.store().change(&run.id, |run| {
            record(run, pending, next_revision);
            Some(moved_to.map_or_else(
                || Event::new(EventKind::Step, "the ticket is up to date"),
                |status| Event::new(EventKind::StatusMoved, status),
            ))
        })?;
    }
    Ok(())
}

/// Returns the status that it wrote, if it wrote one.
fn write(
    crew: &Crew,
    run: &Run,
    key: &TicketKey,
    pending: &PendingWrite,
) -> Result<Option<String>> {
    let source = crew.sources.get(&run.ticket.source)?;
    match pending {
        PendingWrite::Attach(url) => source.link_pull(key, url).map(|()| None),
        PendingWrite::Comment(text) => source
            .put_comment(key, &status_comment_id(run), text)
            .map(|()| None),
        PendingWrite::Move(_) | PendingWrite::Follow(_) => {
            source.move_ticket(key, &|home, status| {
                Some(
                    writeback::target(
                        &crew.config,
                        pending,
                        status,
                        crew.config.sources.statuses(home)?,
                    )?
                    .to_owned(),
                )
            })
        }
    }
}

fn record(run: &mut Run, pending: PendingWrite, next_revision: i64) {
    match pending {
        PendingWrite::Attach(url) => run.delivery.attached = Some(url),
        PendingWrite::Comment(text) => run.delivery.comment = Some(text),
        PendingWrite::Follow(progress) => run.delivery.followed = Some(progress),
        PendingWrite::Move(pending_move) => {
            // A launch can fail while its first write is on the way, which calls for a second.
            run.writeback
                .pending_move
                .take_if(|still| *still == pending_move);
            if matches!(pending_move, PendingMove::Start { .. }) {
                run.writeback.moved_at = next_revision;
            }
        }
    }
}

/// The same for every attempt, so that a write whose answer was lost makes no second comment.
pub fn status_comment_id(run: &Run) -> String {
    let digest = Sha256::digest(format!(
        "crew status {}",
        run.ticket.key.as_ref().map_or("", TicketKey::as_str)
    ));
    uuid::Builder::from_random_bytes(std::array::from_fn(|index| digest[index]))
        .into_uuid()
        .to_string()
}
