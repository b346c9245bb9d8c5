//! Turns an issue of GitHub's REST API into a ticket.

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::config::sources::github::GithubIssuesConfig;
use crate::error::{Error, Kind, Result};
use crate::model::name::{RepoName, TicketKey};
use crate::model::ticket::{
    Blocker, Home, SKIP_SETUP_LABEL, StandardStatus, Status, Ticket, TicketId, Trust,
    is_model_label,
};
use crate::output::text;

pub struct IssueReader {
    pub config: GithubIssuesConfig,
    pub watched: Vec<RepoName>,
}

pub fn key(repository: &str, number: u64) -> TicketKey {
    TicketKey::new(format!("github:{}#{number}", repository.to_lowercase()))
}

pub fn labels(issue: &Value) -> impl Iterator<Item = &str> {
    let listed = issue["labels"].as_array().into_iter().flatten();
    listed.filter_map(|label| label["name"].as_str().or(label.as_str()))
}

/// The owner and the name of the repository that the issue is in now.
pub fn repository_of(issue: &Value) -> (&str, &str) {
    let mut parts = issue["repository_url"]
        .as_str()
        .unwrap_or_default()
        .rsplit('/');
    let name = parts.next().unwrap_or_default();
    (parts.next().unwrap_or_default(), name)
}

pub fn time(value: &Value) -> DateTime<Utc> {
    value
        .as_str()
        .and_then(|time| time.parse().ok())
        .unwrap_or_default()
}

/// Quotes a stranger's text, so that none of its lines is read as `Repository:` or `Base:`.
pub fn quoted(text: &str) -> String {
    let lines: Vec<_> = text
        .lines()
        .map(|line| format!("| {}", visible(line)))
        .collect();
    lines.join("\n")
}

/// Takes out the characters that show as nothing, in which a model can still read words.
fn visible(text: &str) -> String {
    let is_invisible = |c: char| {
        matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
            || matches!(c, '\u{fe00}'..='\u{fe0e}' | '\u{feff}' | '\u{e0000}'..='\u{e0fff}')
    };
    text.replace(is_invisible, "")
}

impl IssueReader {
    /// An id is the repository's name and the number, with the owner too if two have that name.
    pub fn id(&self, repository: &RepoName, number: u64) -> TicketId {
        let namesakes = self
            .watched
            .iter()
            .filter(|other| text::same_name(other.bare(), repository.bare()));
        let name = if namesakes.count() > 1 {
            repository.as_str()
        } else {
            repository.bare()
        };
        TicketId::from_any(&format!("{name}-{number}"))
    }

    /// The repository and the number in a key, if that repository is watched.
    pub fn place(&self, wanted: &TicketKey) -> Option<(&RepoName, u64)> {
        let number = wanted.as_str().rsplit('#').next()?.parse().ok()?;
        let repository = self
            .watched
            .iter()
            .find(|name| key(name.as_str(), number) == *wanted)?;
        Some((repository, number))
    }

    pub fn status(&self, issue: &Value) -> Status {
        let has = |wanted: &str| labels(issue).any(|label| text::same_name(label, wanted));
        let (name, standard) = match (issue["state"].as_str(), issue["state_reason"].as_str()) {
            (Some("closed"), Some("not_planned")) => ("Not planned", StandardStatus::Done),
            (Some("closed"), _) => ("Closed", StandardStatus::Done),
            _ if has(&self.config.in_review_label) => ("In Review", StandardStatus::InReview),
            _ if has(&self.config.in_progress_label) => ("In Progress", StandardStatus::InProgress),
            _ => ("Todo", StandardStatus::Todo),
        };
        Status::counting_as(name, Some(standard))
    }

    pub fn summary(&self, repository: &RepoName, issue: &Value) -> Result<Ticket> {
        let number = number(issue)?;
        let priority = |label: &str| {
            ["p0", "p1", "p2", "p3"]
                .into_iter()
                .zip(1..)
                .find(|(name, _)| text::same_name(name, label))
        };
        let home = Home::of(&self.config.name);
        Ok(Ticket {
            title: visible(issue["title"].as_str().unwrap_or_default()),
            priority: labels(issue)
                .filter_map(priority)
                .map(|(_, rank)| rank)
                .min(),
            labels: labels(issue)
                .filter(|label| is_model_label(label) || *label == SKIP_SETUP_LABEL)
                .map(Into::into)
                .collect(),
            has_children: issue["sub_issues_summary"]["total"].as_u64() > Some(0),
            trust: Trust::Unchecked,
            created_at: time(&issue["created_at"]),
            updated_at: time(&issue["updated_at"]),
            ..Ticket::new(
                key(repository.as_str(), number),
                self.id(repository, number),
                home,
                self.status(issue),
            )
        })
    }

    /// `blocked` is an issue of `repository`, and `blocker` may be in any.
    pub fn blocker(
        &self,
        repository: &RepoName,
        blocked: &Value,
        blocker: &Value,
    ) -> Result<Blocker> {
        let (owner, name) = repository_of(blocker);
        let full_name = RepoName::new(format!("{owner}/{name}"));
        let watched = if repository_of(blocked) == (owner, name) {
            Some(repository)
        } else {
            self.watched
                .iter()
                .find(|known| text::same_name(known.as_str(), full_name.as_str()))
        };

        let place = watched.unwrap_or(&full_name);
        let number = number(blocker)?;
        Ok(Blocker {
            key: key(place.as_str(), number),
            id: self.id(place, number),
            home: Home::of(&self.config.name),
            status: self.status(blocker),
            updated_at: time(&blocker["updated_at"]),
        })
    }
}

fn number(issue: &Value) -> Result<u64> {
    issue["number"]
        .as_u64()
        .ok_or_else(|| Error::of(Kind::Unavailable, "GitHub's answer is not an issue"))
}
