//! Works out from each run's events what it was doing over the last hours, as stretches of time.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Column, RECENT};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::rules::phase::Phase;

/// One run's row in the timeline.
#[derive(Serialize)]
pub struct Lane {
    pub ticket: TicketId,
    pub stretches: Vec<Stretch>,
    /// The run's nudges, retries, wakes and questions.
    pub marks: Vec<Event>,
}

/// A span of time that a run spent in one phase.
#[derive(Debug, PartialEq, Serialize)]
pub struct Stretch {
    pub column: Column,
    pub phase: Phase,
    pub from: DateTime<Utc>,
    pub to: DateTime<Utc>,
}

/// Returns a lane for each run that is open or was cleaned up lately, the oldest first.
pub fn lanes(crew: &Crew) -> Result<Vec<Lane>> {
    let now = Utc::now();
    let mut runs = crew.store().open_runs()?;
    let cleaned = crew.store().cleaned_since(now - RECENT)?;
    runs.extend(cleaned.into_iter().map(|(run, _)| run));
    runs.sort_by_key(|run| run.created_at);

    let mut lanes = Vec::new();
    for run in runs {
        let events = crew.store().events(&run.id)?;
        lanes.push(Lane {
            ticket: run.ticket.id,
            stretches: stretches(&events, now),
            marks: events
                .into_iter()
                .filter(|event| is_mark(event) && event.at > now - RECENT)
                .collect(),
        });
    }
    Ok(lanes)
}

fn is_mark(event: &Event) -> bool {
    matches!(
        event.kind,
        EventKind::Nudged
            | EventKind::Retried
            | EventKind::Woken
            | EventKind::Asked
            | EventKind::Restacked
            | EventKind::Reviewed
    )
}

fn stretches(events: &[Event], now: DateTime<Utc>) -> Vec<Stretch> {
    let mut stretches: Vec<Stretch> = Vec::new();
    for event in events {
        let current = stretches.last().map(|stretch| stretch.phase);
        let Some(phase) = phase_after(event.kind, current).filter(|&next| Some(next) != current)
        else {
            continue;
        };

        if let Some(last) = stretches.last_mut() {
            last.to = event.at;
        }
        let column = match phase {
            Phase::Cleaned => break,
            Phase::Starting | Phase::Working => Column::Working,
            Phase::InReview => Column::InReview,
            _ => Column::NeedsYou,
        };
        stretches.push(Stretch {
            column,
            phase,
            from: event.at,
            to: now,
        });
    }
    stretches.retain(|stretch| stretch.to > now - RECENT);
    stretches
}

/// The phase that an event began, if it began one.
fn phase_after(kind: EventKind, current: Option<Phase>) -> Option<Phase> {
    Some(match kind {
        EventKind::Cleaned => Phase::Cleaned,
        EventKind::Claimed | EventKind::Resumed | EventKind::Woken => Phase::Starting,
        EventKind::Feedback | EventKind::Nudged | EventKind::Retried
            if current != Some(Phase::Starting) =>
        {
            Phase::Working
        }
        EventKind::Finished | EventKind::Delivered => Phase::InReview,
        EventKind::Parked | EventKind::NeedsPerson => Phase::Parked,
        EventKind::Kept => Phase::Closed,
        // An agent that has handed its work in is idle for a good reason, and a park stops one.
        _ if current == Some(Phase::InReview) => return None,
        EventKind::Interrupted if current == Some(Phase::Parked) => return None,
        EventKind::Working => Phase::Working,
        EventKind::Waiting => Phase::Idle,
        EventKind::Exited => Phase::Exited,
        EventKind::Interrupted => Phase::Interrupted,
        EventKind::FailedLaunch => Phase::FailedLaunch,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn phases(kinds: &[EventKind]) -> Vec<(Phase, Column, i64)> {
        let at = |second| DateTime::from_timestamp(second, 0).unwrap();
        let event = |(second, &kind)| Event {
            at: at(second),
            ..Event::new(kind, "")
        };
        let events: Vec<_> = (0..).zip(kinds).map(event).collect();

        let found = stretches(&events, at(9));
        found
            .iter()
            .map(|it| (it.phase, it.column, it.to.timestamp()))
            .collect()
    }

    #[test]
    fn a_run_in_review_is_not_shown_as_needing_a_person() {
        use EventKind::*;
        assert_eq!(
            phases(&[Claimed, Waiting, Working, Finished, Exited, Cleaned]),
            [
                (Phase::Starting, Column::Working, 1),
                (Phase::Idle, Column::NeedsYou, 2),
                (Phase::Working, Column::Working, 3),
                (Phase::InReview, Column::InReview, 5)
            ]
        );
    }

    #[test]
    fn the_stop_that_follows_a_park_is_no_interrupt() {
        use EventKind::*;
        assert_eq!(
            phases(&[Working, Parked, Interrupted, Woken]),
            [
                (Phase::Working, Column::Working, 1),
                (Phase::Parked, Column::NeedsYou, 3),
                (Phase::Starting, Column::Working, 9)
            ]
        );
    }
}
