//! Turns Jira's issues, statuses and comments into crew's.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::{adf, wiki};
use crate::adapters::source::comment_id::PostedComment;
use crate::adapters::source::known_names::KnownNames;
use crate::config::sources::jira::JiraConfig;
use crate::error::{Error, Kind, Result};
use crate::model::name::TicketKey;
use crate::model::pull::Comment;
use crate::model::ticket::{
    Blocker, Details, Home, SKIP_SETUP_LABEL, StandardStatus, Status, Ticket, TicketId,
};
use crate::output::text;

pub const SUMMARY_FIELDS: [&str; 11] = [
    "project",
    "summary",
    "status",
    "labels",
    "priority",
    "issuelinks",
    "subtasks",
    "issuetype",
    "creator",
    "created",
    "updated",
];

/// The names in Jira's two stock schemes, from the most urgent down. A priority has no rank.
const PRIORITIES: [&[&str]; 4] = [
    &["highest", "blocker", "urgent"],
    &["high", "critical"],
    &["medium", "major"],
    &["low", "lowest", "minor", "trivial"],
];

pub struct JiraReader {
    pub config: JiraConfig,
    pub names: KnownNames,
    /// The model of an issue whose labels name none.
    pub default_model: Option<String>,
}

impl JiraReader {
    /// An issue's key changes when it moves to another project, and its numeric id does not.
    fn key(&self, number: &str) -> TicketKey {
        TicketKey::new(format!("jira:{}#{number}", self.config.site.url))
    }

    /// The numeric id in a key, unless the key is of another site.
    pub fn number<'a>(&self, key: &'a TicketKey) -> Option<&'a str> {
        key.as_str()
            .rsplit('#')
            .next()
            .filter(|number| self.key(number) == *key)
    }

    fn identity(&self, issue: &Value) -> Result<(TicketKey, TicketId)> {
        let number = issue["id"].as_str().filter(|id| id.parse::<u64>().is_ok());
        let (number, key) = number
            .zip(issue["key"].as_str())
            .ok_or_else(|| Error::of(Kind::Unavailable, "Jira's answer is not an issue"))?;
        Ok((self.key(number), TicketId::from_any(key)))
    }

    /// Jira has one category for everything under way, so there the name decides.
    pub fn status(&self, status: &Value) -> Status {
        let config = &self.config;
        let name = status["name"].as_str().unwrap_or_default();
        let matches = |pattern: &Option<regex_lite::Regex>| {
            pattern
                .as_ref()
                .is_some_and(|pattern| pattern.is_match(name))
        };
        let standard = match status["statusCategory"]["key"].as_str() {
            Some("done") => Some(StandardStatus::Done),
            _ if text::same_name(name, &config.moves.in_progress) => {
                Some(StandardStatus::InProgress)
            }
            _ if text::same_name(name, &config.moves.in_review) => Some(StandardStatus::InReview),
            Some("new") => Some(StandardStatus::Todo),
            Some("indeterminate") if matches(&config.todo_pattern) => Some(StandardStatus::Todo),
            Some("indeterminate") if matches(&config.review_pattern) => {
                Some(StandardStatus::InReview)
            }
            Some("indeterminate") => Some(StandardStatus::InProgress),
            _ => None,
        };
        Status::counting_as(name, standard)
    }

    pub fn summary(&self, issue: &Value) -> Result<Ticket> {
        let fields = &issue["fields"];
        let (key, id) = self.identity(issue)?;
        let priority = fields["priority"]["name"]
            .as_str()
            .unwrap_or_default()
            .to_lowercase();
        let is_epic = fields["issuetype"]["hierarchyLevel"].as_i64() > Some(0)
            || fields["issuetype"]["name"] == "Epic";

        let mut ticket = Ticket {
            title: fields["summary"].as_str().unwrap_or_default().into(),
            priority: (1..)
                .zip(PRIORITIES)
                .find(|(_, names)| names.contains(&priority.as_str()))
                .map(|(rank, _)| rank),
            labels: labels(issue)
                .filter(|label| *label == SKIP_SETUP_LABEL)
                .map(Into::into)
                .collect(),
            has_children: is_epic || !fields["subtasks"][0].is_null(),
            blockers: self.blockers(fields)?,
            held_back: may_be_a_customers(fields).then(|| {
                "a customer of the service desk may have written it; read it, then start it by its id".into()
            }),
            created_at: time(&fields["created"]),
            updated_at: time(&fields["updated"]),
            ..Ticket::new(
                key,
                id,
                Home::of(&self.config.name),
                self.status(&fields["status"]),
            )
        };
        let model = label_value(issue, "agent:").or_else(|| label_value(issue, "agent-"));
        self.names
            .route(&mut ticket, model.or(self.default_model.as_deref()));
        if self.config.needs_repository_label {
            self.names
                .require_repository(&mut ticket, repository(issue).as_deref());
        }
        Ok(ticket)
    }

    pub fn details(&self, issue: &Value) -> Details {
        Details {
            description: markdown(&issue["fields"]["description"]),
            url: issue["key"]
                .as_str()
                .map(|key| format!("{}browse/{key}", self.config.site.url)),
            repository: repository(issue),
            reference: issue["key"].as_str().map(Into::into),
            ..Details::default()
        }
    }

    /// In an issue's own links, the one that blocks it is the inward one.
    fn blockers(&self, fields: &Value) -> Result<Vec<Blocker>> {
        let blocks = |link: &&Value| {
            let kind = &link["type"];
            text::same_name(
                kind["name"].as_str().unwrap_or_default(),
                &self.config.blocker_link,
            ) || kind["inward"] == "is blocked by"
        };
        let links = fields["issuelinks"].as_array().into_iter().flatten();
        let blocker = |issue: &Value| {
            let (key, id) = self.identity(issue)?;
            let status = self.status(&issue["fields"]["status"]);
            Ok(Blocker {
                key,
                id,
                home: Home::of(&self.config.name),
                status,
                updated_at: DateTime::UNIX_EPOCH,
            })
        };
        links
            .filter(blocks)
            .filter_map(|link| link.get("inwardIssue").filter(|issue| !issue.is_null()))
            .map(blocker)
            .collect()
    }
}

/// Returns `None` for a comment of an app, a service desk's customer, or nobody.
pub fn members_comment(comment: &Value) -> Option<PostedComment> {
    let author = &comment["author"];
    let is_outsider = author["accountType"] == "customer" || author["active"] == false;
    let posted = PostedComment::new(Comment {
        id: comment["id"].as_str()?.into(),
        author: author["displayName"]
            .as_str()
            .filter(|_| !is_outsider)?
            .into(),
        place: "the ticket".into(),
        body: markdown(&comment["body"]),
        at: Some(time(&comment["created"])),
    });
    // crew itself may run under a service account.
    (author["accountType"] != "app" || posted.is_crews()).then_some(posted)
}

fn markdown(rich_text: &Value) -> String {
    match rich_text {
        Value::String(markup) => wiki::to_markdown(markup),
        document => adf::to_markdown(document),
    }
}

fn labels(issue: &Value) -> impl Iterator<Item = &str> {
    issue["fields"]["labels"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
}

fn label_value<'a>(issue: &'a Value, prefix: &str) -> Option<&'a str> {
    labels(issue).find_map(|label| label.strip_prefix(prefix))
}

/// Reads `repo:Owner__name`.
fn repository(issue: &Value) -> Option<String> {
    label_value(issue, "repo:").map(|name| name.replace("__", "/"))
}

/// Jira writes its offset with no colon.
pub fn time(value: &Value) -> DateTime<Utc> {
    let time = value
        .as_str()
        .and_then(|time| DateTime::parse_from_str(time, "%Y-%m-%dT%H:%M:%S%.f%#z").ok());
    time.unwrap_or_default().to_utc()
}

/// Only Cloud says what kind of account someone has.
fn may_be_a_customers(fields: &Value) -> bool {
    match fields["creator"]["accountType"].as_str() {
        Some(kind) => kind == "customer",
        None => fields["project"]["projectTypeKey"] == "service_desk",
    }
}
