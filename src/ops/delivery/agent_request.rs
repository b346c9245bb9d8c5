//! Carries out what an agent may ask of the host. No request names a run: the socket that it
//! arrives on does.

use std::time::Duration;

use super::diff::diff;
use super::finish::{self, Caller};
use super::{claims, sync};
use crate::config::GithubAccess;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::feedback;
use crate::rules::prompt::escape_closing_tag;
use crate::runtime::link::Channel;
use crate::runtime::link::messages::AgentRequest;
use crate::sys::secret;

const LARGEST_REQUEST: usize = 1 << 20;
const LONGEST_DIFF: usize = 1 << 20;
const LONGEST_COMMENT: usize = 20_000;

/// An agent in a loop must not flood a ticket.
const MOST_COMMENTS: usize = 50;

/// Carries out a request for `run`, and returns what to print.
pub fn carry_out(crew: &Crew, run: &Run, request: AgentRequest) -> Result<String> {
    match request {
        AgentRequest::Finish(options) => finish::finish(crew, run, &options, Caller::Agent),
        AgentRequest::Sync => sync::sync(crew, run),
        AgentRequest::Claim { paths, release } => claims::claim(crew, run, &paths, release),
        AgentRequest::Comment(body) => comment(crew, run, &body),
        AgentRequest::Ticket => ticket(crew, run),
        AgentRequest::Diff(form) => {
            diff(crew, run, form).map(|diff| text::shorten(&diff, LONGEST_DIFF).into_owned())
        }
        AgentRequest::Token if crew.config.sandbox.github == GithubAccess::Token => {
            Ok(crew.github(&run.place.repository)?.token()?.expose().into())
        }
        AgentRequest::Token => {
            Err(Error::new("this run gets no GitHub token")
                .hint("deliver the work with `crew finish`"))
        }
    }
}

/// Answers, on the host, the one request that waits on the channel `agent`.
pub fn answer(id: &RunId, agent: &Channel) -> Result<()> {
    agent.set_patience(Duration::from_secs(10))?;
    let answer = agent.receive_at_most(LARGEST_REQUEST).and_then(|request| {
        let crew = Crew::open()?;
        carry_out(&crew, &crew.store().run(id)?, request)
    });
    agent.send(&answer.map_err(Error::redacted))
}

fn comment(crew: &Crew, run: &Run, body: &str) -> Result<String> {
    let body = text::plain(&secret::redact(body.trim()));
    if body.is_empty() || body.chars().count() > LONGEST_COMMENT {
        return Err(Error::new(format!(
            "a comment must have from 1 to {LONGEST_COMMENT} characters"
        )));
    }

    let events = crew.store().events(&run.id)?;
    let comments = events
        .iter()
        .filter(|event| event.kind == EventKind::Commented);
    if comments.count() >= MOST_COMMENTS {
        return Err(Error::new(format!(
            "this run has made its {MOST_COMMENTS} comments"
        )));
    }

    // The comment is posted with the user's key, so only its id tells it from feedback later.
    let id = uuid::Uuid::new_v4().to_string();
    crew.store().change(&run.id, |run| {
        run.delivery.seen.push(id.clone());
        Some(Event::new(EventKind::Commented, text::shorten(&body, 200)))
    })?;

    let model = run
        .launch
        .model
        .as_ref()
        .map(|model| format!(" ({model})"))
        .unwrap_or_default();
    crew.sources.get(&run.ticket.source)?.put_comment(
        &crew.ticket_of(run)?.key,
        &id,
        &format!("{body}\n\n— crew's agent{model}"),
    )?;
    Ok(format!("commented on {}", run.ticket.id))
}

/// Returns the ticket's current text and its comments, quoted for the agent.
fn ticket(crew: &Crew, run: &Run) -> Result<String> {
    let ticket = crew.ticket_of(run)?;
    let description = ticket.details.unwrap_or_default().description;
    let head = format!(
        "{} ({})\n<ticket>\n{}\n</ticket>",
        ticket.id,
        text::line(&ticket.status.name),
        escape_closing_tag(&format!("{}\n\n{description}", ticket.title), "ticket")
    );

    let comments = crew
        .sources
        .get(&run.ticket.source)?
        .comments(&[ticket.key])?;
    let mut sections = vec![head];
    for (_, comment) in &comments {
        sections.push(feedback::of_comment(comment));
    }
    Ok(sections.join("\n\n"))
}
