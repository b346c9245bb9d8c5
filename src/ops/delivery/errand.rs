//! What an agent may ask of the host. No errand names a run: the socket that it arrives on does.

use std::os::unix::net::UnixStream;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::gate::{self, Caller, Wishes};
use super::{claims, sync};
use crate::adapters::git::DiffForm;
use crate::config::GithubAccess;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::prompt::quoted;
use crate::runtime::supervisor::inbox;
use crate::sys::{ipc, secret};

const LARGEST_ERRAND: usize = 1 << 20;
const LONGEST_COMMENT: usize = 20_000;

/// An agent in a loop must not flood a ticket.
const MOST_COMMENTS: usize = 50;

#[derive(Serialize, Deserialize)]
pub enum Errand {
    Finish(Wishes),
    Sync,
    Claim {
        paths: Vec<String>,
        release: bool,
    },
    Comment(String),
    Ticket,
    Diff(DiffForm),
    /// Under `sandbox.github = "token"`.
    Token,
}

impl Errand {
    /// From inside a run: has the host do it.
    pub fn send(&self, socket: &Path) -> Result<String> {
        let host = inbox::call_host(socket, inbox::Purpose::Errand)?;
        ipc::send(&host, self)?;
        ipc::receive::<Result<String>>(&host)?
    }

    pub fn run(self, crew: &Crew, run: &Run) -> Result<String> {
        match self {
            Self::Finish(wishes) => gate::finish(crew, run, &wishes, Caller::Agent),
            Self::Sync => sync::sync(crew, run),
            Self::Claim { paths, release } => claims::claim(crew, run, &paths, release),
            Self::Comment(body) => comment(crew, run, &body),
            Self::Ticket => ticket(crew, run),
            Self::Diff(form) => super::diff(crew, run, form).map(|diff| text::shorten(&diff, 1 << 20).into_owned()),
            Self::Token if crew.config.sandbox.github == GithubAccess::Token => {
                Ok(crew.github(&run.repository)?.token()?.expose().into())
            }
            Self::Token => Err(Error::new("this run gets no GitHub token").hint("deliver the work with `crew finish`")),
        }
    }
}

/// On the host: answers the one errand that waits on `agent`.
pub fn attend(id: &RunId, agent: &UnixStream) -> Result<()> {
    agent.set_read_timeout(Some(std::time::Duration::from_secs(10)))?;
    let answer = ipc::receive_at_most::<Errand>(agent, LARGEST_ERRAND).and_then(|(errand, _)| {
        let crew = Crew::open()?;
        errand.run(&crew, &crew.store().run(id)?)
    });
    ipc::send(agent, &answer.map_err(Error::redacted))
}

fn comment(crew: &Crew, run: &Run, body: &str) -> Result<String> {
    let body = text::plain(&secret::redact(body.trim()));
    if body.is_empty() || body.chars().count() > LONGEST_COMMENT {
        return Err(Error::new(format!("a comment must have from 1 to {LONGEST_COMMENT} characters")));
    }
    if crew.store().events(&run.id)?.iter().filter(|event| event.kind == EventKind::Commented).count() >= MOST_COMMENTS
    {
        return Err(Error::new(format!("this run has made its {MOST_COMMENTS} comments")));
    }
    // It is posted with the user's key, so only its id tells it from feedback later.
    let id = uuid::Uuid::new_v4().to_string();
    crew.store().change(&run.id, |run| {
        run.delivery.seen.push(id.clone());
        Some(Event::new(EventKind::Commented, text::shorten(&body, 200)))
    })?;
    let model = run.model.as_ref().map(|model| format!(" ({model})")).unwrap_or_default();
    crew.source(run.source)?.put_comment(
        &crew.ticket_of(run)?.key,
        &id,
        &format!("{body}\n\n— crew's agent{model}"),
    )?;
    Ok(format!("commented on {}", run.ticket))
}

fn ticket(crew: &Crew, run: &Run) -> Result<String> {
    let ticket = crew.ticket_of(run)?;
    let description = ticket.details.unwrap_or_default().description;
    let head = format!(
        "{} ({})\n<ticket>\n{}\n</ticket>",
        ticket.id,
        text::line(&ticket.status.name),
        quoted(&format!("{}\n\n{description}", ticket.title), "ticket")
    );
    let comments = crew.source(run.source)?.comments(&[ticket.key])?;
    Ok(std::iter::once(head)
        .chain(comments.iter().map(|(_, comment)| crate::rules::feedback::of_comment(comment)))
        .collect::<Vec<_>>()
        .join("\n\n"))
}
