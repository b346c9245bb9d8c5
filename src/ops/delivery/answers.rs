//! Reads the answers to agents' questions from their tickets.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::adapters::source::Asked;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::pull::Comment;
use crate::model::run::Run;
use crate::model::run::oversight::CommentsRead;
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::runs::writeback;
use crate::rules::{nudge, ticket_claim};

const SHORTEST_PAUSE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// Whether to look for an answer on the run's ticket. A comment need not change the ticket's time
/// of change, so it is also read now and then: often at first, and less as the question ages.
pub fn is_worth_reading(crew: &Crew, run: &Run, ticket: &Ticket) -> bool {
    let Some(question) = run.oversight.question.as_ref().filter(|it| it.is_posted) else {
        return false;
    };
    let age = |time: DateTime<Utc>| (Utc::now() - time).to_std().unwrap_or_default();
    let shortest = SHORTEST_PAUSE.min(crew.config.orchestrator.poll_interval);
    let pause = (age(question.asked_at) / 4).clamp(shortest, LONGEST_PAUSE);

    question
        .last_read
        .is_none_or(|read| read.ticket_updated_at != ticket.updated_at || age(read.at) >= pause)
}

/// Queues any answers for the runs' agents, with one call to each source. Each run comes with its
/// ticket's time of change. Returns whether there was an answer.
pub fn read(crew: &Crew, runs: &[(Run, DateTime<Utc>)]) -> Result<bool> {
    let mut has_answer = false;
    let mut failure = None;
    for source in crew.sources.all() {
        let own: Vec<_> = runs
            .iter()
            .filter(|(run, _)| run.ticket.source == source.name())
            .collect();
        let asked: Vec<Asked<'_>> = own.iter().filter_map(|(run, _)| as_asked(run)).collect();
        if asked.is_empty() {
            continue;
        }

        let at = Utc::now();
        // One source's failure must not keep another's answers from their agents.
        let replies = match source.replies(&asked) {
            Ok(replies) => replies,
            Err(error) => {
                failure = Some(error);
                continue;
            }
        };
        for (run, ticket_updated_at) in own {
            let on_ticket = replies
                .iter()
                .filter(|(key, _)| run.ticket.key.as_ref() == Some(key));
            let read = CommentsRead {
                at,
                ticket_updated_at: *ticket_updated_at,
            };
            has_answer |= record(crew, run, on_ticket.map(|(_, reply)| reply).collect(), read)?;
        }
    }
    failure.filter(|_| !has_answer).map_or(Ok(has_answer), Err)
}

fn as_asked(run: &Run) -> Option<Asked<'_>> {
    let question = run.oversight.question.as_ref()?;
    Some(Asked {
        key: run.ticket.key.as_ref()?,
        comment_id: &question.id,
        at: question.asked_at,
    })
}

fn record(crew: &Crew, run: &Run, mut replies: Vec<&Comment>, read: CommentsRead) -> Result<bool> {
    let asked_id = run.oversight.question.as_ref().map(|question| &question.id);
    let status_id = writeback::status_comment_id(run);
    let mut has_answer = false;

    crew.store().change_quietly(&run.id, |stored| {
        // A person may have answered in another way meanwhile.
        let Some(question) = stored
            .oversight
            .question
            .as_mut()
            .filter(|it| Some(&it.id) == asked_id)
        else {
            return;
        };
        question.last_read = Some(read);

        let seen = &mut stored.delivery.seen;
        replies.retain(|reply| {
            reply.id != status_id
                && !seen.contains(&reply.id)
                && !reply.body.trim().is_empty()
                && !ticket_claim::is_claim(reply)
        });
        has_answer = !replies.is_empty();
        if has_answer {
            seen.extend(replies.iter().map(|reply| reply.id.clone()));
            stored.oversight.hear_a_person();
            stored
                .oversight
                .answers
                .extend(replies.iter().map(|reply| nudge::of_reply(reply)));
        }
    })?;

    for reply in replies.iter().filter(|_| has_answer) {
        let detail = format!("{}: {}", reply.author, reply.body);
        crew.store()
            .note(run, &Event::new(EventKind::Answered, detail))?;
    }
    Ok(has_answer)
}
