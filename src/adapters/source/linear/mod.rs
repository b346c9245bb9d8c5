//! Implements Linear as a source of tickets.

mod api;
mod checks;
mod client;
mod comments;
#[cfg(test)]
mod cost_tests;
mod filter;
mod response;
pub mod setup;
mod uploads;
mod wire;
mod workspace;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use self::api::Api;
use self::response::KEY_HINT;
use super::{Choose, Download, FetchSecret, Source};
use crate::config::Config;
use crate::config::sources::linear::{API_KEY, KEY_VARIABLES, LinearConfig, NAME};
use crate::error::{Error, Result};
use crate::model::name::{SourceName, TicketKey};
use crate::model::pull::Comment;
use crate::model::ticket::{Ticket, TicketId};
use crate::output::report::Row;
use crate::sys::secret::Secret;

/// The Linear source. It exists even if the config has no `linear` table, and then answers with an
/// error that says what to add.
pub struct Linear {
    config: Option<LinearConfig>,
    config_path: PathBuf,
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
    pub fn new(config: &Config, fetch_secret: FetchSecret) -> Self {
        Self {
            config: config.sources.linear.clone(),
            config_path: config.path.clone(),
            fetch_secret,
            api: OnceLock::new(),
        }
    }

    fn api(&self) -> Result<&Api> {
        let config = self.config.as_ref().ok_or_else(|| {
            Error::new("the config has no `linear` block").hint(format!(
                "add `linear.projects` to {}",
                self.config_path.display()
            ))
        })?;
        if let Some(api) = self.api.get() {
            return Ok(api);
        }

        let (key, _) = self.key()?;
        let api = Api::connect(config, &key)?;
        Ok(self.api.get_or_init(|| api))
    }

    /// The API key, and where it came from. The environment overrides the config.
    fn key(&self) -> Result<(Secret, &'static str)> {
        let configured = self
            .config
            .as_ref()
            .and_then(|config| config.api_key.as_ref());
        match (key_from_environment(), configured) {
            (Err(_), Some(source)) => Ok(((self.fetch_secret)(API_KEY, source)?, API_KEY)),
            (found, _) => found,
        }
    }
}

impl Source for Linear {
    fn name(&self) -> SourceName {
        SourceName::new(NAME)
    }

    fn location_phrase(&self) -> &'static str {
        "in Linear"
    }

    fn is_configured(&self) -> bool {
        self.config.is_some()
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
        self.api()?.members_comments(keys)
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

    fn credential(&self) -> Option<(&'static str, Secret)> {
        self.key().ok().map(|(key, _)| (KEY_VARIABLES[0], key))
    }

    fn checks(&self) -> Vec<Row> {
        self.config
            .as_ref()
            .map(|config| checks::rows(self, config))
            .unwrap_or_default()
    }
}
