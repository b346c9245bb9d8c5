//! What a run owes its ticket. A change that a person made meanwhile always wins.

use crate::config::sources::SourceConfig;
use crate::config::{Config, Statuses};
use crate::model::pull::PullState;
use crate::model::run::{PendingMove, Run, RunState};
use crate::model::ticket::Status;

/// One write to a source.
#[derive(Clone, Debug, PartialEq)]
pub enum PendingWrite {
    Move(PendingMove),
    Attach(String),
    /// Move the ticket along with its pull request.
    Follow(PullState),
    Comment(String),
}

/// The next write that is owed, if any.
pub fn next(config: &Config, run: &Run) -> Option<PendingWrite> {
    let delivery = &run.delivery;
    let attach = || {
        delivery
            .pull
            .as_ref()
            .map(|pull| pull.url.clone())
            .filter(|url| delivery.attached.as_ref() != Some(url))
    };
    let follow = || {
        delivery.progress().filter(|&progress| {
            progress != PullState::Closed && delivery.followed != Some(progress)
        })
    };
    let has_comments = config
        .sources
        .get(&run.ticket.source)
        .is_some_and(SourceConfig::keeps_status_comment);
    let comment = || {
        has_comments
            .then(|| status_comment(run))
            .flatten()
            .filter(|text| delivery.comment.as_ref() != Some(text))
    };
    run.ticket
        .key
        .as_ref()
        .filter(|_| run.state != RunState::Cleaned)?;
    let moved = run.writeback.pending_move.clone().map(PendingWrite::Move);
    moved
        .or_else(|| attach().map(PendingWrite::Attach))
        .or_else(|| follow().map(PendingWrite::Follow))
        .or_else(|| comment().map(PendingWrite::Comment))
}

/// The status to write for a debt, if any, given the one that the ticket has now.
pub fn target<'a>(
    config: &Config,
    pending: &'a PendingWrite,
    current: &Status,
    statuses: &'a Statuses,
) -> Option<&'a str> {
    let (from, to): (&[&String], _) = match pending {
        PendingWrite::Move(PendingMove::Start { from }) => (&[from], &statuses.in_progress),
        PendingWrite::Move(PendingMove::Return { to }) => (&[&statuses.in_progress], to),
        PendingWrite::Follow(PullState::Open) if config.delivery.move_to_review => {
            (&[&statuses.in_progress], &statuses.in_review)
        }
        PendingWrite::Follow(PullState::Merged) if config.delivery.move_to_done => (
            &[&statuses.in_progress, &statuses.in_review],
            &statuses.done,
        ),
        _ => return None,
    };
    (from.iter().any(|name| current.is(name)) && !current.is(to)).then_some(to)
}

/// It has nothing that the agent printed, which is not for a whole workspace to read.
fn status_comment(run: &Run) -> Option<String> {
    let doing = match (run.delivery.progress(), run.state) {
        (_, RunState::Provisioning | RunState::Cleaned) => return None,
        (Some(PullState::Merged), _) => "The work is merged.",
        _ if run.delivery.needs_person.is_some() => "It needs a person.",
        (Some(PullState::Open), _) if run.delivery.is_answering => {
            "The agent is working on feedback."
        }
        (Some(PullState::Open), _) => "The work is in review.",
        (_, RunState::Running) => "The agent is working.",
        (_, RunState::Exited) => "The agent has stopped.",
        (_, RunState::Interrupted) => "The agent was interrupted.",
        (_, RunState::FailedLaunch) => "The agent failed to start.",
    };
    let pull = run
        .delivery
        .pull
        .as_ref()
        .map(|pull| format!("\nPull request: {}", pull.url))
        .unwrap_or_default();
    let model = run
        .launch
        .model
        .as_ref()
        .map(|model| format!(" with {model}"))
        .unwrap_or_default();
    Some(format!(
        "**crew**{model}, on `{}`: {doing}{pull}",
        run.place.branch
    ))
}
