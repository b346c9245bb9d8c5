//! Records how a finish went, so that the phase rule can tell what the run waits for, and crew can
//! repeat a finish that was cut short.

use chrono::Utc;

use crate::error::{Error, Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::PullOptions;
use crate::model::run::oversight::{FinishAttempt, FinishOutcome, ParkReason};
use crate::ops::delivery::session::DeliverySession;
use crate::output::text;
use crate::sys::secret;

const LONGEST_REFUSAL: usize = 4000;
const OUTPUT_LINES: usize = 40;

/// Records an agent's finish as cut short before it starts, which stays true if it is killed.
pub(super) fn begin(session: &mut DeliverySession<'_>, options: &PullOptions) -> Result<()> {
    let redact = |words: &Option<String>| words.as_deref().map(secret::redact);
    let options = PullOptions {
        title: redact(&options.title),
        body: redact(&options.body),
        ..*options
    };

    session.change_quietly(|run| {
        let earlier = run
            .oversight
            .finish
            .as_ref()
            .filter(|attempt| attempt.outcome == FinishOutcome::CutShort);
        run.oversight.finish = Some(FinishAttempt {
            options,
            outcome: FinishOutcome::CutShort,
            at: Utc::now(),
            count: earlier.map_or(1, |attempt| attempt.count.saturating_add(1)),
        });
    })?;
    Ok(())
}

/// Records a finish that failed. A person's leaves the agent's last attempt as it was.
pub(super) fn fail(
    session: &DeliverySession<'_>,
    error: &Error,
    is_the_agents: bool,
) -> Result<()> {
    let outcome = match &session.claimed_paths {
        _ if may_pass(error) => FinishOutcome::CutShort,
        Some(paths) => FinishOutcome::Claimed {
            paths: paths.clone(),
        },
        None => FinishOutcome::Refused {
            why: describe(error),
        },
    };

    session.crew.store().change(&session.run.id, |run| {
        run.delivery.is_refused = true;
        if let Some(attempt) = run.oversight.finish.as_mut().filter(|_| is_the_agents) {
            attempt.outcome = outcome;
            attempt.at = Utc::now();
        }
        Some(Event::new(EventKind::Refused, error.to_string()))
    })?;
    Ok(())
}

/// Whether the same finish may work later, with nothing changed.
pub(super) fn may_pass(error: &Error) -> bool {
    matches!(
        error.kind(),
        Kind::Unavailable | Kind::RateLimited(_) | Kind::Cancelled
    )
}

/// Records that all of the run's work is handed in, so that it waits for nothing but its review.
/// The first `answered` items of its waiting feedback are dealt with.
pub(super) fn succeed(session: &DeliverySession<'_>, answered: usize) -> Result<()> {
    let now = Utc::now();
    session
        .crew
        .store()
        .change_quietly(&session.run.id, |run| {
            let pending = &mut run.delivery.pending;
            pending.drain(..answered.min(pending.len()));

            let oversight = &mut run.oversight;
            oversight.finish = None;
            oversight.work = None;
            oversight.question = None;
            oversight.parks_again = None;
            oversight.nudges = 0;
            oversight.pull_seen_at.get_or_insert(now);
            if oversight.parked.is_some() {
                run.park(ParkReason::Delivered, now);
            }
        })?;
    Ok(())
}

fn describe(error: &Error) -> String {
    let output = text::last_lines(error.output().unwrap_or_default(), OUTPUT_LINES);
    let why = secret::redact(&format!("{}\n{output}", error.to_line()));
    text::shorten(&text::plain(why.trim()), LONGEST_REFUSAL).into_owned()
}
