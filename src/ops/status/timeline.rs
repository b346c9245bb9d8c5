//! Works out from each run's events what it was doing over the last hours, as stretches of time.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Column, RECENT};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;

/// One run's row in the timeline.
#[derive(Serialize)]
pub struct Lane {
    pub ticket: TicketId,
    pub stretches: Vec<Stretch>,
}

/// A span of time that a run spent in one column.
#[derive(Debug, PartialEq, Serialize)]
pub struct Stretch {
    pub column: Column,
    pub from: DateTime<Utc>,
    pub to: DateTime<Utc>,
}

/// Returns a lane for each run that is open or was cleaned up lately, the oldest first.
pub fn lanes(crew: &Crew) -> Result<Vec<Lane>> {
    let now = Utc::now();
    let mut runs = crew.store().open_runs()?;
    runs.extend(
        crew.store()
            .cleaned_since(now - RECENT)?
            .into_iter()
            .map(|(run, _)| run),
    );
    runs.sort_by_key(|run| run.created_at);

    let mut lanes = Vec::new();
    for run in runs {
        let events = crew.store().events(&run.id)?;
        lanes.push(Lane {
            ticket: run.ticket.id,
            stretches: stretches(&events, now),
        });
    }
    Ok(lanes)
}

fn stretches(events: &[Event], now: DateTime<Utc>) -> Vec<Stretch> {
    let mut stretches: Vec<Stretch> = Vec::new();
    for event in events {
        let current = stretches.last().map(|stretch| stretch.column);
        let next = match event.kind {
            EventKind::Cleaned => None,
            EventKind::Claimed | EventKind::Resumed | EventKind::Feedback => Some(Column::Working),
            EventKind::Finished => Some(Column::InReview),
            EventKind::NeedsPerson | EventKind::Kept => Some(Column::NeedsYou),
            // An agent that has handed its work in is idle for a good reason.
            _ if current == Some(Column::InReview) => current,
            EventKind::Working => Some(Column::Working),
            EventKind::Waiting
            | EventKind::Exited
            | EventKind::Interrupted
            | EventKind::FailedLaunch => Some(Column::NeedsYou),
            _ => current,
        };
        if next == current {
            continue;
        }

        if let Some(last) = stretches.last_mut() {
            last.to = event.at;
        }
        if let Some(column) = next {
            stretches.push(Stretch {
                column,
                from: event.at,
                to: now,
            });
        }
    }
    stretches.retain(|stretch| stretch.to > now - RECENT);
    stretches
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_in_review_is_not_shown_as_needing_a_person() {
        let kinds = [
            EventKind::Claimed,
            EventKind::Waiting,
            EventKind::Working,
            EventKind::Finished,
            EventKind::Exited,
            EventKind::Cleaned,
        ];
        let at = |second| DateTime::from_timestamp(second, 0).unwrap();
        let events: Vec<_> = (0..)
            .zip(kinds)
            .map(|(second, kind)| Event {
                at: at(second),
                ..Event::new(kind, "")
            })
            .collect();

        let found: Vec<_> = stretches(&events, at(9))
            .iter()
            .map(|it| (it.column, it.to.timestamp()))
            .collect();
        assert_eq!(
            found,
            [
                (Column::Working, 1),
                (Column::NeedsYou, 2),
                (Column::Working, 3),
                (Column::InReview, 5)
            ]
        );
    }
}
