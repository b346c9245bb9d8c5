//! Makes a run's pending writes to its ticket: status moves, the link to its pull request, and the
//! status comment.

use super::lock::LockedRun;
use crate::adapters::source::comment_id;
use crate::error::{Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::TicketKey;
use crate::model::pull::PullState;
use crate::model::run::oversight::{Question, TicketState};
use crate::model::run::{PendingMove, Run};
use crate::ops::crew::Crew;
use crate::output::log;
use crate::rules::writeback::{self, PendingWrite};
use crate::sys::failpoint;

/// Makes the pending writes, leaving any that fails for the next tick. Returns whether the ticket
/// left its slot.
pub fn write_pending_or_warn(crew: &Crew, locked: &LockedRun) -> bool {
    let mut has_left_slot = false;
    if let Err(error) = write_pending(crew, locked, &mut has_left_slot) {
        let message = format!(
            "{}: its ticket is not updated yet, and every tick will try: {}",
            locked.run.ticket.id,
            error.to_line()
        );
        log::warn_once(&format!("status {}", locked.run.id), &message);
    }
    has_left_slot
}

fn write_pending(crew: &Crew, locked: &LockedRun, has_left_slot: &mut bool) -> Result<()> {
    let mut run = crew.store().run(&locked.run.id)?;
    while let Some(pending) = writeback::next(&crew.config, &run) {
        let Some(key) = &run.ticket.key else {
            break;
        };
        let moved_to = write_or_skip(crew, &run, key, &pending)?;
        failpoint::reach("status-written");

        let is_start = matches!(pending, PendingWrite::Move(PendingMove::Start { .. }));
        *has_left_slot |= moved_to.is_some() && !is_start;

        let next_revision = crew.store().revision()? + 1;
        run = crew.store().change(&run.id, |run| {
            if moved_to.is_some() && matches!(pending, PendingWrite::Follow(PullState::Merged)) {
                run.oversight.ticket_state = TicketState::Closed;
            }
            record(run, pending, next_revision);
            Some(match moved_to {
                Some(status) => Event::new(EventKind::StatusMoved, status),
                None => Event::new(EventKind::Step, "the ticket is up to date"),
            })
        })?;
    }
    Ok(())
}

/// Like [`write()`], but counts a write as done if its failure is not worth another try.
fn write_or_skip(
    crew: &Crew,
    run: &Run,
    key: &TicketKey,
    pending: &PendingWrite,
) -> Result<Option<String>> {
    let error = match write(crew, run, key, pending) {
        Ok(moved_to) => return Ok(moved_to),
        Err(error) => error,
    };

    match (error.kind(), pending) {
        // A team need not have a review status.
        (Kind::NoSuchStatus, PendingWrite::Follow(PullState::Open)) => Ok(None),
        // A ticket that is gone needs no update.
        (Kind::NotFound, _) => Ok(None),
        // A link is a courtesy, and its refusal must not hold up the ticket's status.
        (Kind::Failure, PendingWrite::Attach(_)) => {
            tracing::warn!(ticket = %run.ticket.id, "cannot attach its pull request: {error}");
            Ok(None)
        }
        _ => Err(error),
    }
}

/// Makes one write, and returns the status that the ticket was moved to, if it was moved.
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
        PendingWrite::Question(question) => post_question(crew, run, key, question).map(|()| None),
        PendingWrite::Move(_) | PendingWrite::Follow(_) => {
            source.move_ticket(key, &|home, status| {
                let statuses = crew.config.sources.statuses(home)?;
                let target = writeback::target(&crew.config, pending, status, statuses)?;
                Some(target.to_owned())
            })
        }
    }
}

/// Puts the agent's question on its ticket, once however often this is called.
pub fn post_question(crew: &Crew, run: &Run, key: &TicketKey, question: &Question) -> Result<()> {
    let source = crew.sources.get(&run.ticket.source)?;
    let body = writeback::question_comment(run, question, source.how_to_reply());
    source.put_comment(key, &question.id, &body)
}

fn record(run: &mut Run, pending: PendingWrite, next_revision: i64) {
    match pending {
        PendingWrite::Attach(url) => run.delivery.attached = Some(url),
        PendingWrite::Comment(text) => run.delivery.comment = Some(text),
        PendingWrite::Question(question) => run.oversight.mark_posted(&question.id),
        PendingWrite::Follow(progress) => run.delivery.followed = Some(progress),
        PendingWrite::Move(pending_move) => {
            // A launch can fail while its first write is on the way, which calls for a second.
            if run.writeback.pending_move.as_ref() == Some(&pending_move) {
                run.writeback.pending_move = None;
            }
            if matches!(pending_move, PendingMove::Start { .. }) {
                run.writeback.moved_at = next_revision;
            }
        }
    }
}

/// The id of the ticket's status comment. It is the same for every attempt, so that a write whose
/// answer was lost makes no second comment.
pub fn status_comment_id(run: &Run) -> String {
    let key = run.ticket.key.as_ref().map_or("", TicketKey::as_str);
    comment_id::derived(&format!("crew status {key}"))
}
