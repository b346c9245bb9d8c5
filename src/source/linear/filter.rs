//! Linear's `IssueFilter`s, which keep an answer the size of the open work.

use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::{Value, json};

use crate::config::{Assignee, Linear, Project};
use crate::name::TicketKey;

/// Labelled tickets that are to do or in progress, each by the status names of its own project.
pub fn open(config: &Linear) -> Value {
    let in_project = |project: &Project| {
        let statuses = [&project.statuses.todo, &project.statuses.in_progress];
        json!({"and": [
            {"project": {"slugId": {"eq": project.slug_id}}},
            {"state": {"or": statuses.map(|name| json!({"name": {"eqIgnoreCase": name}}))}},
        ]})
    };
    let mut conditions = vec![
        json!({"or": config.projects.iter().map(in_project).collect::<Vec<_>>()}),
        json!({"labels": {"some": {"or": [
            {"name": {"startsWithIgnoreCase": "agent-"}},
            {"parent": {"name": {"eqIgnoreCase": "agent"}}},
        ]}}}),
    ];
    if config.assignee == Assignee::Me {
        conditions.push(json!({"assignee": {"isMe": {"eq": true}}}));
    }
    json!({"and": conditions})
}

pub fn among(keys: &[TicketKey]) -> Value {
    json!({"id": {"in": keys}})
}

/// Tickets updated after `since` that are open now, or are among `watched`.
pub fn changed(config: &Linear, watched: &[TicketKey], since: Option<DateTime<Utc>>) -> Value {
    let mut relevant = vec![json!({"and": [open(config), {"archivedAt": {"null": true}}]})];
    relevant.extend((!watched.is_empty()).then(|| among(watched)));
    let mut conditions = vec![json!({"or": relevant})];
    conditions
        .extend(since.map(|since| json!({"updatedAt": {"gt": since.to_rfc3339_opts(SecondsFormat::Millis, true)}})));
    json!({"and": conditions})
}
