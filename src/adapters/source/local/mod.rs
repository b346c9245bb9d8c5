//! Local tickets: one Markdown file each, for working with no account anywhere.

mod document;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use chrono::{DateTime, SecondsFormat, Utc};

use self::document::{Document, FrontMatter};
use super::{Choose, Source};
use crate::config::sources::local::{LocalConfig, NAME};
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, SourceName, TicketKey};
use crate::model::ticket::{Blocker, Details, Home, Status, StatusStage, Ticket, TicketId};
use crate::output::report::Row;
use crate::output::{log, text};
use crate::sys::files;

/// What the id of every local ticket starts with.
pub const TEAM: &str = "LOCAL";

const CLOSED: [&str; 4] = ["Done", "Canceled", "Cancelled", "Duplicate"];
const UNDERWAY: [&str; 2] = ["In Progress", "In Review"];

pub struct Local {
    config: LocalConfig,
    /// The folder with its links resolved.
    folder: PathBuf,
}

pub struct NewLocalTicket<'a> {
    /// Its first line is the title.
    pub text: &'a str,
    pub repository: &'a RepoName,
    pub model: &'a ModelName,
    pub status: &'a str,
}

/// The files that claim each id. There should be one.
type Index = BTreeMap<TicketId, Vec<PathBuf>>;

impl Local {
    pub fn new(config: &LocalConfig) -> Self {
        Self {
            config: config.clone(),
            folder: files::real(&config.dir),
        }
    }

    /// Writes a ticket whose number is above every file's and above `floor`.
    pub fn create(&self, new: &NewLocalTicket<'_>, floor: u64) -> Result<(TicketId, PathBuf)> {
        let &NewLocalTicket {
            text: request,
            repository,
            model,
            status,
        } = new;
        let front = FrontMatter {
            title: Some(
                text::shorten(
                    &text::line(request.trim().lines().next().unwrap_or_default()),
                    100,
                )
                .into_owned(),
            ),
            status: Some(status.into()),
            labels: vec![format!("agent-{model}")],
            priority: "none".into(),
            repository: Some(repository.to_string()),
            blockers: Vec::new(),
            created: Some(Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)),
        };
        files::private_dir(&self.config.dir)?;
        let mut draft = tempfile::NamedTempFile::new_in(&self.config.dir)?;
        draft.write_all(
            Document {
                front,
                body: request.trim().to_owned(),
            }
            .render()?
            .as_bytes(),
        )?;
        let mut number = self
            .index()?
            .keys()
            .map(TicketId::number)
            .fold(floor, u64::max);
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
    fn problems(&self) -> Result<Vec<Error>> {
        let index = self.index()?;
        Ok(index
            .keys()
            .filter_map(|id| self.load(&index, id).err())
            .chain(self.misnamed()?)
            .collect())
    }

    fn misnamed(&self) -> Result<impl Iterator<Item = Error>> {
        Ok(self
            .markdown_files()?
            .into_iter()
            .filter(|path| id_of(path).is_none())
            .map(|path| {
                Error::new(format!("{} is not named as a ticket", path.display()))
                    .hint("name it local-<number>.md")
            }))
    }

    /// Every config shares one store, and each folder has its own LOCAL-1.
    fn key_of(&self, id: &TicketId) -> TicketKey {
        TicketKey::new(format!("{}/{id}", self.folder.display()))
    }

    fn markdown_files(&self) -> Result<Vec<PathBuf>> {
        let listing = match self.config.dir.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            listing => listing.and_then(|listing| {
                listing
                    .map(|entry| Ok(entry?.path()))
                    .collect::<Result<Vec<_>, _>>()
            }),
        };
        let mut paths = listing.context(|| format!("cannot list {}", self.config.dir.display()))?;
        paths.retain(|path| {
            path.extension()
                .is_some_and(|extension| extension.eq_ignore_ascii_case("md"))
        });
        Ok(paths)
    }

    fn index(&self) -> Result<Index> {
        let mut index = Index::new();
        for path in self.markdown_files()? {
            if let Some(id) = id_of(&path) {
                index.entry(id).or_default().push(path);
            }
        }
        Ok(index)
    }

    fn path<'a>(&self, index: &'a Index, id: &TicketId) -> Result<&'a Path> {
        match index.get(id).map(Vec::as_slice).unwrap_or_default() {
            [path] => Ok(path),
            [] => Err(Error::of(
                Kind::NotFound,
                format!("{id} has no file in {}", self.config.dir.display()),
            )),
            paths => Err(Error::new(format!(
                "{id} has several files: {}",
                text::list(paths.iter().map(|it| it.display()))
            ))
            .hint("give all but one another number")),
        }
    }

    fn status(&self, document: &Document) -> Status {
        let name = document
            .front
            .status
            .as_deref()
            .unwrap_or(&self.config.statuses.todo)
            .trim();
        let among = |names: &[&str]| names.iter().any(|known| text::same_name(known, name));
        let stage = match () {
            () if among(&CLOSED) => StatusStage::Closed,
            () if among(&UNDERWAY) => StatusStage::Started,
            () => StatusStage::Unstarted,
        };
        Status {
            name: name.into(),
            stage,
        }
    }

    fn load(&self, index: &Index, id: &TicketId) -> Result<Ticket> {
        let path = self.path(index, id)?;
        let read = || -> Result<Ticket> {
            let document = Document::parse(&files::read_text(path)?)?;
            let metadata = path.metadata()?;
            let updated_at = metadata.modified()?.into();
            let blockers = document
                .front
                .blockers
                .iter()
                .map(|name| Ok(self.blocker(index, name.parse()?)));
            Ok(Ticket {
                key: self.key_of(id),
                id: id.clone(),
                home: home(),
                title: document.title(),
                status: self.status(&document),
                priority: document.priority()?,
                has_children: false,
                archived: false,
                mine: true,
                blockers: blockers
                    .collect::<Result<_>>()
                    .context(|| "`blockers`".into())?,
                created_at: document
                    .created()?
                    .unwrap_or_else(|| metadata.created().map_or(updated_at, DateTime::from)),
                updated_at,
                labels: document.front.labels,
                details: Some(Details {
                    description: document.body,
                    url: None,
                    repository: document.front.repository,
                }),
            })
        };
        read()
            .context(|| format!("the ticket {} is not valid", path.display()))
            .map_err(|error| error.with_kind(Kind::Failure))
    }

    /// A blocker that cannot be read blocks.
    fn blocker(&self, index: &Index, id: TicketId) -> Blocker {
        let document = self
            .path(index, &id)
            .and_then(files::read_text)
            .and_then(|text| Document::parse(&text));
        let unknown = |_| Status {
            name: "no readable local ticket".into(),
            stage: StatusStage::Unstarted,
        };
        let status = document.map_or_else(unknown, |document| self.status(&document));
        Blocker {
            key: self.key_of(&id),
            id,
            home: home(),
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
        let index = self.index()?;
        let id = index
            .keys()
            .find(|id| self.key_of(id) == *key)
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{key} has no file")))?;
        let path = self.path(&index, id)?;
        let edited = edit(&files::read_text(path)?).context(|| path.display().to_string())?;
        edited.map_or(Ok(()), |text| files::write(&files::real(path), text))
    }

    /// One bad file holds up no other ticket.
    fn load_all(&self, wanted: impl Fn(&TicketId) -> bool) -> Result<Vec<Ticket>> {
        let index = self.index()?;
        let loaded = |id: &TicketId| {
            self.load(&index, id)
                .inspect_err(|error| log::warn_once(id.as_str(), &error.with_hints()))
                .ok()
        };
        Ok(index
            .keys()
            .filter(|id| wanted(id))
            .filter_map(loaded)
            .collect())
    }
}

/// A local ticket's comments are in its file, where the agent reads them with the rest, so it lists none.
impl Source for Local {
    fn name(&self) -> SourceName {
        SourceName::new(NAME)
    }

    fn whereabouts(&self) -> &'static str {
        "as a local file"
    }

    fn is_configured(&self) -> bool {
        true
    }

    fn is_local(&self) -> bool {
        true
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        let statuses = &self.config.statuses;
        self.misnamed()?
            .for_each(|error| log::warn_once(&error.to_string(), &error.with_hints()));
        let mut tickets = self.load_all(|_| true)?;
        tickets.retain(|ticket| {
            ticket.status.is(&statuses.todo) || ticket.status.is(&statuses.in_progress)
        });
        Ok(tickets)
    }

    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.load_all(|id| keys.contains(&self.key_of(id)))
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.summaries(keys)
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        self.load(&self.index()?, id)
    }

    fn stamp(&self) -> Option<u64> {
        let of_file = |path: PathBuf| {
            let mut hasher = DefaultHasher::new();
            (path.metadata().ok().as_ref().map(files::stamp), path).hash(&mut hasher);
            hasher.finish()
        };
        Some(
            files::entries(&self.config.dir)
                .map(of_file)
                .fold(0, u64::wrapping_add),
        )
    }

    fn put_comment(&self, key: &TicketKey, _: &str, body: &str) -> Result<()> {
        // Quoted, so that no line of it is read as `Repository:` or `Base:`.
        let quoted: String = body.lines().map(|line| format!("| {line}\n")).collect();
        self.rewrite(key, |text| {
            Ok(Some(format!(
                "{}\n\nComment of {}:\n\n{quoted}",
                text.trim_end(),
                Utc::now().format("%F %R UTC")
            )))
        })
    }

    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        let line = format!("Pull request: {url}\n");
        self.rewrite(key, |text| {
            Ok((!text.contains(&line)).then(|| format!("{}\n\n{line}", text.trim_end())))
        })
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let mut written = None;
        self.rewrite(key, |text| {
            written = choose(&home(), &self.status(&Document::parse(text)?));
            written
                .as_ref()
                .map(|name| document::with_status(text, name))
                .transpose()
        })?;
        Ok(written)
    }

    fn checks(&self) -> Vec<Row> {
        match self.problems() {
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

fn home() -> Home {
    Home {
        source: SourceName::new(NAME),
        project: None,
    }
}

/// `local-7.md`, or `local-7-any-words.md`.
fn id_of(path: &Path) -> Option<TicketId> {
    let mut parts = path.file_stem()?.to_str()?.split('-');
    TicketId::exact(&format!("{}-{}", parts.next()?, parts.next()?)).filter(|id| id.team() == TEAM)
}
