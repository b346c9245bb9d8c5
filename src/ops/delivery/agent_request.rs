//! Carries out what an agent may ask of the host. No request names a run: the socket that it
//! arrives on does.

use std::time::Duration;

use super::diff::diff;
use super::finish::{self, Caller};
use super::{claims, comments, sync};
use crate::config::GithubAccess;
use crate::error::{Error, Result};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::ops::crew::Crew;

use crate::output::text;
use crate::rules::prompt::escape_closing_tag;
use crate::rules::{feedback, ticket_claim};
use crate::runtime::link::Channel;
use crate::runtime::link::messages::AgentRequest;

const LARGEST_REQUEST: usize = 1 << 20;
const LONGEST_DIFF: usize = 1 << 20;

/// Carries out a request for `run`, and returns what to print.
pub fn carry_out(crew: &Crew, run: &Run, request: AgentRequest) -> Result<String> {
    match request {
        AgentRequest::Finish(options) => finish::finish(crew, run, &options, Caller::Agent),
        AgentRequest::Sync => sync::sync(crew, run),
        AgentRequest::Claim { paths, release } => claims::claim(crew, run, &paths, release),
        AgentRequest::Comment(body) => comments::comment(crew, run, &body),
        AgentRequest::Ask(question) => comments::ask(crew, run, &question),
        AgentRequest::Review(_) => Err(not_the_reviewer()),
        AgentRequest::Close { allows_changes } => {
            super::close::close_for_agent(crew, run, allows_changes)
        }
        AgentRequest::Ticket => ticket(crew, run),
        AgentRequest::Diff(form) => {
            diff(crew, run, form).map(|diff| text::shorten(&diff, LONGEST_DIFF).into_owned())
        }
        AgentRequest::Token if crew.config.sandbox.github == GithubAccess::Token => {
            Ok(crew.github_of(run)?.token()?.expose().into())
        }
        AgentRequest::Token => {
            Err(Error::new("this run gets no GitHub token")
                .hint("deliver the work with `crew finish`"))
        }
    }
}

/// The error for `crew review` anywhere but in a reviewer's sandbox.
pub fn not_the_reviewer() -> Error {
    Error::new("only the model that is reviewing the work can give that answer")
        .hint("run `crew finish`, which starts the review if delivery.review.model is set")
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
    for (_, comment) in comments
        .iter()
        .filter(|(_, comment)| !ticket_claim::is_claim(comment))
    {
        sections.push(feedback::of_comment(comment));
    }
    Ok(sections.join("\n\n"))
}
