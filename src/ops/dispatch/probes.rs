//! Asks each source, between two ticks, whether anything has changed. Each is asked on a thread of
//! its own, so that one which hangs does not keep the watcher from noticing anything else.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::JoinHandle;

use crate::adapters::source::Source;
use crate::model::name::SourceName;
use crate::ops::crew::Crew;
use crate::rules::facts::Board;

/// The probes that are under way.
#[derive(Default)]
pub(super) struct Probes(HashMap<SourceName, JoinHandle<bool>>);

impl Probes {
    /// A probe that fails says no, and leaves the error for the next tick to report.
    pub fn start(&mut self, crew: &Arc<Crew>, board: &Board) {
        let remote = crew.sources.all().filter(|source| !source.is_local());
        for name in remote
            .map(Source::name)
            .filter(|name| board.unread(name).is_none())
        {
            self.0.entry(name.clone()).or_insert_with(|| {
                let crew = Arc::clone(crew);
                let own = board.tickets.iter().filter(|it| it.home.source == name);
                let seen: Vec<_> = own.cloned().collect();
                std::thread::spawn(move || {
                    let seen: Vec<_> = seen.iter().collect();
                    crew.sources
                        .get(&name)
                        .and_then(|source| source.probe(&seen))
                        .unwrap_or(false)
                })
            });
        }
    }

    pub fn have_news(&mut self) -> bool {
        let mut ended = self.0.extract_if(|_, probe| probe.is_finished());
        ended.any(|(_, probe)| probe.join().unwrap_or(false))
    }
}
