//! What the last look at the board found, and how the watcher fares, posted for views that make no network call.

use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::model::name::ModelName;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::facts::Facts;
use crate::rules::plan::{Decision, Plan};
use crate::rules::slots;
use crate::rules::usage::Usage;
use crate::sys::lock::Lock;
use crate::sys::{files, secret};

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BoardSnapshot {
    pub read_at: Option<DateTime<Utc>>,
    pub error: Option<String>,
    pub queue: Vec<QueuedTicket>,
    pub slots_used: usize,
    pub without_run: Vec<TicketId>,
    pub usage: Vec<UsageView>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct QueuedTicket {
    pub ticket: TicketId,
    pub title: String,
    pub priority: Option<u8>,
    /// The next tick starts it.
    pub is_next: bool,
    pub reason: String,
}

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

/// Each config has a board and a watcher of its own.
fn file(crew: &Crew, name: &str) -> PathBuf {
    crew.machine.state.of_config(&crew.config.path).join(name)
}

fn load<T: DeserializeOwned + Default>(crew: &Crew, name: &str) -> T {
    std::fs::read(file(crew, name))
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default()
}

/// These are a convenience, so a failure to write one stops nothing.
fn write_file(crew: &Crew, name: &str, value: &impl Serialize) {
    let _ = serde_json::to_vec(value).map(|bytes| files::write(&file(crew, name), bytes));
}

pub fn read(crew: &Crew) -> BoardSnapshot {
    load(crew, "board.json")
}

pub fn save(crew: &Crew, facts: &Facts<'_>, plan: &Plan<'_>) {
    let now = facts.now.to_utc();
    let earlier = read(crew).usage;
    let queue = plan
        .entries
        .iter()
        .filter(|entry| facts.is_waiting(entry.ticket))
        .map(|entry| {
            let reason = match &entry.decision {
                Decision::Start(start) => format!(
                    "starts on the next tick, with {} in {}",
                    start.model, start.repository
                ),
                Decision::Skip(reason) => text::line(reason),
                Decision::Undecided | Decision::CleanUp(_) => {
                    "its model's usage is being read".into()
                }
            };
            let ticket = entry.ticket;
            let is_next = matches!(entry.decision, Decision::Start(_));
            QueuedTicket {
                ticket: ticket.id.clone(),
                title: text::line(&ticket.title),
                priority: ticket.priority,
                is_next,
                reason,
            }
        });
    let usage = facts.config.models.enabled.iter().filter_map(|model| {
        let (session, week, error) = match facts.usage.get(&model.name) {
            None => {
                return earlier
                    .iter()
                    .find(|usage| usage.model == model.name)
                    .cloned();
            }
            Some(Usage::Ungated) => return None,
            Some(Usage::Failed(why)) => (None, None, Some(text::line(why))),
            Some(Usage::Read { session, week }) => (*session, *week, None),
        };
        let session_percent = session.map(|it| it.used_percent);
        let week_percent = week.map(|it| it.used_percent);
        let limit_percent = facts.config.orchestrator.session_limit;
        let resets_at = session.and_then(|it| it.resets_at);
        Some(UsageView {
            model: model.name.clone(),
            session_percent,
            week_percent,
            limit_percent,
            resets_at,
            error,
            read_at: now,
        })
    });
    write_file(
        crew,
        "board.json",
        &BoardSnapshot {
            read_at: Some(now),
            error: None,
            queue: queue.collect(),
            slots_used: plan.slots_used,
            without_run: slots::without_run(facts.config, &facts.board, &facts.runs),
            usage: usage.collect(),
        },
    );
}

fn shown(error: &Error) -> String {
    secret::safe_line(&error.to_string())
}

pub fn save_failure(crew: &Crew, error: &Error) {
    write_file(
        crew,
        "board.json",
        &BoardSnapshot {
            error: Some(shown(error)),
            ..read(crew)
        },
    );
}

pub fn watcher(crew: &Crew) -> WatcherHealth {
    WatcherHealth {
        is_running: Lock::is_held(&file(crew, "watcher.lock")),
        ..load(crew, "watcher.json")
    }
}

/// The sign that a watcher is alive. A second watcher does no harm, and takes it over when the first ends.
pub fn mark_watching(crew: &Crew) -> Result<Option<Lock>> {
    Lock::try_take(&file(crew, "watcher.lock"))
}

pub fn save_tick(crew: &Crew, error: Option<&Error>) {
    write_file(
        crew,
        "watcher.json",
        &WatcherHealth {
            is_running: true,
            last_tick_at: Some(Utc::now()),
            error: error.map(shown),
        },
    );
    error
        .into_iter()
        .for_each(|error| save_failure(crew, error));
}
