//! Keeps the latest reading of the board, with the watcher's health, in files, so that views can
//! show them without a network call.

use std::collections::BTreeMap;
use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::model::name::{ModelName, SourceName};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::facts::{Facts, UnreadSource};
use crate::rules::plan::{Decision, Plan, PlanEntry};
use crate::rules::usage::Usage;
use crate::rules::{gates, slots};
use crate::sys::lock::Lock;
use crate::sys::{files, secret};

/// The queue, the slots and the usage, as of the last time that the board was read.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BoardSnapshot {
    pub read_at: Option<DateTime<Utc>>,
    pub error: Option<String>,
    pub queue: Vec<QueuedTicket>,
    pub slots_used: usize,
    pub without_run: Vec<TicketId>,
    /// The same tickets, by source.
    #[serde(default)]
    pub without_run_in: BTreeMap<SourceName, Vec<TicketId>>,
    /// How many tickets of each source lacked only a slot.
    #[serde(default)]
    pub ready_in: BTreeMap<SourceName, usize>,
    pub usage: Vec<UsageView>,
    pub halt: Option<String>,
}

/// A ticket that waits to start, with the reason why it has not.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct QueuedTicket {
    pub ticket: TicketId,
    pub source: Option<SourceName>,
    pub title: String,
    pub priority: Option<u8>,
    /// Whether the next tick starts the ticket.
    pub is_next: bool,
    pub reason: String,
}

/// A model's usage as the views show it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UsageView {
    pub model: ModelName,
    pub session_percent: Option<f64>,
    pub week_percent: Option<f64>,
    pub limit_percent: f64,
    pub resets_at: Option<DateTime<Utc>>,
    pub error: Option<String>,
    pub read_at: DateTime<Utc>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WatcherHealth {
    #[serde(rename = "running")]
    pub is_running: bool,
    pub last_tick_at: Option<DateTime<Utc>>,
    pub error: Option<String>,
}

/// Returns the path of one of the files. Each config has a board and a watcher of its own.
fn file(crew: &Crew, name: &str) -> PathBuf {
    crew.machine.state.of_config(&crew.config.path).join(name)
}

fn load<T: DeserializeOwned + Default>(crew: &Crew, name: &str) -> T {
    std::fs::read(file(crew, name))
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default()
}

/// Writes one of the files. They are a convenience, so a failure to write one stops nothing.
fn write_file(crew: &Crew, name: &str, value: &impl Serialize) {
    if let Ok(bytes) = serde_json::to_vec(value) {
        let _ = files::write(&file(crew, name), bytes);
    }
}

/// Returns the saved snapshot, or an empty one if it cannot be read.
pub fn read(crew: &Crew) -> BoardSnapshot {
    load(crew, "board.json")
}

/// Returns what is remembered of a source that cannot be read now.
pub(super) fn unread_source(crew: &Crew, name: SourceName, error: Option<Error>) -> UnreadSource {
    let mut last = read(crew);
    let without_run = last.without_run_in.remove(&name).unwrap_or_default();
    let ready = last
        .ready_in
        .remove(&name)
        .filter(|_| error.is_none())
        .unwrap_or_default();
    UnreadSource {
        name,
        error,
        without_run,
        ready,
    }
}

/// Saves the snapshot of a plan. A model or a source that was not read keeps its earlier reading,
/// and the snapshot is then as old as that source's.
pub fn save(crew: &Crew, facts: &Facts<'_>, plan: &Plan<'_>) {
    let earlier = read(crew);
    let board = &facts.board;
    let is_whole = board.unread_sources.is_empty();
    let waiting = plan
        .entries
        .iter()
        .filter(|entry| facts.is_waiting(entry.ticket));
    let is_unread = |queued: &QueuedTicket| {
        queued
            .source
            .as_ref()
            .is_some_and(|source| board.unread(source).is_some())
    };
    let queue = waiting
        .map(queued_ticket)
        .chain(earlier.queue.into_iter().filter(is_unread))
        .collect();
    let models = facts.config.models.enabled.iter();
    let usage = models
        .filter_map(|model| usage_view(facts, &model.name, &earlier.usage))
        .collect();

    let mut without_run_in: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (source, id) in slots::without_run(facts.config, board, &facts.runs) {
        without_run_in.entry(source).or_default().push(id);
    }
    let errors: Vec<_> = board.failures().map(safe_message).collect();

    let snapshot = BoardSnapshot {
        read_at: if is_whole {
            Some(facts.now.to_utc())
        } else {
            earlier.read_at
        },
        error: (!errors.is_empty()).then(|| errors.join("; ")),
        queue,
        slots_used: plan.slots_used.total(),
        without_run: without_run_in.values().flatten().cloned().collect(),
        without_run_in,
        ready_in: ready_by_source(facts, plan),
        usage,
        halt: gates::halt(facts).map(|halt| halt.reason),
    };
    write_file(crew, "board.json", &snapshot);
}

fn ready_by_source(facts: &Facts<'_>, plan: &Plan<'_>) -> BTreeMap<SourceName, usize> {
    let unread = facts.board.unread_sources.iter();
    let mut counts: BTreeMap<_, _> = unread.map(|it| (it.name.clone(), it.ready)).collect();
    for entry in &plan.entries {
        if matches!(entry.decision, Decision::Skip(_)) && entry.lacks_only_a_slot() {
            *counts.entry(entry.ticket.home.source.clone()).or_default() += 1;
        }
    }
    counts
}

fn queued_ticket(entry: &PlanEntry<'_>) -> QueuedTicket {
    let reason = match &entry.decision {
        Decision::Start(start) => format!(
            "starts on the next tick, with {} in {}",
            start.model, start.repository
        ),
        Decision::Skip(reason) => text::line(reason),
        Decision::Undecided | Decision::CleanUp => "its model's usage is being read".into(),
    };

    QueuedTicket {
        ticket: entry.ticket.id.clone(),
        source: Some(entry.ticket.home.source.clone()),
        title: text::line(&entry.ticket.title),
        priority: entry.ticket.priority,
        is_next: matches!(entry.decision, Decision::Start(_)),
        reason,
    }
}

fn usage_view(facts: &Facts<'_>, model: &ModelName, earlier: &[UsageView]) -> Option<UsageView> {
    let Some(usage) = facts.usage.get(model) else {
        return earlier.iter().find(|view| view.model == *model).cloned();
    };
    let (session, week, error) = match usage {
        Usage::Ungated => return None,
        Usage::Failed(why) => (None, None, Some(text::line(why))),
        Usage::Read { session, week } => (*session, *week, None),
    };

    Some(UsageView {
        model: model.clone(),
        session_percent: session.map(|window| window.used_percent),
        week_percent: week.map(|window| window.used_percent),
        limit_percent: facts.config.orchestrator.session_limit,
        resets_at: session.and_then(|window| window.resets_at),
        error,
        read_at: facts.now.to_utc(),
    })
}

fn safe_message(error: &Error) -> String {
    secret::safe_line(&error.to_string())
}

/// Records why the board could not be read, and keeps the rest of the last snapshot.
pub fn save_failure(crew: &Crew, error: &Error) {
    write_file(
        crew,
        "board.json",
        &BoardSnapshot {
            error: Some(safe_message(error)),
            ..read(crew)
        },
    );
}

/// Returns whether a watcher is running, and how its last tick went.
pub fn watcher(crew: &Crew) -> WatcherHealth {
    WatcherHealth {
        is_running: Lock::is_held(&crew.machine.state.watcher_lock(&crew.config.path)),
        ..load(crew, "watcher.json")
    }
}

/// Tries to take the lock that shows that a watcher is alive. A second watcher does no harm, and
/// takes the lock when the first ends.
pub fn mark_watching(crew: &Crew) -> Result<Option<Lock>> {
    Lock::try_take(&crew.machine.state.watcher_lock(&crew.config.path))
}

/// Records that the watcher has ticked, with the error if the tick failed.
pub fn save_tick(crew: &Crew, error: Option<&Error>) {
    write_file(
        crew,
        "watcher.json",
        &WatcherHealth {
            is_running: true,
            last_tick_at: Some(Utc::now()),
            error: error.map(safe_message),
        },
    );
}
