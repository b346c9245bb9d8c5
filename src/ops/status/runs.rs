//! Turns a run into what the views show of it: its column, a summary, its changes and its verdict.

use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::changes::{ChangeSummary, WorktreeReading};
use crate::adapters::git::{CommittedWork, Repo};
use crate::model::activity::Activity;
use crate::model::name::{ModelName, RepoName};
use crate::model::pattern::PathPattern;
use crate::model::pool::Pool;
use crate::model::pull::{CheckState, Pull, PullState};
use crate::model::run::oversight::ParkReason;
use crate::model::run::{Ending, Run, RunState};
use crate::model::service::{Port, ServiceState};
use crate::model::spend::Spend;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::liveness::is_unsupervised;
use crate::ops::runs::standing::SignReader;
use crate::ops::runs::window::attach_hint;
use crate::output::text;
use crate::rules::phase::{Phase, Standing};
use crate::rules::verdict::{self, Branch, Evidence, NextTick, Verdict};
use crate::rules::{claims, pull_text};

/// The group that a view puts a run in, in the order in which the groups are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Column {
    NeedsYou,
    Working,
    InReview,
    Done,
}

impl Column {
    fn of(standing: &Standing) -> Self {
        match standing.phase {
            _ if standing.attention.is_some() => Self::NeedsYou,
            Phase::InReview => Self::InReview,
            Phase::Merged | Phase::Closed | Phase::Cleaned => Self::Done,
            _ => Self::Working,
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::NeedsYou => "Needs you",
            Self::Working => "Working",
            Self::InReview => "In review",
            Self::Done => "Done",
        }
    }
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RunView {
    pub ticket: TicketId,
    pub title: String,
    pub repository: RepoName,
    pub model: Option<ModelName>,
    pub state: RunState,
    pub column: Column,
    pub phase: Phase,
    pub holds_slot: bool,
    pub pool: Pool,
    /// The machine that the agent is on, while that is a node of the cluster.
    pub node: Option<String>,
    /// Why crew has parked the run, if it has.
    pub parked_for: Option<ParkReason>,
    /// A command to paste, if the run needs a person.
    pub next_step: Option<String>,
    /// What the agent has asked, while that has no answer.
    pub question: Option<String>,
    /// Across all of the run's launches.
    pub spend: Spend,
    /// Where the run stands, in a few words.
    pub summary: String,
    /// Doctor's verdict, as far as this machine knows without asking. A cleaned run has none.
    pub verdict: Option<Verdict>,
    pub activity: Option<Activity>,
    pub started_at: DateTime<Utc>,
    pub age_seconds: i64,
    /// When the run came to stand where it does.
    pub since: DateTime<Utc>,
    /// Unset unless the whole worktree has been read.
    pub changes: Option<ChangeSummary>,
    /// The part of `changes` that is quick to read.
    pub committed: Option<CommittedWork>,
    /// There was no time to read the worktree.
    pub is_unread: bool,
    pub pull_request: Option<Pull>,
    /// The worst state among the pull request's checks.
    pub checks: Option<CheckState>,
    pub ports: Vec<Port>,
    pub services: std::collections::BTreeMap<String, ServiceState>,
    /// How the setup hook failed, if it did when it last ran.
    pub setup_failure: Option<String>,
    pub claims: Vec<PathPattern>,
    pub branch: String,
    /// The branch that the work is to go into.
    pub base: Option<String>,
    /// The ticket whose branch that is, in a stack.
    pub stacked_on: Option<TicketId>,
    /// How the second model's last review ended, in a few words.
    pub review: Option<String>,
    pub worktree: PathBuf,
    /// The command that attaches to the run's window, while the agent is running.
    pub attach: Option<String>,
}

impl RunView {
    /// Whether this run is stacked directly on `other`.
    pub fn is_on(&self, other: &Self) -> bool {
        self.stacked_on.is_some()
            && self.repository == other.repository
            && self.base.as_ref() == Some(&other.branch)
    }

    /// Describes the model, the changes, the spend, the ports and the claims, each in a few words.
    pub fn details(&self) -> Vec<String> {
        let mut facts = Vec::new();
        if let Some(model) = &self.model {
            facts.push(model.to_string());
        }

        if let Some(node) = &self.node {
            facts.push(format!("node {node}"));
        }
        if let Some(lower) = &self.stacked_on {
            facts.push(format!("on {lower}"));
        }
        if let Some(work) = self.committed.filter(|work| work.commits > 0) {
            let commits = text::count(work.commits, "commit");
            facts.push(format!("{commits} +{} -{}", work.added, work.removed));
        }
        match self.changes.map(|changes| changes.uncommitted) {
            Some(files) if !files.are_none() => {
                facts.push(format!("{} uncommitted", files.modified + files.untracked))
            }
            None if self.is_unread => facts.push("files not read".into()),
            _ => {}
        }

        if self.spend.is_worth_showing() {
            facts.push(self.spend.to_string());
        }
        for port in &self.ports {
            facts.push(format!("{} :{}", port.name, port.number));
        }
        if !self.claims.is_empty() {
            facts.push(format!("claims {}", text::list(&self.claims)));
        }
        facts
    }
}

/// Returns the views of open runs, given the reading of each one's worktree.
pub fn views(crew: &Crew, runs: &[Run], readings: Vec<WorktreeReading>) -> Vec<RunView> {
    let reader = SignReader::new(crew);
    let view = |(run, reading)| {
        let standing = |run: &Run| reader.standing(run, runs);
        of_open(crew, &with_loss_shown(crew, run), standing, reading)
    };
    runs.iter().zip(readings).map(view).collect()
}

/// Returns a copy of the run, ended as lost if its supervisor is gone. Looking changes nothing, so
/// recording the loss is left to a tick or to any command that acts.
fn with_loss_shown(crew: &Crew, run: &Run) -> Run {
    let mut run = run.clone();
    if run.agent.launches > 0
        && is_unsupervised(&crew.machine, &run)
        && crew.store().run(&run.id).is_ok_and(|now| now == run)
    {
        run.end(Ending::Lost {
            why: Ending::NO_SUPERVISOR.into(),
        });
    }
    run
}

fn of_open(
    crew: &Crew,
    run: &Run,
    standing: impl Fn(&Run) -> Standing,
    reading: WorktreeReading,
) -> RunView {
    let evidence = evidence(run, reading);
    let standing = standing(evidence.inspected_run(Utc::now()).as_ref().unwrap_or(run));

    let last_event = crew.store().last_event_at(&run.id).ok().flatten();
    let since = match &run.agent.activity {
        Some(activity) => activity.since,
        None => last_event.unwrap_or(run.created_at),
    };

    RunView {
        column: Column::of(&standing),
        verdict: Some(verdict::verdict(&evidence, Some(&standing))),
        phase: standing.phase,
        holds_slot: standing.holds_slot,
        pool: crew.config.pool_of(run),
        parked_for: run.oversight.park_reason(),
        next_step: standing.attention.map(|attention| attention.next_step),
        question: run
            .oversight
            .question
            .as_ref()
            .map(|question| question.text.clone()),
        summary: standing.summary,
        changes: reading.whole(),
        committed: reading.committed,
        is_unread: reading.is_unread,
        ..of_record(run, since)
    }
}

/// Returns the view of a run that was cleaned up at the time `at`.
pub fn of_cleaned(run: &Run, at: DateTime<Utc>) -> RunView {
    let summary = match (run.delivery.pull_state(), &run.delivery.pull) {
        (Some(PullState::Merged), Some(pull)) => format!("#{} merged", pull.number),
        (Some(PullState::Merged), None) => "merged".into(),
        _ => "cleaned up".into(),
    };
    RunView {
        summary,
        ports: Vec::new(),
        setup_failure: None,
        claims: Vec::new(),
        ..of_record(run, at)
    }
}

/// Returns a view with only what the run's record says, for the caller to complete.
fn of_record(run: &Run, since: DateTime<Utc>) -> RunView {
    let oversight = &run.oversight;
    let has_start = run.created_at != DateTime::UNIX_EPOCH;
    let started_at = if has_start { run.created_at } else { since };
    RunView {
        ticket: run.ticket.id.clone(),
        title: text::line(&run.ticket.title),
        repository: run.place.repository.clone(),
        model: run.launch.model.clone(),
        state: run.state,
        column: Column::Done,
        phase: Phase::Cleaned,
        holds_slot: false,
        pool: Pool::of(run.launch.runner),
        node: run.node().map(str::to_owned),
        parked_for: None,
        next_step: None,
        question: None,
        spend: oversight.spend,
        summary: String::new(),
        verdict: None,
        activity: run.agent.activity.clone(),
        started_at,
        age_seconds: (Utc::now() - started_at).num_seconds(),
        since,
        changes: None,
        committed: None,
        is_unread: false,
        checks: run.delivery.pull.as_ref().and_then(Pull::worst_check),
        pull_request: run.delivery.pull.clone(),
        ports: run.environment.ports.clone(),
        services: run.environment.services.clone(),
        setup_failure: oversight.setup_failure.as_deref().map(text::line),
        claims: if claims::are_in_force(run) {
            run.claims.clone()
        } else {
            Vec::new()
        },
        branch: run.place.branch.clone(),
        base: run.current_base().map(|base| base.branch.clone()),
        stacked_on: oversight.stack.as_ref().map(|stack| stack.ticket.clone()),
        review: oversight
            .review
            .last
            .as_ref()
            .map(pull_text::review_in_words),
        worktree: run.place.worktree.clone(),
        attach: (run.state == RunState::Running).then(|| attach_hint(run)),
    }
}

/// Gathers the evidence for a verdict without asking a tracker or a remote.
fn evidence(run: &Run, reading: WorktreeReading) -> Evidence {
    let (unpushed, pushed) = match reading.committed {
        Some(summary) if summary.is_pushed => (0, summary.commits),
        Some(summary) => (summary.commits, 0),
        None => (0, 0),
    };

    Evidence {
        ticket: run.ticket.id.clone(),
        next_tick: NextTick::NotAsked,
        attach: Some(attach_hint(run)),
        worktree: run
            .place
            .worktree
            .is_dir()
            .then(|| reading.uncommitted.unwrap_or_default()),
        is_unregistered: false,
        branch: Some(Branch {
            name: run.place.branch.clone(),
            clone: run.place.clone.clone(),
            remote: Repo::of(run).push_side().remote().to_owned(),
            unpushed,
            pushed,
            ..Branch::default()
        }),
        pull: Ok(run
            .delivery
            .pull
            .clone()
            .filter(|pull| pull.state != PullState::Closed)),
        run: Some(run.clone()),
    }
}
