//! Implements the source of local tickets, which are one Markdown file each and need no account
//! anywhere.

mod document;
mod folder;

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use chrono::{DateTime, SecondsFormat, Utc};

use self::document::{Document, FrontMatter};
pub use self::folder::TEAM;
use self::folder::TicketFiles;
use super::{Asked, Choose, Source, file_comments};
use crate::config::sources::local::{LocalConfig, NAME};
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Blocker, Details, Home, Status, StatusStage, Ticket, TicketId};
use crate::output::report::Row;
use crate::output::{log, text};
use crate::sys::files;

const CLOSED: [&str; 4] = ["Done", "Canceled", "Cancelled", "Duplicate"];
const UNDERWAY: [&str; 2] = ["In Progress", "In Review"];

/// The tickets in the folder that `localTickets.dir` names.
pub struct Local {
    config: LocalConfig,
    /// The folder with its links resolved.
    folder: PathBuf,
}

/// A ticket for [`Local::create`] to write.
pub struct NewLocalTicket<'a> {
    /// The ticket's body, whose first line is also its title.
    pub text: &'a str,
    pub repository: &'a RepoName,
    pub model: &'a ModelName,
    pub status: &'a str,
}

impl NewLocalTicket<'_> {
    fn document(&self) -> Document {
        let body = self.text.trim();
        let first_line = text::line(body.lines().next().unwrap_or_default());
        let front = FrontMatter {
            title: Some(text::shorten(&first_line, 100).into_owned()),
            status: Some(self.status.into()),
            labels: vec![format!("agent-{}", self.model)],
            priority: "none".into(),
            repository: Some(self.repository.to_string()),
            blockers: Vec::new(),
            created: Some(Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)),
        };
        Document {
            front,
            body: body.to_owned(),
        }
    }
}

impl Local {
    pub fn new(config: &LocalConfig) -> Self {
        Self {
            config: config.clone(),
            folder: files::real(&config.dir),
        }
    }

    /// Writes a ticket whose number is above every file's and above `floor`.
    pub fn create(&self, new: &NewLocalTicket<'_>, floor: u64) -> Result<(TicketId, PathBuf)> {
        let document = new.document();
        files::private_dir(&self.config.dir)?;
        let mut draft = tempfile::NamedTempFile::new_in(&self.config.dir)?;
        draft.write_all(document.render()?.as_bytes())?;

        let index = self.index()?;
        let mut number = index.ids().map(TicketId::number).fold(floor, u64::max);
        loop {
            number = number
                .checked_add(1)
                .ok_or_else(|| Error::new("the local ticket numbers are used up"))?;
            let id: TicketId = format!("{TEAM}-{number}").parse()?;
            let path = self.config.dir.join(format!("{}.md", id.lower()));
            match draft.persist_noclobber(&path) {
                Ok(_) => return Ok((id, path)),
                Err(taken) if taken.error.kind() == ErrorKind::AlreadyExists => draft = taken.file,
                Err(failed) => {
                    return Err(failed.error)
                        .context(|| format!("cannot write {}", path.display()));
                }
            }
        }
    }

    /// What is wrong with each file that is not a usable ticket.
    fn faults(&self) -> Result<Vec<Error>> {
        let index = self.index()?;
        let mut problems: Vec<_> = index
            .ids()
            .filter_map(|id| self.load(&index, id).err())
            .collect();
        problems.extend(folder::misnamed(&self.config.dir)?);
        Ok(problems)
    }

    /// Returns a ticket's key. It includes the folder, because every config shares one store and
    /// each folder has its own LOCAL-1.
    fn key_of(&self, id: &TicketId) -> TicketKey {
        TicketKey::new(format!("{}/{id}", self.folder.display()))
    }

    fn index(&self) -> Result<TicketFiles<'_>> {
        TicketFiles::list(&self.config.dir)
    }

    /// Like [`Self::index`], but fails if the folder of these tickets is missing. It may be on a
    /// disk that is not plugged in, which is not the same as a ticket that is gone.
    fn index_for(&self, keys: &[TicketKey]) -> Result<TicketFiles<'_>> {
        let is_own = |key: &TicketKey| Path::new(key.as_str()).parent() == Some(&self.folder);
        if keys.iter().any(is_own) && !self.config.dir.is_dir() {
            return Err(Error::new(format!(
                "the folder of local tickets, {}, is missing",
                self.config.dir.display()
            )));
        }
        self.index()
    }

    fn status(&self, document: &Document) -> Status {
        let name = document
            .front
            .status
            .as_deref()
            .unwrap_or(&self.config.statuses.todo)
            .trim();
        let among = |names: &[&str]| names.iter().any(|known| text::same_name(known, name));
        let stage = if among(&CLOSED) {
            StatusStage::Closed
        } else if among(&UNDERWAY) {
            StatusStage::Started
        } else {
            StatusStage::Unstarted
        };
        Status::new(name, stage)
    }

    fn load(&self, index: &TicketFiles<'_>, id: &TicketId) -> Result<Ticket> {
        let path = index.path(id)?;
        self.read_ticket(index, id, path)
            .context(|| format!("the ticket {} is not valid", path.display()))
            .map_err(|error| error.with_kind(Kind::Failure))
    }

    fn read_ticket(&self, index: &TicketFiles<'_>, id: &TicketId, path: &Path) -> Result<Ticket> {
        let document = Document::parse(&files::read_text(path)?)?;
        let metadata = path.metadata()?;
        let updated_at = metadata.modified()?.into();
        let file_created_at = metadata.created().map_or(updated_at, DateTime::from);
        let priority = document.priority()?;

        let mut blockers = Vec::new();
        for name in &document.front.blockers {
            let blocker_id = name.parse::<TicketId>().context(|| "`blockers`".into())?;
            blockers.push(self.blocker(index, blocker_id));
        }

        let bare = Ticket::new(
            self.key_of(id),
            id.clone(),
            Home::of(NAME),
            self.status(&document),
        );
        Ok(Ticket {
            title: document.title(),
            priority,
            blockers,
            created_at: document.created()?.unwrap_or(file_created_at),
            updated_at,
            labels: document.front.labels,
            details: Some(Details {
                description: document.body,
                repository: document.front.repository,
                ..Details::default()
            }),
            ..bare
        })
    }

    /// Reads a blocker's status. A blocker that cannot be read counts as open, so it blocks.
    fn blocker(&self, index: &TicketFiles<'_>, id: TicketId) -> Blocker {
        let text = index.path(&id).and_then(files::read_text);
        let status = match text.and_then(|text| Document::parse(&text)) {
            Ok(document) => self.status(&document),
            Err(_) => Status::new("no readable local ticket", StatusStage::Unstarted),
        };
        Blocker {
            key: self.key_of(&id),
            id,
            home: Home::of(NAME),
            status,
            updated_at: DateTime::UNIX_EPOCH,
        }
    }

    /// Replaces a ticket's file with what `edit` makes of it, if anything.
    fn rewrite(
        &self,
        key: &TicketKey,
        edit: impl FnOnce(&str) -> Result<Option<String>>,
    ) -> Result<()> {
        let index = self.index_for(std::slice::from_ref(key))?;
        let id = index
            .ids()
            .find(|id| self.key_of(id) == *key)
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{key} has no file")))?;
        let path = index.path(id)?;

        let text = files::read_text(path).map_err(|error| error.with_kind(Kind::Failure))?;
        let edited = edit(&text).context(|| path.display().to_string())?;
        match edited {
            Some(text) => files::write(&files::real(path), text),
            None => Ok(()),
        }
    }

    /// Loads every ticket. A bad file is only a warning, so that it holds up no other ticket.
    fn load_all(&self) -> Result<Vec<Ticket>> {
        let index = self.index()?;
        let mut tickets = Vec::new();
        for id in index.ids() {
            match self.load(&index, id) {
                Ok(ticket) => tickets.push(ticket),
                Err(error) => log::warn_once(id.as_str(), &error.to_line()),
            }
        }
        Ok(tickets)
    }
}

/// A local ticket's comments are in its file, where the agent reads them with the rest, so this
/// source lists none.
impl Source for Local {
    fn name(&self) -> SourceName {
        SourceName::new(NAME)
    }

    fn location_phrase(&self) -> String {
        "as a local file".into()
    }

    fn could_have(&self, id: &TicketId) -> bool {
        id.is_numbered() && id.team() == TEAM
    }

    fn is_local(&self) -> bool {
        true
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        for error in folder::misnamed(&self.config.dir)? {
            log::warn_once(&error.to_string(), &error.to_line());
        }

        self.load_all()
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        let index = self.index_for(keys)?;
        let wanted = index.ids().filter(|id| keys.contains(&self.key_of(id)));
        wanted.map(|id| self.load(&index, id)).collect()
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        self.load(&self.index()?, id)
    }

    fn stamp(&self) -> Option<u64> {
        Some(files::folder_stamp(&self.config.dir))
    }

    fn replies(&self, questions: &[Asked<'_>]) -> Result<Vec<(TicketKey, Comment)>> {
        let tickets = self.load_all()?;
        let reply = |asked: &Asked<'_>| {
            let ticket = tickets.iter().find(|ticket| ticket.key == *asked.key)?;
            let body = &ticket.details.as_ref()?.description;
            Some((
                ticket.key.clone(),
                file_comments::reply_to(body, asked.comment_id)?,
            ))
        };
        Ok(questions.iter().filter_map(reply).collect())
    }

    fn how_to_reply(&self) -> &'static str {
        file_comments::HOW_TO_REPLY
    }

    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.rewrite(key, |text| Ok(file_comments::with_comment(text, id, body)))
    }

    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        self.rewrite(key, |text| Ok(file_comments::with_pull(text, url)))
    }

    fn problems(&self) -> Result<Option<Vec<String>>> {
        Ok(Some(self.faults()?.iter().map(Error::to_line).collect()))
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let mut written = None;
        self.rewrite(key, |text| {
            written = choose(&Home::of(NAME), &self.status(&Document::parse(text)?));
            written
                .as_ref()
                .map(|name| document::with_status(text, name))
                .transpose()
        })?;
        Ok(written)
    }

    fn checks(&self) -> Vec<Row> {
        match self.faults() {
            Ok(problems) if problems.is_empty() => {
                vec![Row::ok("local tickets").detail(self.config.dir.display())]
            }
            Ok(problems) => problems
                .iter()
                .map(|problem| Row::unknown("local ticket").because(problem))
                .collect(),
            Err(error) => vec![Row::failed("local tickets").because(&error)],
        }
    }
}
