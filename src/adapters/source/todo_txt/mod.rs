//! Implements a todo.txt as a source of tickets, with the keys that groundcrew reads.

mod file;
mod line;
mod new_line;
mod recurrence;
mod tickets;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use self::tickets::{TicketMaker, TodoList};
use super::known_names::KnownNames;
use super::{Asked, Choose, Source, TicketDraft, file_comments};
use crate::config::Config;
use crate::config::sources::todo_txt::TodoTxtConfig;
use crate::error::{Error, Kind, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Home, StandardStatus, Ticket, TicketId};
use crate::output::log;
use crate::output::report::Row;
use crate::sys::files;

pub struct TodoTxt {
    maker: TicketMaker,
}

impl TodoTxt {
    pub fn new(own: &TodoTxtConfig, config: &Config) -> Self {
        Self {
            maker: TicketMaker {
                config: own.clone(),
                names: KnownNames::of(config),
            },
        }
    }

    fn path(&self) -> &Path {
        &self.maker.config.file
    }

    /// The id in a key, unless the key is of another file.
    fn id_of(&self, key: &TicketKey) -> Result<TicketId> {
        let id = key.as_str().rsplit('#').next().and_then(TicketId::new);
        id.filter(|id| self.maker.key(id) == *key)
            .ok_or_else(|| self.not_found(key))
    }

    fn not_found(&self, what: impl std::fmt::Display) -> Error {
        Error::of(
            Kind::NotFound,
            format!("{what} has no line in {}", self.path().display()),
        )
    }

    fn edit_comments(
        &self,
        key: &TicketKey,
        edit: impl FnOnce(&str) -> Option<String>,
    ) -> Result<()> {
        let path = self.maker.comments_file(&self.id_of(key)?);
        match edit(&file::read_if_present(&path)?) {
            Some(text) => files::write(&path, text.trim_start()),
            None => Ok(()),
        }
    }

    /// Changes a line's status, and adds the next line of a ticket that recurs.
    fn set_status(
        &self,
        lines: &mut Vec<String>,
        id: &TicketId,
        choose: Choose<'_>,
    ) -> Result<Option<StandardStatus>> {
        let list = TodoList::parse(lines.iter().map(String::as_str));
        let (index, line) = list.get(id).ok_or_else(|| self.not_found(id))?;
        let target = choose(&Home::of(&self.maker.config.name), &line.status());
        let Some(status) = target.and_then(|name| StandardStatus::named(&name)) else {
            return Ok(None);
        };

        let now = self.maker.now();
        let mut replacement = vec![line.with_status(status, now.date())];
        if status == StandardStatus::Done
            && let Some((next_id, next)) = recurrence::next(line, now, |id| list.get(id).is_some())
        {
            if line.value("prompt").is_none() {
                files::write(
                    &self.maker.description_file(&next_id),
                    self.maker.description(line)?,
                )?;
            }
            replacement.push(next);
        }
        lines.splice(index..=index, replacement);
        Ok(Some(status))
    }
}

impl Source for TodoTxt {
    fn name(&self) -> SourceName {
        SourceName::new(&self.maker.config.name)
    }

    fn location_phrase(&self) -> String {
        format!("in {}", self.path().display())
    }

    fn is_local(&self) -> bool {
        true
    }

    fn could_have(&self, _id: &TicketId) -> bool {
        true
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        let text = file::read_if_present(self.path())?;
        let list = TodoList::parse(text.lines());
        for problem in &list.problems {
            log::warn_once(problem, &format!("{}, {problem}", self.path().display()));
        }

        let is_open = |id: &&TicketId| list.get(id).is_some_and(|(_, line)| !line.is_completed);
        Ok(list
            .distinct_ids()
            .filter(is_open)
            .filter_map(|id| self.maker.ticket(&list, id))
            .collect())
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        let text = file::read(self.path())?;
        let list = TodoList::parse(text.lines());
        Ok(keys
            .iter()
            .filter_map(|key| self.maker.ticket(&list, &self.id_of(key).ok()?))
            .collect())
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        let text = file::read_if_present(self.path())?;
        self.maker
            .ticket(&TodoList::parse(text.lines()), id)
            .ok_or_else(|| self.not_found(id))
    }

    fn stamp(&self) -> Option<u64> {
        let mut hasher = DefaultHasher::new();
        self.path()
            .metadata()
            .ok()
            .as_ref()
            .map(files::stamp)
            .hash(&mut hasher);
        Some(
            hasher
                .finish()
                .wrapping_add(files::folder_stamp(&self.maker.config.tasks_dir)),
        )
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let id = self.id_of(key)?;
        file::read(self.path())?;
        let written = file::rewrite(self.path(), |lines| self.set_status(lines, &id, choose))?;
        Ok(written.map(|status| status.word().into()))
    }

    fn replies(&self, questions: &[Asked<'_>]) -> Result<Vec<(TicketKey, Comment)>> {
        let mut replies = Vec::new();
        for asked in questions {
            let Ok(id) = self.id_of(asked.key) else {
                continue;
            };
            let text = file::read_if_present(&self.maker.comments_file(&id))?;
            replies.extend(
                file_comments::reply_to(&text, asked.comment_id)
                    .map(|reply| (asked.key.clone(), reply)),
            );
        }
        Ok(replies)
    }

    fn how_to_reply(&self) -> &'static str {
        file_comments::HOW_TO_REPLY
    }

    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.edit_comments(key, |text| file_comments::with_comment(text, id, body))
    }

    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        self.edit_comments(key, |text| file_comments::with_pull(text, url))
    }

    fn create(&self, draft: &TicketDraft) -> Result<TicketId> {
        draft.check_flags(
            &self.name(),
            &[
                "--id",
                "--priority",
                "--due",
                "--rec",
                "--project",
                "--context",
                "--dep",
            ],
        )?;
        if self.maker.config.default_repository.is_none() {
            draft.required_repository()?;
        }

        file::rewrite(self.path(), |lines| {
            let taken = TodoList::parse(lines.iter().map(String::as_str)).ids();
            let id = new_line::id(
                draft,
                &self.maker.config.id_prefix,
                self.maker.now().date(),
                &taken,
            )?;
            lines.push(new_line::text(draft, &id)?);

            // A watcher starts the ticket as soon as its line is there.
            if let Some(description) = &draft.description {
                files::write(&self.maker.description_file(&id), description)?;
            }
            id.parse()
        })
    }

    fn problems(&self) -> Result<Option<Vec<String>>> {
        let text = file::read_if_present(self.path())?;
        let list = TodoList::parse(text.lines());
        let mut problems = list.problems.clone();
        for ticket in list
            .distinct_ids()
            .filter_map(|id| self.maker.ticket(&list, id))
        {
            let Some((index, line)) = list.get(&ticket.id).filter(|(_, line)| {
                !line.is_completed && line.text.to_lowercase().contains("status:")
            }) else {
                continue;
            };
            let odd_status = ticket
                .status
                .counts_as
                .is_none()
                .then(|| format!("its status is {}", ticket.status.name));
            let lost = ticket
                .blockers
                .iter()
                .find(|blocker| list.get(&blocker.id).is_none());
            let found = [
                list.fault(&ticket.id),
                self.maker
                    .description(line)
                    .err()
                    .map(|error| error.to_string()),
                odd_status,
                lost.map(|blocker| format!("no line has the id of dep:{}", blocker.id.lower())),
                self.maker.names.objection(
                    line.value("agent").unwrap_or("any"),
                    line.value("repo")
                        .or(self.maker.config.default_repository.as_deref()),
                ),
            ];
            problems.extend(
                found
                    .into_iter()
                    .flatten()
                    .map(|problem| format!("line {}: {problem}", index + 1)),
            );
        }
        Ok(Some(problems))
    }

    fn checks(&self) -> Vec<Row> {
        let label = format!("source {}", self.name());
        match self.problems().map(Option::unwrap_or_default) {
            Err(error) => vec![Row::failed(label).because(&error)],
            Ok(_) if !self.path().exists() => {
                let row = Row::unknown(label)
                    .detail(format!("there is no {} yet", self.path().display()));
                vec![row.hint(format!(
                    "run `crew task create --source {} TITLE`, or set `todoPath`",
                    self.name()
                ))]
            }
            Ok(problems) if problems.is_empty() => {
                vec![Row::ok(label).detail(self.path().display())]
            }
            Ok(problems) => problems
                .iter()
                .map(|problem| Row::unknown(&label).detail(problem))
                .collect(),
        }
    }
}
