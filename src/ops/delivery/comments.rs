//! Puts an agent's comments and questions on its ticket.

use chrono::Utc;

use crate::config::sources::SourceConfig;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::run::oversight::Question;
use crate::ops::crew::Crew;
use crate::ops::runs::writeback::post_question;
use crate::output::text;
use crate::rules::writeback;
use crate::sys::{failpoint, secret};

const LONGEST_COMMENT: usize = 20_000;

/// An agent in a loop must not flood a ticket.
const MOST_COMMENTS: usize = 50;

pub fn comment(crew: &Crew, run: &Run, body: &str) -> Result<String> {
    let body = checked(crew, run, "comment", body)?;
    let id = new_id();
    crew.store().change(&run.id, |run| {
        run.delivery.seen.push(id.clone());
        Some(Event::new(EventKind::Commented, text::shorten(&body, 200)))
    })?;

    let signed = format!("{body}\n\n{}", writeback::signature(run));
    let source = crew.sources.get(&run.ticket.source)?;
    source.put_comment(&crew.ticket_of(run)?.key, &id, &signed)?;
    Ok(format!("commented on {}", run.ticket.id))
}

/// Records the question, and posts it. If the source cannot be reached, every tick tries again.
pub fn ask(crew: &Crew, run: &Run, words: &str) -> Result<String> {
    let words = checked(crew, run, "question", words)?;
    let run = crew.store().change(&run.id, |run| {
        if run
            .oversight
            .question
            .as_ref()
            .is_some_and(|open| open.text == words)
        {
            return None;
        }
        let question = Question {
            id: new_id(),
            text: words.clone(),
            asked_at: Utc::now(),
            is_posted: false,
            last_read: None,
        };
        run.delivery.seen.push(question.id.clone());
        run.oversight.question = Some(question);
        Some(Event::new(EventKind::Asked, words))
    })?;
    failpoint::reach("ask-recorded");

    let id = &run.ticket.id;
    let source = crew.config.sources.get(&run.ticket.source);
    let place = match source
        .is_none_or(SourceConfig::takes_comments)
        .then(|| post(crew, &run))
    {
        None => format!("{id} takes no comments, so the question waits in `crew status`."),
        Some(Ok(())) => format!("The question is on {id}."),
        Some(Err(error)) => format!("The question goes to {id} as soon as that works ({error})."),
    };
    Ok(format!(
        "{place} Commit what you have and end your turn. You will be given the answer."
    ))
}

fn post(crew: &Crew, run: &Run) -> Result<()> {
    let Some(question) = run.oversight.question.as_ref().filter(|it| !it.is_posted) else {
        return Ok(());
    };
    let key = match &run.ticket.key {
        Some(key) => key.clone(),
        None => crew.ticket_of(run)?.key,
    };

    post_question(crew, run, &key, question)?;
    failpoint::reach("ask-posted");
    crew.store()
        .change_quietly(&run.id, |run| run.oversight.mark_posted(&question.id))?;
    Ok(())
}

/// Returns the words as they may be posted, unless they are too many or the run has said enough.
fn checked(crew: &Crew, run: &Run, what: &str, words: &str) -> Result<String> {
    let words = text::plain(&secret::redact(words.trim()));
    if words.is_empty() || words.chars().count() > LONGEST_COMMENT {
        return Err(Error::new(format!(
            "a {what} must have from 1 to {LONGEST_COMMENT} characters"
        )));
    }

    let events = crew.store().events(&run.id)?;
    let is_comment = |event: &&Event| matches!(event.kind, EventKind::Commented | EventKind::Asked);
    if events.iter().filter(is_comment).count() >= MOST_COMMENTS {
        return Err(Error::new(format!(
            "this run has made its {MOST_COMMENTS} comments"
        )));
    }
    Ok(words)
}

/// A comment is posted with the user's key, so only its id tells it from the user's own later.
fn new_id() -> String {
    uuid::Uuid::new_v4().to_string()
}
