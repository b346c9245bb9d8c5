//! The step of a finish in which a second model reads the work, and may send it back.

mod reviewer;

use super::session::DeliverySession;
use super::sync::Synced;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::review::{Review, ReviewOutcome};
use crate::rules::pull_text;

/// Has the synced tip reviewed, unless it has been. Fails with the findings while there are rounds
/// left. Returns `None` if no reviewer is configured.
pub(super) fn review(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<Option<Review>> {
    let Some(config) = &session.crew.config.delivery.review else {
        return Ok(None);
    };

    let record = &session.run.oversight.review;
    let last = record
        .last
        .as_ref()
        .filter(|last| last.model == config.model);
    let is_of_this_commit = last.is_some_and(|last| last.commit == synced.tip.as_str());
    let outcome = match last.map(|last| &last.outcome) {
        Some(ReviewOutcome::Approved | ReviewOutcome::OutOfRounds { .. }) if is_of_this_commit => {
            return Ok(last.cloned());
        }
        Some(ReviewOutcome::Changes { findings })
            if u64::from(record.refusals) >= config.rounds =>
        {
            ReviewOutcome::OutOfRounds {
                rounds: record.refusals,
                findings: findings.clone(),
            }
        }
        // The author may never have seen them, if its call of the finish timed out.
        Some(changes @ ReviewOutcome::Changes { .. }) if is_of_this_commit => changes.clone(),
        _ => reviewer::ask(session.crew, &session.run, synced, config)?,
    };

    let review = Review {
        commit: synced.tip.to_string(),
        model: config.model.clone(),
        outcome,
    };
    record_review(session, &review)?;
    match &review.outcome {
        ReviewOutcome::Changes { findings } => Err(Error::new(format!(
            "the reviewer, {}, asks for changes",
            review.model
        ))
        .with_output(findings)
        .hint("make those that are right, commit, and finish again")),
        _ => Ok(Some(review)),
    }
}

fn record_review(session: &mut DeliverySession<'_>, review: &Review) -> Result<()> {
    session.run = session.crew.store().change(&session.run.id, |run| {
        let record = &mut run.oversight.review;
        record.refusals = match review.outcome {
            ReviewOutcome::Changes { .. } => record.refusals.saturating_add(1),
            _ => 0,
        };
        record.last = Some(review.clone());
        Some(Event::new(
            EventKind::Reviewed,
            pull_text::review_in_words(review),
        ))
    })?;
    Ok(())
}
