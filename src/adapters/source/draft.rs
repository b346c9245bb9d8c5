//! Describes a ticket that a person wants a source to create.

use std::path::PathBuf;

use crate::error::{Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, SourceName};

/// The options of `crew task create`. A source refuses those that it has no use for.
pub struct TicketDraft {
    /// One line.
    pub title: String,
    pub description: Option<String>,
    /// The file that the description was read from.
    pub description_file: Option<PathBuf>,
    /// A model's name, or `any`.
    pub model: ModelName,
    pub repository: Option<RepoName>,
    pub team: Option<String>,
    pub id: Option<String>,
    pub priority: Option<String>,
    pub due: Option<String>,
    pub recurrence: Option<String>,
    pub projects: Vec<String>,
    pub contexts: Vec<String>,
    pub blockers: Vec<String>,
}

impl TicketDraft {
    /// Fails if a flag was given that is not among `supported`.
    pub fn check_flags(&self, source: &SourceName, supported: &[&str]) -> Result<()> {
        let flags = [
            ("--team", self.team.is_some()),
            ("--id", self.id.is_some()),
            ("--priority", self.priority.is_some()),
            ("--due", self.due.is_some()),
            ("--rec", self.recurrence.is_some()),
            ("--project", !self.projects.is_empty()),
            ("--context", !self.contexts.is_empty()),
            ("--dep", !self.blockers.is_empty()),
        ];
        match flags
            .iter()
            .find(|(flag, is_given)| *is_given && !supported.contains(flag))
        {
            Some((flag, _)) => Err(Error::of(
                Kind::Usage,
                format!("the source {source} has no use for {flag}"),
            )
            .hint("leave it out")),
            None => Ok(()),
        }
    }

    pub(super) fn required_repository(&self) -> Result<&RepoName> {
        self.repository.as_ref().ok_or_else(|| {
            Error::of(Kind::Usage, "cannot tell which repository is meant").hint("add --repo")
        })
    }
}
