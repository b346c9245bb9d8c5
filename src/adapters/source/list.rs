//! Lists the sources of tickets, and answers the questions that concern all of them at once.

use super::github::GithubIssues;
use super::jira::Jira;
use super::linear::Linear;
use super::local::Local;
use super::shell::ShellSource;
use super::todo_txt::TodoTxt;
use super::{Services, Source};
use crate::config::Config;
use crate::config::sources::{TrackerConfig, linear};
use crate::error::{Error, Kind, Result};
use crate::model::name::SourceName;
use crate::model::ticket::{Ticket, TicketId};
use crate::output::report::Row;
use crate::output::text;

/// Every source of tickets that the config has.
pub struct Sources {
    local: Local,
    trackers: Vec<Box<dyn Source>>,
    /// The next step when a ticket is wanted that no source could have.
    how_to_add: String,
}

impl Sources {
    pub fn new(config: &Config, services: &Services) -> Self {
        let open = |tracker: &TrackerConfig| -> Box<dyn Source> {
            match tracker {
                TrackerConfig::Linear(own) => Box::new(Linear::new(own, services)),
                TrackerConfig::Github(own) => Box::new(GithubIssues::new(own, config, services)),
                TrackerConfig::Jira(own) => Box::new(Jira::new(own, config, services)),
                TrackerConfig::Shell(own) => Box::new(ShellSource::new(own, config, services)),
                TrackerConfig::TodoTxt(own) => Box::new(TodoTxt::new(own, config)),
            }
        };
        Self {
            local: Local::new(&config.sources.local),
            trackers: config
                .sources
                .trackers
                .iter()
                .map(|(_, tracker)| open(tracker))
                .collect(),
            how_to_add: format!(
                "add `linear.projects` or `sources` to {}",
                config.path.display()
            ),
        }
    }

    /// The source in which crew itself can write tickets.
    pub fn local(&self) -> &Local {
        &self.local
    }

    /// The local source, and then the others in the config's order.
    pub fn all(&self) -> impl Iterator<Item = &dyn Source> {
        std::iter::once(&self.local as &dyn Source).chain(self.trackers())
    }

    pub fn trackers(&self) -> impl Iterator<Item = &dyn Source> {
        self.trackers.iter().map(AsRef::as_ref)
    }

    /// Whether the config has a source that is not on this machine.
    pub fn has_remote(&self) -> bool {
        self.all().any(|source| !source.is_local())
    }

    pub fn get(&self, name: &SourceName) -> Result<&dyn Source> {
        self.all()
            .find(|source| source.name() == *name)
            .ok_or_else(|| {
                let names = text::list(self.all().map(Source::name));
                Error::new(format!("the config has no source {name}"))
                    .hint(format!("it has {names}; {}", self.how_to_add))
            })
    }

    /// The sources that could have a ticket of this id, each with the id that it would have there.
    /// An id may start with its source's name.
    pub fn candidates(&self, id: &TicketId) -> Vec<(&dyn Source, TicketId)> {
        if let Some((name, own)) = id.with_named_source() {
            let named = self
                .get(&name)
                .ok()
                .filter(|source| source.could_have(&own));
            return named.map(|source| (source, own)).into_iter().collect();
        }
        let whole = self.all().map(|source| (source, id.clone()));
        let rest = self
            .all()
            .filter_map(|source| Some((source, id.without_source(&source.name())?)));
        whole
            .chain(rest)
            .filter(|(source, id)| source.could_have(id))
            .collect()
    }

    /// The source that would be asked first about this id.
    pub fn likely_owner(&self, id: &TicketId) -> Option<&dyn Source> {
        self.candidates(id).first().map(|(source, _)| *source)
    }

    /// The name of [`Self::likely_owner`], or else of the source that crew has always had.
    pub fn likely_name(&self, id: &TicketId) -> SourceName {
        self.likely_owner(id)
            .map_or_else(|| SourceName::new(linear::NAME), Source::name)
    }

    /// Reads a ticket from the first source that has it.
    pub fn find(&self, id: &TicketId) -> Result<Ticket> {
        if let Some((name, _)) = id.with_named_source() {
            self.get(&name)?;
        }
        let mut errors = Vec::new();
        for (source, id) in self.candidates(id) {
            match source.find(&id) {
                Ok(ticket) => return Ok(ticket),
                Err(error) => errors.push(error),
            }
        }

        // A source that could not be asked may have it.
        if let Some(failure) = errors.iter().find(|error| error.kind() != Kind::NotFound) {
            return Err(failure.clone());
        }
        Err(match &errors[..] {
            [] if id.is_numbered() => {
                Error::new(format!("the config has no source that could have {id}"))
                    .hint(&self.how_to_add)
            }
            [] => TicketId::not_an_id(&id.lower()),
            [only] => only.clone(),
            _ => Error::of(Kind::NotFound, format!("{id} was not found in any source"))
                .hint("`crew task list` shows the tickets"),
        })
    }

    /// Fails if a ticket of this id is in several sources, or if one that could have it cannot say.
    pub fn require_one_with(&self, id: &TicketId) -> Result<()> {
        let mut names = Vec::new();
        for (source, own) in self.candidates(id) {
            match source.find(&own) {
                Ok(_) => names.push(format!("{}:{}", source.name(), own.lower())),
                Err(error) if error.kind() == Kind::NotFound => {}
                Err(error) => return Err(error.hint("name the ticket as <source>:<id>")),
            }
        }
        if names.len() > 1 {
            return Err(Error::of(Kind::Usage, format!("several sources have {id}"))
                .hint(format!("name one of {}", text::list(names))));
        }
        Ok(())
    }

    /// A value that changes whenever a ticket does, in the sources that can tell at no cost.
    pub fn stamp(&self) -> u64 {
        self.all()
            .filter_map(Source::stamp)
            .fold(0, u64::wrapping_add)
    }

    /// Tries each source for doctor. The trackers come first, since more can be wrong with them.
    pub fn checks(&self) -> Vec<Row> {
        let mut rows: Vec<_> = self.trackers().flat_map(Source::checks).collect();

        rows.extend(self.local.checks());
        rows
    }
}
