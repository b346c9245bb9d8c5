//! Lists the sources of tickets, and answers the questions that concern all of them at once.

use super::linear::{self, Linear};
use super::local::{self, Local};
use super::{FetchSecret, InitOptions, Source};
use crate::config::Config;
use crate::error::{Error, Kind, Result};
use crate::model::name::SourceName;
use crate::model::ticket::{Ticket, TicketId};

/// Every source of tickets that crew knows.
pub struct Sources {
    local: Local,
    /// Every other source that crew knows, whether or not the config has it.
    trackers: [Box<dyn Source>; 1],
}

/// Returns the part of a first config that says where tickets come from, as TOML.
pub fn draft_config(options: &InitOptions<'_>) -> Result<String> {
    linear::setup::draft_config(options)
}

impl Sources {
    pub fn new(config: &Config, fetch_secret: FetchSecret) -> Self {
        Self {
            local: Local::new(&config.sources.local),
            trackers: [Box::new(Linear::new(config, fetch_secret))],
        }
    }

    /// The source in which crew itself can write tickets.
    pub fn local(&self) -> &Local {
        &self.local
    }

    /// The sources that the config has, the local one first.
    pub fn configured(&self) -> impl DoubleEndedIterator<Item = &dyn Source> {
        self.known().filter(|source| source.is_configured())
    }

    /// Whether the config has a source that is not on this machine.
    pub fn has_tracker(&self) -> bool {
        self.configured().any(|source| !source.is_local())
    }

    /// Returns the source of this name, whether or not the config has it.
    pub fn get(&self, name: &SourceName) -> Result<&dyn Source> {
        self.known()
            .find(|source| source.name() == *name)
            .ok_or_else(|| {
                Error::new(format!(
                    "this release of crew does not know the source {name}"
                ))
                .hint("upgrade crew")
            })
    }

    /// The source that an id belongs to. A tracker's team may be called LOCAL too, so such an id
    /// goes to the tracker if no local file has it.
    pub fn owner_of(&self, id: &TicketId) -> &dyn Source {
        let has_no_file = || {
            self.local
                .find(id)
                .is_err_and(|error| error.kind() == Kind::NotFound)
        };
        if id.team() == local::TEAM && !(self.has_tracker() && has_no_file()) {
            return &self.local;
        }

        let configured = self.trackers.iter().find(|tracker| tracker.is_configured());
        configured.unwrap_or(&self.trackers[0]).as_ref()
    }

    /// A value that changes whenever a ticket does, in the sources that can tell at no cost.
    pub fn stamp(&self) -> u64 {
        self.configured()
            .filter_map(Source::stamp)
            .fold(0, u64::wrapping_add)
    }

    /// Whether any source has changed since `seen` were read. A probe that fails says no, and
    /// leaves the error for the next full read to report.
    pub fn have_changed(&self, seen: &[Ticket]) -> bool {
        self.configured().any(|source| {
            let name = source.name();
            let own: Vec<_> = seen
                .iter()
                .filter(|ticket| ticket.home.source == name)
                .collect();
            source.probe(&own).unwrap_or(false)
        })
    }

    fn known(&self) -> impl DoubleEndedIterator<Item = &dyn Source> {
        std::iter::once(&self.local as &dyn Source).chain(self.trackers.iter().map(AsRef::as_ref))
    }
}
