//! Implements GitHub Issues as a source of tickets. An issue is only open or closed, so two labels
//! stand for "in progress" and "in review".

mod api;
mod comments;
mod issue;
mod refused;
mod trust;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use self::api::{IssuesApi, encoded};
use self::comments::{IssueComments, Writers};
use self::issue::IssueReader;
use self::refused::RefusedIssues;
use self::trust::{HISTORY_QUERY, IssueHistory};
use super::{Choose, Services, Source, TicketDraft, comment_id};
use crate::config::Config;
use crate::config::sources::github::GithubIssuesConfig;
use crate::error::{Error, Kind, Result};
use crate::model::name::{ModelName, RepoName, SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Details, StandardStatus, Ticket, TicketId, Trust, is_model_label};
use crate::output::report::Row;
use crate::output::text;
use crate::sys::wait::locked;

pub struct GithubIssues {
    api: IssuesApi,
    reader: IssueReader,
    writers: Writers,
    refused: RefusedIssues,
    app: Option<u64>,
    default_model: ModelName,
    /// Each issue's history, with the issue as it was then. GraphQL has no conditional request.
    histories: Mutex<HashMap<TicketKey, (Arc<Value>, IssueHistory)>>,
}

impl GithubIssues {
    pub fn new(own: &GithubIssuesConfig, config: &Config, services: &Services) -> Self {
        Self {
            api: IssuesApi::new(services.call_github.clone()),
            reader: IssueReader {
                config: own.clone(),
                watched: own.watched(&config.repositories),
            },
            writers: Writers::default(),
            refused: RefusedIssues::default(),
            app: config.github_app.as_ref().map(|app| app.id),
            default_model: config.models.default.clone(),
            histories: Mutex::default(),
        }
    }

    /// Fails if the repository cannot be seen, which GitHub answers as if it did not exist.
    fn model_labels(&self, repository: &RepoName) -> Result<Vec<String>> {
        let labels = self
            .api
            .list(repository, "labels?")
            .map_err(|error| match error.kind() {
                Kind::NotFound => error
                    .with_kind(Kind::Failure)
                    .hint("check `gh auth status`, or leave it out of the source's `repositories`"),
                _ => error,
            })?;
        let names = labels.iter().filter_map(|label| label["name"].as_str());
        Ok(names
            .filter(|name| is_model_label(name))
            .map(Into::into)
            .collect())
    }

    /// Returns `None` for an issue that was deleted, or transferred to another repository.
    fn issue(&self, repository: &RepoName, number: u64) -> Result<Option<Arc<Value>>> {
        let issue = match self.api.get(repository, &format!("issues/{number}")) {
            Err(error) if error.kind() == Kind::NotFound => {
                return self.model_labels(repository).map(|_| None);
            }
            issue => issue?,
        };
        Ok(
            Some(issue)
                .filter(|issue| issue["number"] == number && issue["pull_request"].is_null()),
        )
    }

    /// Reads each of these issues that still exists, and makes a ticket of it with `make`.
    fn read(
        &self,
        keys: &[TicketKey],
        make: impl Fn(&RepoName, &Arc<Value>) -> Result<Ticket>,
    ) -> Result<Vec<Ticket>> {
        let mut tickets = Vec::new();
        for (repository, number) in keys.iter().filter_map(|key| self.reader.place(key)) {
            if let Some(issue) = self.issue(repository, number)? {
                tickets.push(make(repository, &issue)?);
            }
        }
        Ok(tickets)
    }

    fn with_details(&self, repository: &RepoName, issue: &Arc<Value>) -> Result<Ticket> {
        let mut ticket = self.reader.summary(repository, issue)?;
        let number = &issue["number"];
        if issue["issue_dependencies_summary"]["total_blocked_by"].as_u64() > Some(0) {
            for blocker in self.api.list(
                repository,
                &format!("issues/{number}/dependencies/blocked_by?"),
            )? {
                ticket
                    .blockers
                    .push(self.reader.blocker(repository, issue, &blocker)?);
            }
        }

        let labels: Vec<_> = ticket
            .labels
            .extract_if(.., |label| is_model_label(label))
            .collect();
        let history = self.history(repository, &ticket.key, issue, &labels)?;
        let author = issue["user"]["login"].as_str().unwrap_or_default();
        let is_apps =
            self.app.is_some() && issue["performed_via_github_app"]["id"].as_u64() == self.app;
        let can_write = |login: &str| {
            let is_crew = is_apps && login == author && login.ends_with("[bot]");
            Ok(is_crew || self.writers.include(&self.api, repository, login)?)
        };
        let judgement = history.judge(&labels, can_write)?;
        let description = match judgement.trust {
            Trust::Given if can_write(author)? => issue["body"]
                .as_str()
                .unwrap_or_default()
                .replace("\r\n", "\n"),
            Trust::Given => issue::quoted(&history.shown_text),
            _ => String::new(),
        };
        let (owner, name) = issue::repository_of(issue);

        ticket.labels.extend(judgement.labels);
        ticket.held_back = judgement.held_back;
        ticket.trust = judgement.trust;
        ticket.details = Some(Details {
            description,
            url: issue["html_url"].as_str().map(Into::into),
            repository: None,
            filed_in: Some(repository.clone()),
            reference: Some(format!("{owner}/{name}#{number}")),
        });
        self.refused.remember(&ticket);
        Ok(ticket)
    }

    /// The history is read after the issue, so it has every edit that went into those words.
    fn history(
        &self,
        repository: &RepoName,
        key: &TicketKey,
        issue: &Arc<Value>,
        labels: &[String],
    ) -> Result<IssueHistory> {
        if let Some((then, history)) = locked(&self.histories).get(key)
            && then == issue
            && history.accounts_for(labels)
        {
            return Ok(history.clone());
        }

        let (owner, name) = issue::repository_of(issue);
        let data = self.api.query(
            repository,
            HISTORY_QUERY,
            &json!({"owner": owner, "name": name, "number": issue["number"]}),
        )?;
        let history = IssueHistory::read(&data["repository"]["issue"])?;
        locked(&self.histories).insert(key.clone(), (Arc::clone(issue), history.clone()));
        Ok(history)
    }

    fn place(&self, key: &TicketKey) -> Result<(&RepoName, u64)> {
        self.reader.place(key).ok_or_else(|| {
            Error::of(
                Kind::NotFound,
                format!("{key} is not in a watched repository"),
            )
        })
    }

    fn comments_of(&self, key: &TicketKey) -> Result<IssueComments<'_>> {
        let (repository, number) = self.place(key)?;
        Ok(IssueComments {
            api: &self.api,
            writers: &self.writers,
            app: self.app,
            repository,
            number,
        })
    }

    /// The new state is written before the old label goes, so the issue never reads as to do
    /// between.
    fn set_status(
        &self,
        repository: &RepoName,
        issue: &Value,
        status: StandardStatus,
    ) -> Result<()> {
        let path = format!("issues/{}", issue["number"]);
        let config = &self.reader.config;
        let wanted = match status {
            StandardStatus::InProgress => Some(&config.in_progress_label),
            StandardStatus::InReview => Some(&config.in_review_label),
            StandardStatus::Todo | StandardStatus::Done => None,
        };
        if let Some(label) = wanted {
            self.api.write(
                repository,
                "POST",
                &format!("{path}/labels"),
                Some(json!({"labels": [label]})),
            )?;
        } else if status == StandardStatus::Done {
            self.api.write(
                repository,
                "PATCH",
                &path,
                Some(json!({"state": "closed", "state_reason": "completed"})),
            )?;
        }

        let is_outdated = |label: &&str| {
            let own = [&config.in_progress_label, &config.in_review_label];
            own.into_iter()
                .any(|own| Some(own) != wanted && text::same_name(own, label))
        };
        for label in issue::labels(issue).filter(is_outdated) {
            match self.api.write(
                repository,
                "DELETE",
                &format!("{path}/labels/{}", encoded(label)),
                None,
            ) {
                Err(error) if error.kind() != Kind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Source for GithubIssues {
    fn name(&self) -> SourceName {
        SourceName::new(&self.reader.config.name)
    }

    fn location_phrase(&self) -> String {
        "on GitHub".into()
    }

    fn could_have(&self, id: &TicketId) -> bool {
        self.reader
            .watched
            .iter()
            .any(|repository| self.reader.id(repository, id.number()) == *id)
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        // An issue can have several of the labels, and a list can ask for only one.
        let mut tickets = BTreeMap::new();
        for repository in &self.reader.watched {
            for label in self.model_labels(repository)? {
                let path = format!(
                    "issues?state=open&labels={}&sort=created&direction=asc&",
                    encoded(&label)
                );
                for issue in self
                    .api
                    .list(repository, &path)?
                    .iter()
                    .filter(|issue| issue["pull_request"].is_null())
                {
                    let ticket = self.reader.summary(repository, issue)?;
                    tickets.insert(ticket.key.clone(), self.refused.recall(ticket));
                }
            }
        }
        locked(&self.histories).retain(|key, _| tickets.contains_key(key));
        Ok(tickets.into_values().collect())
    }

    fn has_lagging_list(&self) -> bool {
        true
    }

    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.read(keys, |repository, issue| {
            self.reader.summary(repository, issue)
        })
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.read(keys, |repository, issue| {
            self.with_details(repository, issue)
        })
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        let named = self
            .reader
            .watched
            .iter()
            .filter(|repository| self.reader.id(repository, id.number()) == *id);
        let keys: Vec<_> = named
            .map(|repository| issue::key(repository.as_str(), id.number()))
            .collect();
        self.details(&keys)?
            .pop()
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{id} was not found on GitHub")))
    }

    fn probe(&self, _seen: &[&Ticket]) -> Result<bool> {
        let mut has_changed = false;
        for repository in &self.reader.watched {
            has_changed |= self
                .api
                .get_if_changed(
                    repository,
                    "issues?state=all&sort=updated&direction=desc&per_page=1",
                )?
                .1;
        }
        Ok(has_changed)
    }

    fn quota_left(&self) -> Option<f64> {
        self.api.quota_left()
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let (repository, number) = self.place(key)?;
        let issue = self
            .issue(repository, number)?
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{key} is gone")))?;
        let ticket = self.reader.summary(repository, &issue)?;
        let Some(status) =
            choose(&ticket.home, &ticket.status).and_then(|name| StandardStatus::named(&name))
        else {
            return Ok(None);
        };
        self.set_status(repository, &issue, status)?;
        Ok(Some(status.name().into()))
    }

    fn comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        comment_id::of_each(keys, |key| self.comments_of(key)?.list())
    }

    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.comments_of(key)?.put(id, body)
    }

    fn claim(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.comments_of(key)?.add_once(id, body)
    }

    fn create(&self, draft: &TicketDraft) -> Result<TicketId> {
        draft.check_flags(&self.name(), &[])?;
        let repository = draft.required_repository()?;
        if !self.reader.watched.contains(repository) {
            return Err(
                Error::new(format!("the issues of {repository} are not watched"))
                    .hint("add it to the source's `repositories`"),
            );
        }
        let fields = json!({"title": draft.title, "body": draft.description.as_deref().unwrap_or_default(), "labels": [format!("agent-{}", draft.model)]});
        let issue = self.api.write(repository, "POST", "issues", Some(fields))?;
        Ok(self.reader.summary(repository, &issue)?.id)
    }

    fn checks(&self) -> Vec<Row> {
        let row = |repository: &RepoName| {
            let label = format!("issues of {repository}");
            match self.model_labels(repository) {
                Ok(labels) if labels.is_empty() => Row::unknown(label)
                    .detail("it has no agent-* label yet")
                    .hint(format!(
                        "in its clone, run `gh label create agent-{}`, and label an issue",
                        self.default_model
                    )),
                labels => Row::of(label, labels.map(text::list)),
            }
        };
        self.reader.watched.iter().map(row).collect()
    }
}
