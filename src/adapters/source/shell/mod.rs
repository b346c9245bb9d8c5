//! Implements the source whose tickets come from the user's own commands, to groundcrew's contract.

mod commands;
mod task;
mod template;

use std::collections::HashMap;
use std::sync::Mutex;

use self::commands::SourceCommands;
use self::task::{PrintedTask, TaskReader};
use super::known_names::KnownNames;
use super::{Choose, Services, Source, TicketDraft};
use crate::config::Config;
use crate::config::sources::shell::{ShellConfig, ShellStep};
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::ticket::{StandardStatus, Ticket, TicketId};
use crate::output::report::Row;
use crate::output::text;
use crate::sys::files;
use crate::sys::wait::locked;

pub struct ShellSource {
    commands: SourceCommands,
    reader: TaskReader,
    /// How the source has spelled each id that it has listed.
    spellings: Mutex<HashMap<TicketId, String>>,
}

impl ShellSource {
    pub fn new(own: &ShellConfig, config: &Config, services: &Services) -> Self {
        Self {
            commands: SourceCommands::new(own, services.fetch_secret.clone()),
            reader: TaskReader {
                source: own.name.clone(),
                folder: files::real(&own.folder),
                names: KnownNames::of(config),
            },
            spellings: Mutex::default(),
        }
    }

    fn list(&self) -> Result<Vec<PrintedTask>> {
        let printed = self
            .commands
            .json(ShellStep::List, &[("name", &self.reader.source)])?;
        let tasks = printed
            .ok_or_else(|| {
                Error::new("it printed nothing").hint("have it print [] when there are no tasks")
            })
            .and_then(|printed| self.reader.list(&printed))
            .context(|| self.commands.failure_of(ShellStep::List))?;

        let spellings = tasks
            .iter()
            .map(|task| (task.ticket.id.clone(), task.spelling.clone()));
        locked(&self.spellings).extend(spellings);
        Ok(tasks)
    }

    /// Asks `getTask`, if there is one. An id that was never listed is tried in either case.
    fn get(&self, id: &TicketId) -> Result<Option<PrintedTask>> {
        if !self.commands.has(ShellStep::Get) {
            return Ok(None);
        }
        let known = locked(&self.spellings).get(id).cloned();
        match known {
            Some(spelling) => self.get_as(id, &spelling),
            None => match self.get_as(id, &id.lower()) {
                Ok(Some(task)) => Ok(Some(task)),
                missed if id.lower() == id.as_str() => missed,
                _ => self.get_as(id, id.as_str()),
            },
        }
    }

    fn get_as(&self, id: &TicketId, spelling: &str) -> Result<Option<PrintedTask>> {
        let printed = self.with_ids(spelling, |values| {
            self.commands.json(ShellStep::Get, values)
        })?;
        let printed = printed.filter(|printed| !printed.is_null());
        let task = printed
            .map(|printed| self.reader.one(&printed, 1))
            .transpose();
        let task = task.context(|| self.commands.failure_of(ShellStep::Get))?;
        Ok(task.filter(|task| task.ticket.id == *id))
    }

    /// Looks for these tasks in the list, which knows how their ids are spelled, and then asks for
    /// the rest one by one.
    fn tasks(&self, keys: &[TicketKey]) -> Result<Vec<PrintedTask>> {
        let mut tasks = self.list()?;
        tasks.retain(|task| keys.contains(&task.ticket.key));
        for key in keys {
            let id = key.as_str().rsplit(':').next().and_then(TicketId::new);
            if let Some(id) = id.filter(|id| self.reader.key(id) == *key)
                && tasks.iter().all(|task| task.ticket.id != id)
            {
                tasks.extend(self.get(&id)?);
            }
        }
        Ok(tasks)
    }

    fn with_ids<T>(&self, id: &str, work: impl FnOnce(&[(&str, &str)]) -> T) -> T {
        let name = &self.reader.source;
        work(&[
            ("id", id),
            ("canonicalId", &format!("{name}:{}", id.to_lowercase())),
            ("name", name),
        ])
    }

    fn not_found(&self, what: impl std::fmt::Display) -> Error {
        Error::of(
            Kind::NotFound,
            format!("{what} was not found {}", self.location_phrase()),
        )
    }
}

impl Source for ShellSource {
    fn name(&self) -> SourceName {
        SourceName::new(&self.reader.source)
    }

    fn location_phrase(&self) -> String {
        format!("in the source {}", self.reader.source)
    }

    fn could_have(&self, _id: &TicketId) -> bool {
        true
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        Ok(self.list()?.into_iter().map(|task| task.ticket).collect())
    }

    fn unlisted_reason(&self) -> Option<String> {
        Some("the source's `listTasks` does not print it".into())
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        Ok(self
            .tasks(keys)?
            .into_iter()
            .map(|task| task.ticket)
            .collect())
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        self.details(&[self.reader.key(id)])?
            .pop()
            .ok_or_else(|| self.not_found(id))
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let task = self
            .tasks(std::slice::from_ref(key))?
            .pop()
            .ok_or_else(|| self.not_found(key))?;
        let target = choose(&task.ticket.home, &task.ticket.status)
            .and_then(|name| StandardStatus::named(&name));
        let step = match target {
            Some(StandardStatus::InProgress) => ShellStep::MarkInProgress,
            Some(StandardStatus::InReview) => ShellStep::MarkInReview,
            Some(StandardStatus::Done) => ShellStep::MarkDone,
            // The contract has no way back to `todo`.
            Some(StandardStatus::Todo) | None => return Ok(None),
        };
        if !self.commands.has(step) {
            return Ok(None);
        }

        let input = Some(task.source_ref.to_string());
        self.with_ids(&task.ticket.id.lower(), |values| {
            self.commands.run(step, values, input)
        })?;
        Ok(target.map(|status| status.word().into()))
    }

    fn put_comment(&self, _key: &TicketKey, _id: &str, _body: &str) -> Result<()> {
        Err(Error::new(format!(
            "the source {} takes no comments",
            self.reader.source
        ))
        .hint("put it in the pull request's text"))
    }

    fn create(&self, draft: &TicketDraft) -> Result<TicketId> {
        let or_empty = |value: &Option<String>| value.clone().unwrap_or_default();
        let repository = draft
            .repository
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let file = draft
            .description_file
            .as_ref()
            .map(|path| path.display().to_string());
        let values = [
            ("name", self.reader.source.clone()),
            ("title", draft.title.clone()),
            ("agent", draft.model.to_string()),
            ("repo", repository.clone()),
            ("repository", repository),
            ("team", or_empty(&draft.team)),
            ("id", or_empty(&draft.id)),
            ("priority", or_empty(&draft.priority)),
            ("due", or_empty(&draft.due)),
            ("recurrence", or_empty(&draft.recurrence)),
            (
                "description",
                or_empty(&draft.description.clone().filter(|_| file.is_none())),
            ),
            ("promptFile", or_empty(&file)),
            // crew has opened the editor already.
            ("edit", String::new()),
            ("projects", draft.projects.join(",")),
            ("contexts", draft.contexts.join(",")),
            ("dependencies", draft.blockers.join(",")),
        ];

        let values: Vec<_> = values
            .iter()
            .map(|(name, value)| (*name, value.as_str()))
            .collect();
        let printed = self
            .commands
            .json(ShellStep::Create, &values)?
            .unwrap_or_default();
        let task = self
            .reader
            .one(&printed, 1)
            .context(|| self.commands.failure_of(ShellStep::Create))?;
        Ok(task.ticket.id)
    }

    fn problems(&self) -> Result<Option<Vec<String>>> {
        if !self.commands.has(ShellStep::Validate) {
            return Ok(None);
        }
        let printed = self
            .commands
            .json(ShellStep::Validate, &[("name", &self.reader.source)])?;
        let problems = printed
            .map(serde_json::from_value)
            .transpose()
            .context(|| self.commands.failure_of(ShellStep::Validate))?;
        Ok(Some(problems.unwrap_or_default()))
    }

    fn checks(&self) -> Vec<Row> {
        let name = &self.reader.source;
        let try_commands = || {
            if self.commands.has(ShellStep::Verify) {
                self.commands
                    .run(ShellStep::Verify, &[("name", name)], None)?;
            }
            Ok(format!(
                "it lists {}",
                text::count(self.list()?.len(), "task")
            ))
        };
        vec![Row::of(format!("source {name}"), try_commands())]
    }
}
