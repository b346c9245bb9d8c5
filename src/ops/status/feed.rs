//! Keeps a snapshot fresh in the background, for a view that stays open and must never wait for the network.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::Snapshot;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::dispatch::{UsageMeter, board_snapshot};
use crate::sys::wait::locked;

const LOOK: Duration = Duration::from_secs(1);

/// A watcher posts the board whenever it changes, so beside one the feed spends almost none of a tracker's quota.
const REFRESH: Duration = Duration::from_secs(30);
const REFRESH_BESIDE_A_WATCHER: Duration = Duration::from_secs(300);

/// Its threads end when it is dropped.
pub struct SnapshotFeed {
    pub crew: Arc<Crew>,
    latest: Mutex<Result<Arc<Snapshot>>>,
}

impl SnapshotFeed {
    pub fn start(crew: Crew) -> Arc<Self> {
        let latest = Mutex::new(super::snapshot(&crew, Duration::from_millis(200)).map(Arc::new));
        let feed = Arc::new(Self {
            crew: Arc::new(crew),
            latest,
        });
        every(LOOK, Arc::downgrade(&feed), Self::update);
        let mut meter = UsageMeter::default();
        let mut refreshed = None::<Instant>;
        let mut tickets = 0;
        every(LOOK, Arc::downgrade(&feed), move |feed| {
            let interval = if board_snapshot::watcher(&feed.crew).is_running {
                REFRESH_BESIDE_A_WATCHER
            } else {
                REFRESH
            };
            let has_changed = std::mem::replace(&mut tickets, feed.crew.sources.stamp()) != tickets
                && interval == REFRESH;
            if has_changed
                || meter.has_news()
                || refreshed.is_none_or(|at| at.elapsed() >= interval)
            {
                meter.drop_stale(REFRESH_BESIDE_A_WATCHER);
                super::refresh(&feed.crew, &mut meter);
                refreshed = Some(Instant::now());
            }
        });
        feed
    }

    pub fn latest(&self) -> Result<Arc<Snapshot>> {
        locked(&self.latest).clone()
    }

    /// Looks again now, as after an action.
    pub fn update(&self) {
        let fresh = super::snapshot(&self.crew, Duration::from_secs(2)).map(Arc::new);
        *locked(&self.latest) = fresh;
    }
}

fn every(
    pause: Duration,
    feed: Weak<SnapshotFeed>,
    mut work: impl FnMut(&SnapshotFeed) + Send + 'static,
) {
    std::thread::spawn(move || {
        while feed.upgrade().map(|feed| work(&feed)).is_some() {
            std::thread::sleep(pause);
        }
    });
}
