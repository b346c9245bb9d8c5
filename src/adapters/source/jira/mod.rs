//! Implements Jira, Cloud and Data Center, as a source of tickets.
//!
//! Jira's search lags behind its writes. So it only says which issues to look at: an issue is read
//! by itself before it is started or moved.

mod adf;
mod client;
mod issue;
mod wiki;

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock};

use chrono::{DateTime, Utc};
use reqwest::Method;
use serde_json::{Value, json};

use self::client::JiraClient;
use self::issue::{JiraReader, SUMMARY_FIELDS};
use super::comment_id::{self, PostedComment};
use super::known_names::KnownNames;
use super::{Choose, FetchSecret, Services, Source};
use crate::config::Config;
use crate::config::sources::jira::{Deployment, JiraConfig};
use crate::error::{Error, Kind, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{StandardStatus, Ticket, TicketId};
use crate::output::report::Row;
use crate::output::text;
use crate::sys::secret::Secret;
use crate::sys::wait::locked;

pub struct Jira {
    reader: JiraReader,
    fetch_secret: FetchSecret,
    /// Connected on first use, so that a command which needs no Jira needs no token.
    client: OnceLock<JiraClient>,
    /// The latest change that a probe has seen.
    probed: Mutex<Option<DateTime<Utc>>>,
}

impl Jira {
    pub fn new(own: &JiraConfig, config: &Config, services: &Services) -> Self {
        let default_model = own
            .default_model
            .clone()
            .unwrap_or_else(|| config.models.default.to_string());
        Self {
            reader: JiraReader {
                config: own.clone(),
                names: KnownNames::of(config),
                default_model: Some(default_model).filter(|name| !name.is_empty()),
            },
            fetch_secret: services.fetch_secret.clone(),
            client: OnceLock::new(),
            probed: Mutex::default(),
        }
    }

    fn config(&self) -> &JiraConfig {
        &self.reader.config
    }

    fn token(&self) -> Result<Secret> {
        match Secret::from_env(&self.config().handover_variable()) {
            Some(token) => Ok(token),
            None => (self.fetch_secret)(&format!("token of {}", self.name()), &self.config().token),
        }
    }

    fn client(&self) -> Result<&JiraClient> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let client = JiraClient::new(self.config(), &self.token()?)?;
        Ok(self.client.get_or_init(|| client))
    }

    /// The user's query without its order, in brackets.
    fn scope(&self) -> String {
        let jql = &self.config().jql;
        let order = jql
            .to_ascii_lowercase()
            .rfind("order by")
            .filter(|at| jql[*at..].matches('"').count().is_multiple_of(2));
        format!("({})", jql[..order.unwrap_or(jql.len())].trim())
    }

    fn number<'a>(&self, key: &'a TicketKey) -> Result<&'a str> {
        self.reader
            .number(key)
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{key} is of another Jira")))
    }

    /// Reads an issue by its numeric id or by a key that it has, or once had.
    fn read(&self, name: &str) -> Result<Option<Ticket>> {
        let issue = match self.client()?.get(&format!(
            "issue/{name}?fields={},description",
            SUMMARY_FIELDS.join(",")
        )) {
            Err(error) if error.kind() == Kind::NotFound => return Ok(None),
            issue => issue?,
        };
        let mut ticket = self.reader.summary(&issue)?;
        ticket.details = Some(self.reader.details(&issue));
        Ok(Some(ticket))
    }

    /// Adds the discussion so far to the description, as groundcrew's bundle does.
    fn with_discussion(&self, mut ticket: Ticket) -> Result<Ticket> {
        if let Some(details) = ticket
            .details
            .as_mut()
            .filter(|_| self.config().needs_repository_label)
        {
            for posted in self
                .posted(&ticket.key)?
                .iter()
                .filter(|posted| !posted.is_crews())
            {
                let quoted = posted.comment.body.replace('\n', "\n| ");
                details.description +=
                    &format!("\n\nComment of {}:\n| {quoted}", posted.comment.author);
            }
        }
        Ok(ticket)
    }

    fn posted(&self, key: &TicketKey) -> Result<Vec<PostedComment>> {
        Ok(self
            .client()?
            .comments(self.number(key)?)?
            .iter()
            .filter_map(issue::members_comment)
            .collect())
    }

    /// Writes a comment to the issue's list, or over the one with the id `native_id`.
    fn write_comment(
        &self,
        key: &TicketKey,
        native_id: Option<&str>,
        id: &str,
        body: &str,
    ) -> Result<Value> {
        let last_line = comment_id::line(id);
        let body = match self.config().site.deployment {
            Deployment::Cloud => adf::from_text(&format!("{body}\n\n{last_line}")),
            Deployment::Datacenter => format!("{}\n{last_line}", wiki::from_text(body)).into(),
        };
        let list = format!("issue/{}/comment", self.number(key)?);
        let (method, path) = native_id.map_or((Method::POST, list.clone()), |native| {
            (Method::PUT, format!("{list}/{native}"))
        });
        self.client()?
            .call(method, &path, Some(&json!({"body": body})))
    }

    /// Takes the transition to the status of this name, else to one that counts as the same.
    fn transition(&self, number: &str, target: &str) -> Result<String> {
        let config = self.config();
        let standard = StandardStatus::named(target);
        let name = match standard {
            Some(StandardStatus::InProgress) => &config.moves.in_progress,
            Some(StandardStatus::InReview) => &config.moves.in_review,
            Some(StandardStatus::Done) => &config.moves.done,
            _ => target,
        };

        let path = format!("issue/{number}/transitions");
        let answer = self.client()?.get(&path)?;
        let offered: Vec<_> = answer["transitions"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|it| (it, self.reader.status(&it["to"])))
            .collect();
        let is_named = |value: &Value| text::same_name(value.as_str().unwrap_or_default(), name);
        let named = offered
            .iter()
            .find(|(it, _)| is_named(&it["to"]["name"]))
            .or_else(|| offered.iter().find(|(it, _)| is_named(&it["name"])));
        // Of several, one may be "Blocked" or "Won't do".
        let alike: Vec<_> = offered
            .iter()
            .filter(|(_, to)| {
                standard != Some(StandardStatus::Done)
                    && standard.is_some()
                    && to.counts_as == standard
            })
            .collect();

        let Some((transition, to)) = named.or(alike.first().copied().filter(|_| alike.len() == 1))
        else {
            let names = text::list(offered.iter().map(|(_, to)| &to.name));
            return Err(Error::of(
                Kind::NoSuchStatus,
                format!("Jira offers no transition to {name:?}"),
            )
            .hint(format!(
                "set the source's `statuses`, or let your account move issues; it offers: {names}"
            )));
        };
        self.client()?.call(
            Method::POST,
            &path,
            Some(&json!({"transition": {"id": transition["id"]}})),
        )?;
        Ok(to.name.clone())
    }
}

impl Source for Jira {
    fn name(&self) -> SourceName {
        SourceName::new(&self.config().name)
    }

    fn location_phrase(&self) -> String {
        "in Jira".into()
    }

    fn could_have(&self, id: &TicketId) -> bool {
        id.number() > 0
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        let jql = format!(
            "{} AND statusCategory != Done ORDER BY created ASC",
            self.scope()
        );
        // An issue that is added between two pages can put another on both.
        let mut tickets = BTreeMap::new();
        for issue in self.client()?.search(&jql, &SUMMARY_FIELDS, usize::MAX)? {
            let ticket = self.reader.summary(&issue)?;
            tickets.insert(ticket.key.clone(), ticket);
        }
        Ok(tickets.into_values().collect())
    }

    fn has_lagging_list(&self) -> bool {
        true
    }

    fn unlisted_reason(&self) -> Option<String> {
        Some("the source's `jql` does not find it".into())
    }

    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        let numbers = keys.iter().filter_map(|key| self.reader.number(key));
        numbers
            .filter_map(|number| self.read(number).transpose())
            .collect()
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.summaries(keys)?
            .into_iter()
            .map(|ticket| self.with_discussion(ticket))
            .collect()
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        // A project's key may have underscores, which an id has as hyphens.
        let found = self.read(&format!("{}-{}", id.team().replace('-', "_"), id.number()))?;
        self.with_discussion(
            found
                .ok_or_else(|| Error::of(Kind::NotFound, format!("{id} was not found in Jira")))?,
        )
    }

    fn probe(&self, seen: &[&Ticket]) -> Result<bool> {
        let latest = self.client()?.search(
            &format!("{} ORDER BY updated DESC", self.scope()),
            &["updated"],
            1,
        )?;
        let changed_at = latest
            .first()
            .map(|issue| issue::time(&issue["fields"]["updated"]));
        let before = std::mem::replace(&mut *locked(&self.probed), changed_at);
        Ok(changed_at > before.max(seen.iter().map(|ticket| ticket.updated_at).max()))
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let number = self.number(key)?;
        let ticket = self
            .read(number)?
            .ok_or_else(|| Error::of(Kind::NotFound, format!("{key} is gone")))?;
        choose(&ticket.home, &ticket.status)
            .map(|target| self.transition(number, &target))
            .transpose()
    }

    fn comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        comment_id::of_each(keys, |key| self.posted(key))
    }

    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        let posted = self.posted(key)?;
        let earlier = comment_id::first_with(&posted, id).map(|earlier| earlier.native_id.as_str());
        self.write_comment(key, earlier, id, body).map(drop)
    }

    /// Jira cannot refuse a second comment of one id, so whoever was not first takes theirs back.
    fn claim(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        let written = self.write_comment(key, None, id, body)?;
        let own = written["id"].as_str().unwrap_or_default();
        if comment_id::first_with(&self.posted(key)?, id)
            .is_some_and(|first| first.native_id != own)
        {
            // One that may not be deleted stays, and does not count.
            let _ = self.client()?.call(
                Method::DELETE,
                &format!("issue/{}/comment/{own}", self.number(key)?),
                None,
            );
        }
        Ok(())
    }

    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        let title = format!(
            "Pull request #{}",
            url.rsplit('/').next().unwrap_or_default()
        );
        // Jira keeps one link for each `globalId`.
        let link =
            json!({"globalId": comment_id::derived(url), "object": {"url": url, "title": title}});
        self.client()?
            .call(
                Method::POST,
                &format!("issue/{}/remotelink", self.number(key)?),
                Some(&link),
            )
            .map(drop)
    }

    fn credential(&self) -> Option<(String, Secret)> {
        Some((self.config().handover_variable(), self.token().ok()?))
    }

    fn checks(&self) -> Vec<Row> {
        let owner = self.client().and_then(JiraClient::myself);
        let is_signed_in = owner.is_ok();
        let mut rows = vec![Row::of(
            "Jira answers",
            owner.map(|name| format!("{} as {name}", self.config().site.url)),
        )];
        if is_signed_in {
            let found = self.open_tickets().map(|tickets| {
                format!(
                    "{} for {}",
                    text::count(tickets.len(), "open issue"),
                    self.config().jql
                )
            });
            rows.push(Row::of(format!("source {}", self.name()), found));
        }
        rows
    }
}
