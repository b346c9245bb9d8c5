//! Holds the config of each source of tickets, behind a trait that lets other code use it without
//! knowing which source it is.

pub mod linear;
pub mod local;
mod statuses;

use serde_json::Value;

use self::linear::LinearConfig;
use self::local::LocalConfig;
pub use self::statuses::Statuses;
use super::secrets::SecretSource;
use crate::model::name::SourceName;
use crate::model::ticket::{Home, Status, StatusStage};

/// The variables that hold a tracker's credential. No subprocess inherits them, whatever the config
/// has.
pub const CREDENTIAL_VARIABLES: &[&str] = &linear::KEY_VARIABLES;

/// The keys of the config that can stand in for those variables.
pub const CREDENTIAL_KEYS: &[&str] = &[linear::API_KEY];

#[derive(Clone, Debug)]
pub struct SourcesConfig {
    pub linear: Option<LinearConfig>,
    pub local: LocalConfig,
}

/// One source's config, as code that does not know the source sees it.
pub trait SourceConfig {
    /// The [`SourceName`] of the source's tickets.
    fn name(&self) -> &'static str;

    /// The status names of a project, unless that project is not watched.
    fn statuses(&self, project: Option<&str>) -> Option<&Statuses>;

    /// The status names of every watched project.
    fn all_statuses(&self) -> Vec<&Statuses>;

    /// The key that says which tickets are watched.
    fn scope_key(&self) -> &'static str;

    /// The key that limits crew to the user's own tickets, if it is set so.
    fn only_mine_key(&self) -> Option<&'static str> {
        None
    }

    /// Whether crew keeps a comment on each ticket that says how its run stands.
    fn keeps_status_comment(&self) -> bool {
        false
    }

    /// Where the source's credential is, if the config says.
    fn secret(&self) -> Option<&SecretSource> {
        None
    }

    /// The key of the source's table, and the values that `crew config show` lists under that key.
    fn shown(&self) -> (&'static str, Value);
}

impl SourcesConfig {
    /// The sources that the config has.
    pub fn all(&self) -> impl Iterator<Item = &dyn SourceConfig> {
        let linear = self
            .linear
            .as_ref()
            .map(|config| config as &dyn SourceConfig);
        [linear, Some(&self.local)].into_iter().flatten()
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

    /// The key to change for a ticket whose project is not watched.
    pub fn scope_key(&self, home: &Home) -> &'static str {
        self.get(&home.source)
            .map_or("the config", SourceConfig::scope_key)
    }
}
