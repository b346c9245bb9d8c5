//! Fetches the base while a new ticket's description is still being read, so that its start waits
//! for one round trip and not for two.
//!
//! That takes knowing the repository without the description, so it is done where the config has
//! just one. A ticket that was already waiting is no reason to fetch, or a blocked one would cost a
//! fetch at every tick.

use std::cell::OnceCell;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::board_snapshot;
use super::jobs::BackgroundResult;
use crate::adapters::git::Repo;
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base::BaseFetches;

/// One tick's fetches, of which the first may be started early.
pub(super) struct EarlyFetch {
    crew: Arc<Crew>,
    fetches: Arc<BaseFetches>,
    job: OnceCell<JoinHandle<BackgroundResult>>,
}

impl EarlyFetch {
    pub fn new(crew: &Arc<Crew>) -> Self {
        Self {
            crew: Arc::clone(crew),
            fetches: Arc::default(),
            job: OnceCell::new(),
        }
    }

    pub fn start_if_one_is_new(&self, tickets: &[&Ticket]) {
        let [repository] = &self.crew.config.repositories[..] else {
            return;
        };
        let repo = self.crew.repo(repository);
        if tickets.is_empty() || !Repo::exists_at(repo.dir()) {
            return;
        }
        let queue = board_snapshot::read(&self.crew).queue;
        if tickets
            .iter()
            .all(|ticket| queue.iter().any(|waiting| waiting.ticket == ticket.id))
        {
            return;
        }

        let crew = Arc::clone(&self.crew);
        let fetches = Arc::clone(&self.fetches);
        self.job.get_or_init(|| {
            std::thread::spawn(move || {
                // The start that wants this base reports a failure.
                let _ = fetches.base(&crew, &repo.with_users_remotes(), None);
                BackgroundResult::Quietly
            })
        });
    }

    pub fn into_parts(self) -> (Arc<BaseFetches>, Option<JoinHandle<BackgroundResult>>) {
        (self.fetches, self.job.into_inner())
    }
}
