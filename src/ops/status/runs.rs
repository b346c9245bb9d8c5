//! A run as the views show it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::adapters::git::{ChangeSummary, Worktree};
use crate::model::activity::Activity;
use crate::model::name::{ModelName, RepoName};
use crate::model::pattern::PathPattern;
use crate::model::pull::{CheckState, Pull, PullState};
use crate::model::run::{Ending, Run, RunState};
use crate::model::service::{Health, Port, ServiceState};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::liveness::is_unsupervised;
use crate::ops::runs::window::attach_hint;
use crate::output::text;
use crate::rules::verdict::{self, Branch, Evidence, NextTick, Verdict, VerdictKind};
use crate::sys::wait;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Column {
    NeedsYou,
    Working,
    InReview,
    Done,
}

impl Column {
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
    /// Where it stands, in a few words.
    pub summary: String,
    /// Doctor's, as far as this machine knows without asking. Unset once it is cleaned up.
    pub verdict: Option<Verdict>,
    pub activity: Option<Activity>,
    pub started_at: DateTime<Utc>,
    pub age_seconds: i64,
    /// When it came to stand so.
    pub since: DateTime<Utc>,
    pub changes: Option<ChangeSummary>,
    pub pull_request: Option<Pull>,
    /// The worst state among the pull request's checks.
    pub checks: Option<CheckState>,
    pub ports: Vec<Port>,
    pub services: std::collections::BTreeMap<String, ServiceState>,
    pub claims: Vec<PathPattern>,
    pub branch: String,
    pub worktree: PathBuf,
    pub attach: Option<String>,
}

impl RunView {
    /// The model, the changes, the ports and the claims, each in a few words.
    pub fn facts(&self) -> Vec<String> {
        let changes = self.changes.iter().flat_map(|it| {
            let commits = (it.commits > 0).then(|| {
                format!(
                    "{} +{} -{}",
                    text::count(it.commits, "commit"),
                    it.added,
                    it.removed
                )
            });
            commits
                .into_iter()
                .chain((!it.uncommitted.are_none()).then(|| {
                    format!(
                        "{} uncommitted",
                        it.uncommitted.modified + it.uncommitted.untracked
                    )
                }))
        });
        let ports = self
            .ports
            .iter()
            .map(|port| format!("{} :{}", port.name, port.number));
        let claims =
            (!self.claims.is_empty()).then(|| format!("claims {}", text::list(&self.claims)));
        self.model
            .iter()
            .map(ToString::to_string)
            .chain(changes)
            .chain(ports)
            .chain(claims)
            .collect()
    }
}

pub fn views(crew: &Crew, runs: &[Run], patience: Duration) -> Vec<RunView> {
    let start = Instant::now();
    let view = |run: &Run| {
        let mut run = run.clone();
        // A tick, or any command that acts, will record this. Looking changes nothing.
        if run.agent.launches > 0
            && is_unsupervised(&crew.machine, &run)
            && crew.store().run(&run.id).is_ok_and(|now| now == run)
        {
            run.end(Ending::Lost {
                why: Ending::NO_SUPERVISOR.into(),
            });
        }
        let has_time = start.elapsed() < patience && run.state != RunState::Provisioning;
        let changes = has_time
            .then(|| {
                Worktree::of(&run)
                    .summary(&run.place.branch, run.place.base.as_ref())
                    .ok()
            })
            .flatten();
        let verdict = verdict::verdict(&evidence(&run, changes));
        let last_event = crew.store().last_event_at(&run.id).ok().flatten();
        let since = run
            .agent
            .activity
            .as_ref()
            .map(|activity| activity.since)
            .or(last_event)
            .unwrap_or(run.created_at);
        let (column, summary) = place(&run, &verdict);
        RunView {
            column,
            summary: text::line(&summary),
            verdict: Some(verdict),
            changes,
            ..plain(&run, since)
        }
    };
    let share = runs
        .len()
        .div_ceil(std::thread::available_parallelism().map_or(1, usize::from))
        .max(1);
    std::thread::scope(|scope| {
        let threads: Vec<_> = runs
            .chunks(share)
            .map(|runs| scope.spawn(|| runs.iter().map(view).collect::<Vec<_>>()))
            .collect();
        threads.into_iter().flat_map(wait::joined).collect()
    })
}

pub fn of_cleaned(run: &Run, at: DateTime<Utc>) -> RunView {
    let merged = (run.delivery.progress() == Some(PullState::Merged)).then(|| {
        run.delivery
            .pull
            .as_ref()
            .map_or("merged".into(), |pull| format!("#{} merged", pull.number))
    });
    RunView {
        summary: merged.unwrap_or_else(|| "cleaned up".into()),
        ports: Vec::new(),
        claims: Vec::new(),
        ..plain(run, at)
    }
}

fn plain(run: &Run, since: DateTime<Utc>) -> RunView {
    let started_at = if run.created_at == DateTime::UNIX_EPOCH {
        since
    } else {
        run.created_at
    };
    RunView {
        ticket: run.ticket.id.clone(),
        title: text::line(&run.ticket.title),
        repository: run.place.repository.clone(),
        model: run.launch.model.clone(),
        state: run.state,
        column: Column::Done,
        summary: String::new(),
        verdict: None,
        activity: run.agent.activity.clone(),
        started_at,
        age_seconds: (Utc::now() - started_at).num_seconds(),
        since,
        changes: None,
        checks: run.delivery.pull.as_ref().and_then(Pull::worst_check),
        pull_request: run.delivery.pull.clone(),
        ports: run.environment.ports.clone(),
        services: run.environment.services.clone(),
        claims: run.claims.clone(),
        branch: run.place.branch.clone(),
        worktree: run.place.worktree.clone(),
        attach: (run.state == RunState::Running).then(|| attach_hint(run)),
    }
}

fn evidence(run: &Run, summary: Option<ChangeSummary>) -> Evidence {
    let (commits, is_pushed) =
        summary.map_or((0, false), |summary| (summary.commits, summary.is_pushed));
    let (unpushed, pushed) = if is_pushed {
        (0, commits)
    } else {
        (commits, 0)
    };
    Evidence {
        ticket: run.ticket.id.clone(),
        next_tick: NextTick::NotAsked,
        attach: Some(attach_hint(run)),
        worktree: run.place.worktree.is_dir().then(|| {
            summary
                .map(|summary| summary.uncommitted)
                .unwrap_or_default()
        }),
        is_unregistered: false,
        branch: Some(Branch {
            name: run.place.branch.clone(),
            clone: run.place.clone.clone(),
            remote: run.place.remote.clone(),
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

fn place(run: &Run, verdict: &Verdict) -> (Column, String) {
    let delivery = &run.delivery;
    let trouble = run
        .agent
        .activity
        .as_ref()
        .filter(|activity| activity.needs_a_person());
    let broken = run
        .environment
        .services
        .iter()
        .find(|(_, service)| service.health == Health::Failed)
        .map(|(name, _)| format!("; {name} has failed"))
        .unwrap_or_default();
    let is_answering = delivery.is_answering && run.state.is_live();
    match (
        delivery.needs_person.as_ref().or(run.kept.as_ref()),
        delivery.open_pull(),
        &run.agent.ending,
    ) {
        (Some(why), ..) => (Column::NeedsYou, why.clone()),
        _ if delivery.progress() == Some(PullState::Merged) => (Column::Done, "merged".into()),
        (_, Some(pull), _) if !delivery.is_answering => {
            let checks = pull
                .worst_check()
                .map(|state| format!(", checks {state}"))
                .unwrap_or_default();
            (
                Column::InReview,
                format!(
                    "#{} open{checks}{}",
                    pull.number,
                    if pull.has_conflict { ", conflicts" } else { "" }
                ),
            )
        }
        (.., Some(ending @ Ending::Interrupted { .. })) => {
            (Column::NeedsYou, format!("interrupted: {ending}"))
        }
        (.., Some(ending)) if verdict.kind == VerdictKind::Recoverable => {
            (Column::NeedsYou, format!("undelivered work: {ending}"))
        }
        (.., Some(ending)) => (Column::NeedsYou, ending.to_string()),
        _ => match trouble {
            Some(activity) => (Column::NeedsYou, activity.to_string()),
            None if is_answering => (
                Column::Working,
                format!("answering feedback, round {}", delivery.rounds),
            ),
            None if run.agent.activity.is_none() && run.agent.launches > 0
                || run.state == RunState::Provisioning =>
            {
                (Column::Working, "setting up".into())
            }
            None => (Column::Working, format!("working{broken}")),
        },
    }
}
