//! Reads the JSON in which a shell source prints its tickets, which groundcrew calls tasks.

use std::path::PathBuf;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::Value;

use crate::adapters::source::known_names::KnownNames;
use crate::error::{Context, Error, Result};
use crate::model::name::TicketKey;
use crate::model::ticket::{
    Blocker, Details, Home, LONGEST_ID, SKIP_SETUP_LABEL, StandardStatus, Status, Ticket, TicketId,
};
use crate::output::text;

/// A ticket, with what the source's commands need in order to know it again.
pub struct PrintedTask {
    pub ticket: Ticket,
    /// The id in the source's own letter case.
    pub spelling: String,
    pub source_ref: Value,
}

pub struct TaskReader {
    pub source: String,
    pub folder: PathBuf,
    pub names: KnownNames,
}

impl TaskReader {
    /// The key has the commands' folder in it, because every config shares one store.
    pub fn key(&self, id: &TicketId) -> TicketKey {
        TicketKey::new(format!(
            "shell:{}:{}:{}",
            self.source,
            self.folder.display(),
            id.lower()
        ))
    }

    /// One bad task fails the list, since a list without it would say that it is gone.
    pub fn list(&self, printed: &Value) -> Result<Vec<PrintedTask>> {
        let items = printed
            .as_array()
            .ok_or_else(|| Error::new("it is not a JSON array of tasks"))?;
        let mut tasks = Vec::new();
        let mut ids = std::collections::HashSet::new();
        for (number, item) in (1..).zip(items) {
            let task = self.one(item, number)?;
            if !ids.insert(task.ticket.id.clone()) {
                return Err(Error::new(format!(
                    "task {}: `id` is that of an earlier task",
                    task.spelling
                )));
            }
            tasks.push(task);
        }

        // A task has no priority and no time of creation, so the list's own order is the queue's.
        let oldest = tasks
            .iter()
            .map(|task| task.ticket.updated_at)
            .min()
            .unwrap_or_default();
        for (position, task) in (0..).zip(&mut tasks) {
            task.ticket.created_at = oldest
                .checked_add_signed(TimeDelta::microseconds(position))
                .unwrap_or(oldest);
        }
        Ok(tasks)
    }

    /// `number` names the task in an error if its id cannot.
    pub fn one(&self, item: &Value, number: usize) -> Result<PrintedTask> {
        self.read(item).context(|| match item["id"].as_str() {
            Some(id) => format!("task {:?}", text::shorten(id, LONGEST_ID)),
            None => format!("task number {number}"),
        })
    }

    fn read(&self, item: &Value) -> Result<PrintedTask> {
        let spelling = required_text(item, "id")?.trim();
        let id = TicketId::new(spelling).ok_or_else(|| {
            bad_field(
                "id",
                &format!("up to {LONGEST_ID} letters and digits, joined by single hyphens"),
            )
        })?;
        required_text(item, "assignee")?;
        let repository = nullable_text(item, "repository")?;
        let updated_at = time(required_text(item, "updatedAt")?);

        let mut ticket = Ticket {
            title: required_text(item, "title")?.into(),
            blockers: self.blockers(item)?,
            details: Some(Details {
                description: required_text(item, "description")?.into(),
                url: nullable_text(item, "url")?.map(Into::into),
                repository: repository.map(Into::into),
                ..Details::default()
            }),
            created_at: updated_at,
            updated_at,
            ..Ticket::new(self.key(&id), id, Home::of(&self.source), status(item)?)
        };
        match &item["hasMoreBlockers"] {
            Value::Null | Value::Bool(false) => {}
            Value::Bool(true) => {
                ticket.held_back = Some("it has more blockers than its source lists".into())
            }
            _ => return Err(bad_field("hasMoreBlockers", "true or false")),
        }
        match nullable_text(item, "worktreePreparation")? {
            None => {}
            Some("skip") => ticket.labels.push(SKIP_SETUP_LABEL.into()),
            Some(_) => return Err(bad_field("worktreePreparation", "\"skip\", or left out")),
        }
        self.names.route(&mut ticket, nullable_text(item, "agent")?);
        self.names.require_repository(&mut ticket, repository);

        Ok(PrintedTask {
            ticket,
            spelling: spelling.into(),
            source_ref: item["sourceRef"].clone(),
        })
    }

    fn blockers(&self, item: &Value) -> Result<Vec<Blocker>> {
        let listed = item["blockers"]
            .as_array()
            .ok_or_else(|| bad_field("blockers", "a list"))?;
        let read = |(index, blocker): (usize, &Value)| {
            self.blocker(blocker)
                .context(|| format!("`blockers[{index}]`"))
        };
        listed.iter().enumerate().map(read).collect()
    }

    fn blocker(&self, item: &Value) -> Result<Blocker> {
        let written = required_text(item, "id")?;
        let id = TicketId::from_any(
            written
                .strip_prefix(&format!("{}:", self.source))
                .unwrap_or(written),
        );
        Ok(Blocker {
            key: self.key(&id),
            id,
            home: Home::of(&self.source),
            status: status(item)?,
            updated_at: DateTime::UNIX_EPOCH,
        })
    }
}

fn status(item: &Value) -> Result<Status> {
    let word = required_text(item, "status")?;
    let standard = StandardStatus::named(word);
    if standard.is_none() && word != "other" {
        return Err(bad_field(
            "status",
            "todo, in-progress, in-review, done or other",
        ));
    }
    Ok(Status::counting_as(word, standard))
}

/// The contract asks only for text, and the time does no more than order the sources' queues.
fn time(written: &str) -> DateTime<Utc> {
    let written = written.trim();
    written
        .parse()
        .or_else(|_| format!("{written}T00:00:00Z").parse())
        .unwrap_or(DateTime::UNIX_EPOCH)
}

fn bad_field(field: &str, wanted: &str) -> Error {
    Error::new(format!("`{field}` must be {wanted}"))
}

fn required_text<'a>(item: &'a Value, field: &str) -> Result<&'a str> {
    item[field].as_str().ok_or_else(|| bad_field(field, "text"))
}

fn nullable_text<'a>(item: &'a Value, field: &str) -> Result<Option<&'a str>> {
    match &item[field] {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text.trim())),
        _ => Err(bad_field(field, "text or null")),
    }
}
