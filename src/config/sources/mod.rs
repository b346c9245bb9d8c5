//! Holds the config of each source of tickets, behind a trait that lets other code use it without
//! knowing which source it is.

pub(super) mod bundle;
pub(super) mod entries;
pub mod github;
pub mod jira;
pub mod linear;
pub mod local;
pub mod shell;
mod statuses;
pub mod todo_txt;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use self::github::GithubIssuesConfig;
use self::jira::JiraConfig;
use self::linear::LinearConfig;
use self::local::LocalConfig;
use self::shell::ShellConfig;
pub use self::statuses::Statuses;
use self::todo_txt::TodoTxtConfig;
use super::conform::invalid;
use super::secrets::SecretSource;
use crate::error::Result;
use crate::model::name::{RepoName, SourceName};
use crate::model::ticket::{Home, StandardStatus, Status, StatusStage};
use crate::output::text;

/// The variables that hold a tracker's credential. No subprocess inherits them, whatever the config
/// has.
pub const CREDENTIAL_VARIABLES: &[&str] = &linear::KEY_VARIABLES;

/// The keys of the config that can stand in for those variables.
pub const CREDENTIAL_KEYS: &[&str] = &[linear::API_KEY];

/// The config of a source other than the local tickets.
#[derive(Clone, Debug)]
pub enum TrackerConfig {
    Linear(LinearConfig),
    Github(GithubIssuesConfig),
    Jira(Box<JiraConfig>),
    Shell(ShellConfig),
    TodoTxt(TodoTxtConfig),
}

impl TrackerConfig {
    pub fn common(&self) -> &dyn SourceConfig {
        match self {
            Self::Linear(config) => config,
            Self::Github(config) => config,
            Self::Jira(config) => config.as_ref(),
            Self::Shell(config) => config,
            Self::TodoTxt(config) => config,
        }
    }
}

#[derive(Clone, Debug)]
pub struct SourcesConfig {
    /// In the config's order, each with its place in the `sources` list if it is written there.
    pub trackers: Vec<(Option<usize>, TrackerConfig)>,
    pub local: LocalConfig,
}

/// One source's config, as code that does not know the source sees it.
pub trait SourceConfig {
    fn kind(&self) -> &'static str;

    /// The [`SourceName`] of the source's tickets.
    fn name(&self) -> &str;

    /// The status names of every watched project.
    fn all_statuses(&self) -> Vec<&Statuses>;

    /// The status names of a project, unless that project is not watched.
    fn statuses(&self, _project: Option<&str>) -> Option<&Statuses> {
        self.all_statuses().pop()
    }

    /// The key that says which tickets are watched.
    fn scope_key(&self) -> &'static str {
        "sources"
    }

    /// The key that limits crew to the user's own tickets, if it is set so.
    fn only_mine_key(&self) -> Option<&'static str> {
        None
    }

    /// Whether a ticket can be given a comment, and so a question.
    fn takes_comments(&self) -> bool {
        true
    }

    /// Whether crew keeps a comment on each ticket that says how its run stands.
    fn keeps_status_comment(&self) -> bool {
        false
    }

    /// Whether machines that share the source can settle there which of them starts a ticket.
    fn can_claim(&self) -> bool {
        false
    }

    /// Whether an agent may close its own ticket with `crew task done`, as under groundcrew.
    fn lets_agents_close(&self) -> bool {
        false
    }

    /// What the agents of this source's tickets may write to.
    fn writable_paths(&self) -> &[PathBuf] {
        &[]
    }

    /// The files that hold the source's tickets, which no agent is to see.
    fn private_paths(&self) -> Vec<&Path> {
        Vec::new()
    }

    /// The repositories that the source's config names, each of which has to be a known one.
    fn named_repositories(&self) -> &[String] {
        &[]
    }

    /// Where the source's credentials are, as far as the config says.
    fn secrets(&self) -> Vec<&SecretSource> {
        Vec::new()
    }

    /// Any other variables that may hold its credential.
    fn secret_variables(&self) -> Vec<String> {
        Vec::new()
    }

    /// The values that `crew config show` lists for the source.
    fn shown(&self) -> Value;
}

impl SourcesConfig {
    /// The sources that the config has.
    pub fn all(&self) -> impl Iterator<Item = &dyn SourceConfig> {
        let trackers = self.trackers.iter().map(|(_, tracker)| tracker.common());
        trackers.chain([&self.local as &dyn SourceConfig])
    }

    pub fn get(&self, name: &SourceName) -> Option<&dyn SourceConfig> {
        self.all().find(|source| source.name() == name.as_str())
    }

    /// The status names that apply to a ticket, unless its project is not watched.
    pub fn statuses(&self, home: &Home) -> Option<&Statuses> {
        self.get(&home.source)?.statuses(home.project.as_deref())
    }

    /// Whether a status counts as closed. In a project that is not watched, every watched project's
    /// names count.
    pub fn is_closed(&self, home: &Home, status: &Status) -> bool {
        let lists = match self.statuses(home) {
            Some(statuses) => vec![statuses],
            None => self
                .get(&home.source)
                .map(SourceConfig::all_statuses)
                .unwrap_or_default(),
        };

        let mut closed_names = lists.iter().flat_map(|list| &list.terminal);
        status.stage == StatusStage::Closed || closed_names.any(|name| status.is(name))
    }

    /// Which of crew's four statuses a ticket's counts as, if any.
    pub fn standard_status(&self, home: &Home, status: &Status) -> Option<StandardStatus> {
        if self.is_closed(home, status) {
            return Some(StandardStatus::Done);
        }
        let statuses = self.statuses(home)?;
        let names = [
            (StandardStatus::Todo, &statuses.todo),
            (StandardStatus::InProgress, &statuses.in_progress),
            (StandardStatus::InReview, &statuses.in_review),
        ];
        names
            .into_iter()
            .find(|(_, name)| status.is(name))
            .map(|(standard, _)| standard)
    }

    /// The key to change for a ticket whose project is not watched.
    pub fn scope_key(&self, home: &Home) -> &'static str {
        self.get(&home.source)
            .map_or("the config", SourceConfig::scope_key)
    }

    /// Checks the sources against the rest of the config.
    pub(super) fn check(&self, known: &[RepoName], is_shared: bool) -> Result<()> {
        for (index, tracker) in &self.trackers {
            let source = tracker.common();
            if is_shared && !source.can_claim() {
                let problem = format!(
                    "cannot be set, since the source {} has no way to claim a ticket",
                    source.name()
                );
                return Err(invalid("orchestrator.shared", problem)
                    .hint("watch that source from one machine, with a config of its own"));
            }

            let is_known = |name: &&String| {
                known
                    .iter()
                    .any(|known| text::same_name(known.as_str(), name))
            };
            if let Some(name) = source
                .named_repositories()
                .iter()
                .find(|name| !is_known(name))
            {
                let key = format!("sources[{}].repositories", index.unwrap_or_default());
                return Err(invalid(
                    &key,
                    format!("has {name:?}, which is not in workspace.knownRepositories"),
                )
                .hint("add it there"));
            }
        }
        Ok(())
    }

    /// Adds each source's values to the tree that `crew config show` lists.
    pub(super) fn show_in(&self, tree: &mut Value) {
        let mut listed = Vec::new();
        for (index, tracker) in &self.trackers {
            match index {
                Some(index) => {
                    listed.resize(*index, Value::Null);
                    listed.push(tracker.common().shown());
                }
                None => tree[linear::NAME] = tracker.common().shown(),
            }
        }
        tree["sources"] = json!((!listed.is_empty()).then_some(listed));
        tree["localTickets"] = self.local.shown();
    }
}
