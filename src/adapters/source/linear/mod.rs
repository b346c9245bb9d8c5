//! Implements Linear as a source of tickets.

mod api;
mod checks;
mod client;
mod comments;
#[cfg(test)]
mod cost_tests;
mod create;
mod filter;
mod response;
pub mod setup;
mod uploads;
mod wire;
mod workspace;

use std::path::Path;
use std::sync::OnceLock;

use self::api::Api;
use self::response::KEY_HINT;
use super::{Choose, Download, FetchSecret, Services, Source, TicketDraft, comment_id};
use crate::config::sources::linear::{API_KEY, KEY_VARIABLES, LinearConfig};
use crate::error::{Error, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Ticket, TicketId};
use crate::output::report::Row;
use crate::sys::secret::Secret;

pub struct Linear {
    config: LinearConfig,
    fetch_secret: FetchSecret,
    /// Connected on first use, so that a command which needs no Linear needs no key.
    api: OnceLock<Api>,
}

/// The API key in the environment, and the variable that it came from.
fn key_from_environment() -> Result<(Secret, &'static str)> {
    let found = KEY_VARIABLES
        .into_iter()
        .find_map(|name| Some((Secret::from_env(name)?, name)));
    found.ok_or_else(|| Error::new("no Linear API key is set").hint(KEY_HINT))
}

impl Linear {
    pub fn new(config: &LinearConfig, services: &Services) -> Self {
        Self {
            config: config.clone(),
            fetch_secret: services.fetch_secret.clone(),
            api: OnceLock::new(),
        }
    }

    fn api(&self) -> Result<&Api> {
        if let Some(api) = self.api.get() {
            return Ok(api);
        }

        let (key, _) = self.key()?;
        let api = Api::connect(&self.config, &key)?;
        Ok(self.api.get_or_init(|| api))
    }

    /// The API key, and where it came from. The environment overrides the config.
    fn key(&self) -> Result<(Secret, &'static str)> {
        match (key_from_environment(), &self.config.api_key) {
            (Err(_), Some(source)) => Ok(((self.fetch_secret)(API_KEY, source)?, API_KEY)),
            (found, _) => found,
        }
    }
}

impl Source for Linear {
    fn name(&self) -> SourceName {
        SourceName::new(&self.config.name)
    }

    fn location_phrase(&self) -> String {
        "in Linear".into()
    }

    fn could_have(&self, id: &TicketId) -> bool {
        id.is_numbered()
    }

    fn open_tickets(&self) -> Result<Vec<Ticket>> {
        self.api()?.open_tickets()
    }

    fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.api()?.summaries(keys)
    }

    fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.api()?.details(keys)
    }

    fn find(&self, id: &TicketId) -> Result<Ticket> {
        self.api()?.find(id)
    }

    fn probe(&self, seen: &[&Ticket]) -> Result<bool> {
        self.api()?.has_changed(seen)
    }

    fn quota_left(&self) -> Option<f64> {
        self.api.get()?.quota_left()
    }

    fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        self.api()?.move_ticket(key, choose)
    }

    fn comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        self.api()?.comments(keys, comments::Authors::Members)
    }

    /// A comment's id has to be unique in the whole workspace.
    fn claim_id(&self, key: &TicketKey, number: u32) -> String {
        comment_id::derived(&format!("crew claim {key} {number}"))
    }

    fn claim(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.api()?.add_comment(key, id, body).map(drop)
    }

    fn claims(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        self.api()?.comments(keys, comments::Authors::Anyone)
    }

    fn create(&self, draft: &TicketDraft) -> Result<TicketId> {
        draft.check_flags(
            &self.name(),
            &[
                "--team",
                "--priority",
                "--due",
                "--project",
                "--context",
                "--dep",
            ],
        )?;
        self.api()?.create(draft)
    }

    fn put_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        self.api()?.write_comment(key, id, body)
    }

    fn link_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        self.api()?.attach_pull(key, url)
    }

    fn download(&self, description: &str, folder: &Path) -> Result<Vec<Download>> {
        Ok(self.api()?.download(description, folder))
    }

    fn credential(&self) -> Option<(String, Secret)> {
        self.key()
            .ok()
            .map(|(key, _)| (KEY_VARIABLES[0].into(), key))
    }

    fn checks(&self) -> Vec<Row> {
        checks::rows(self, &self.config)
    }
}
