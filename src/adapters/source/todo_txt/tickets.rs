//! Turns the lines of a todo.txt, and the files beside it, into tickets.

use std::collections::HashMap;
use std::path::PathBuf;

use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};

use super::file;
use super::line::{self, TodoLine};
use super::recurrence::Recurrence;
use crate::adapters::source::known_names::KnownNames;
use crate::config::sources::todo_txt::TodoTxtConfig;
use crate::error::Result;
use crate::model::name::TicketKey;
use crate::model::ticket::{Blocker, Details, Home, StandardStatus, Status, Ticket, TicketId};
use crate::sys::{files, paths};

/// The lines that have a usable id.
pub struct TodoList<'a> {
    /// Each with its index in the file.
    lines: Vec<(usize, TicketId, TodoLine<'a>)>,
    by_id: HashMap<TicketId, Vec<usize>>,
    /// What is wrong with the lines that were meant as tickets, and have none.
    pub problems: Vec<String>,
}

impl<'a> TodoList<'a> {
    pub fn parse(lines: impl Iterator<Item = &'a str>) -> Self {
        let mut list = Self {
            lines: Vec::new(),
            by_id: HashMap::new(),
            problems: Vec::new(),
        };
        for (index, line) in lines
            .enumerate()
            .filter_map(|(index, text)| Some((index, TodoLine::parse(text)?)))
        {
            if let Some(id) = line.value("id").and_then(TicketId::new) {
                list.by_id
                    .entry(id.clone())
                    .or_default()
                    .push(list.lines.len());
                list.lines.push((index, id, line));
            } else if !line.is_completed && line.value("status").is_some() {
                list.problems.push(format!(
                    "line {}: it needs an `id:` of letters and digits, joined by single hyphens",
                    index + 1
                ));
            }
        }
        list
    }

    pub fn ids(&self) -> Vec<TicketId> {
        self.lines.iter().map(|(_, id, _)| id.clone()).collect()
    }

    /// Returns the ticket's line and its index. Of several, one that is not completed counts.
    pub fn get(&self, id: &TicketId) -> Option<(usize, &TodoLine<'a>)> {
        let lines = self.by_id.get(id)?.iter().map(|place| &self.lines[*place]);
        lines
            .min_by_key(|(.., line)| line.is_completed)
            .map(|(index, _, line)| (*index, line))
    }

    /// Each ticket's id once, in the file's order.
    pub fn distinct_ids(&self) -> impl Iterator<Item = &TicketId> {
        let counts = |(index, id, _): &&(usize, TicketId, TodoLine<'a>)| {
            self.get(id).is_some_and(|(counted, _)| counted == *index)
        };
        self.lines.iter().filter(counts).map(|(_, id, _)| id)
    }

    /// What a person has to correct before the ticket can start.
    pub fn fault(&self, id: &TicketId) -> Option<String> {
        let (_, line) = self.get(id)?;
        let open = self
            .by_id
            .get(id)?
            .iter()
            .filter(|place| !self.lines[**place].2.is_completed);
        let bad = |key: &str, is_good: fn(&str) -> bool, form: &str| {
            line.value(key)
                .filter(|value| !is_good(value))
                .map(|value| format!("{key}:{value} is not such as {key}:{form}"))
        };

        (open.count() > 1)
            .then(|| "another line has the same id".into())
            .or_else(|| {
                let word = line.misspelling_of(&["t", "dep", "agent", "repo", "status"])?;
                Some(format!(
                    "write {word} in small letters, with no space after its colon"
                ))
            })
            .or_else(|| bad("t", |value| line::moment(value).is_some(), "2026-01-31"))
            .or_else(|| bad("rec", |value| Recurrence::parse(value).is_some(), "1w"))
            .or_else(|| {
                line.value("rec").and(bad(
                    "due",
                    |value| line::date(value).is_some(),
                    "2026-01-31",
                ))
            })
    }
}

pub struct TicketMaker {
    pub config: TodoTxtConfig,
    pub names: KnownNames,
}

impl TicketMaker {
    /// The key has the file in it, because every config shares one store.
    pub fn key(&self, id: &TicketId) -> TicketKey {
        TicketKey::new(format!("{}#{id}", files::real(&self.config.file).display()))
    }

    /// The time on the wall in the source's zone.
    pub fn now(&self) -> NaiveDateTime {
        let now = Utc::now();
        let offset = self
            .config
            .zone
            .find_local_time_type(now.timestamp())
            .map_or(0, |kind| kind.ut_offset());
        now.naive_utc() + TimeDelta::seconds(offset.into())
    }

    /// The file with the description of the ticket whose id is spelled so.
    pub fn description_file(&self, spelling: &str) -> PathBuf {
        self.config.tasks_dir.join(format!("{spelling}.md"))
    }

    pub fn comments_file(&self, id: &TicketId) -> PathBuf {
        self.config
            .tasks_dir
            .join(format!("{}.comments.md", id.lower()))
    }

    /// Reads the file that `prompt:` names, else the ticket's own, else takes the title.
    pub fn description(&self, line: &TodoLine<'_>) -> Result<String> {
        let text = match line.value("prompt") {
            Some(path) => file::read(&paths::expand(path, &self.config.folder)?)?,
            None => {
                file::read_if_present(&self.description_file(line.value("id").unwrap_or_default()))?
            }
        };
        Ok(if text.trim().is_empty() {
            line.title()
        } else {
            text
        })
    }

    pub fn ticket(&self, list: &TodoList<'_>, id: &TicketId) -> Option<Ticket> {
        let (index, line) = list.get(id)?;
        let modified = |path: &PathBuf| {
            path.metadata()
                .and_then(|file| file.modified())
                .ok()
                .map(DateTime::<Utc>::from)
        };
        let saved_at = modified(&self.config.file).unwrap_or_default();
        let created = line
            .created
            .map_or(saved_at, |day| day.and_time(Default::default()).and_utc());
        let repository = line
            .value("repo")
            .or(self.config.default_repository.as_deref());
        let description = self.description(line);

        let waits = line
            .value("t")
            .filter(|until| line::moment(until) > Some(self.now()));
        let fault = list
            .fault(id)
            .or(description.as_ref().err().map(ToString::to_string));
        let mut ticket = Ticket {
            title: line.title(),
            priority: line.priority,
            blockers: line
                .values("dep")
                .flat_map(|ids| ids.split(','))
                .map(|id| self.blocker(list, id))
                .collect(),
            details: description.ok().map(|description| Details {
                description,
                repository: repository.map(Into::into),
                ..Details::default()
            }),
            held_back: fault
                .map(|fault| format!("line {}: {fault}", index + 1))
                .or(waits.map(|until| format!("it waits until {until}"))),
            // Lines of one priority and day start in the file's order.
            created_at: created + TimeDelta::microseconds(index as i64),
            updated_at: saved_at.max(modified(&self.comments_file(id)).unwrap_or_default()),
            ..Ticket::new(
                self.key(id),
                id.clone(),
                Home::of(&self.config.name),
                line.status(),
            )
        };
        self.names
            .route(&mut ticket, line.value("agent").or(Some("any")));
        self.names.require_repository(&mut ticket, repository);
        Some(ticket)
    }

    /// A blocker that has no line is not known to be done, and so blocks.
    fn blocker(&self, list: &TodoList<'_>, written: &str) -> Blocker {
        let id = TicketId::from_any(
            written
                .strip_prefix(&format!("{}:", self.config.name))
                .unwrap_or(written),
        );
        let status = list.get(&id).map_or_else(
            || Status::counting_as("no such line", None::<StandardStatus>),
            |(_, line)| line.status(),
        );
        Blocker {
            key: self.key(&id),
            id,
            home: Home::of(&self.config.name),
            status,
            updated_at: DateTime::UNIX_EPOCH,
        }
    }
}
