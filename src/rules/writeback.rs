//! Decides what crew has yet to write to a run's ticket. A change that a person made to the ticket
//! meanwhile always wins.

use crate::config::sources::SourceConfig;
use crate::config::{Config, Statuses};
use crate::model::pull::PullState;
use crate::model::run::oversight::Question;
use crate::model::run::{PendingMove, Run, RunState};
use crate::model::ticket::Status;

/// One write to a source.
#[derive(Clone, Debug, PartialEq)]
pub enum PendingWrite {
    Move(PendingMove),
    /// Link the pull request at this URL to the ticket.
    Attach(String),
    /// Move the ticket along with its pull request.
    Follow(PullState),
    /// Set crew's status comment on the ticket to this text.
    Comment(String),
    /// Post the agent's question.
    Question(Question),
}

/// Returns the next write that is pending for the run's ticket, if any.
pub fn next(config: &Config, run: &Run) -> Option<PendingWrite> {
    if run.ticket.key.is_none() || run.state == RunState::Cleaned {
        return None;
    }
    if let Some(pending) = &run.writeback.pending_move {
        return Some(PendingWrite::Move(pending.clone()));
    }

    let source = config.sources.get(&run.ticket.source);
    if let Some(question) = &run.oversight.question
        && !question.is_posted
        && source.is_none_or(SourceConfig::takes_comments)
    {
        return Some(PendingWrite::Question(question.clone()));
    }

    let delivery = &run.delivery;
    if let Some(pull) = &delivery.pull
        && delivery.attached.as_ref() != Some(&pull.url)
    {
        return Some(PendingWrite::Attach(pull.url.clone()));
    }
    if let Some(progress) = delivery.pull_state()
        && (progress == PullState::Open || run.has_reached_its_base())
        && delivery.followed != Some(progress)
    {
        return Some(PendingWrite::Follow(progress));
    }

    if !source.is_some_and(SourceConfig::keeps_status_comment) {
        return None;
    }
    status_comment(run)
        .filter(|text| delivery.comment.as_ref() != Some(text))
        .map(PendingWrite::Comment)
}

/// Returns the status that a pending write moves the ticket to, if any, given its `current` one.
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

    let stays_todo = statuses.may_stay_todo
        && matches!(pending, PendingWrite::Follow(_))
        && current.is(&statuses.todo);
    let is_expected = stays_todo || from.iter().any(|name| current.is(name));
    (is_expected && !current.is(to)).then_some(to)
}

/// Words the comment that carries the agent's question.
pub fn question_comment(run: &Run, question: &Question, how_to_reply: &str) -> String {
    format!(
        "{}\n\n{} waits for an answer. {how_to_reply}, or run `crew send {} '…'`.",
        question.text,
        signature(run),
        run.ticket.id.lower()
    )
}

/// Says under a comment that the agent wrote it, since it is posted as the user.
pub fn signature(run: &Run) -> String {
    match &run.launch.model {
        Some(model) => format!("— crew's agent ({model})"),
        None => "— crew's agent".into(),
    }
}

/// Words the status comment. The comment has nothing that the agent printed, which is not for a
/// whole workspace to read.
fn status_comment(run: &Run) -> Option<String> {
    let doing = match (run.delivery.pull_state(), run.state) {
        (_, RunState::Provisioning | RunState::Cleaned) => return None,
        _ if run.has_reached_its_base() => "The work is merged.",
        (Some(PullState::Merged), _) => "The work is merged into a branch that is still in review.",
        _ if run.delivery.needs_person.is_some() => "It needs a person.",
        _ if run.oversight.question.is_some() => "The agent has asked a question.",
        (Some(PullState::Open), _) if run.delivery.is_answering => {
            "The agent is working on feedback."
        }
        (Some(PullState::Open), _) => "The work is in review.",
        _ if run.oversight.parked.is_some() => "The run is parked.",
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
