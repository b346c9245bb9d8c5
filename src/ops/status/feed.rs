//! Keeps a snapshot fresh in the background, for a view that stays open and must never wait for
//! the network.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::Snapshot;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::dispatch::{UsageMeter, board_snapshot};
use crate::sys::wait::locked;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// How often the feed reads the board itself.
const REFRESH: Duration = Duration::from_secs(30);
/// A watcher saves the board whenever it changes, so beside one the feed spends almost none of a
/// tracker's quota.
const REFRESH_BESIDE_A_WATCHER: Duration = Duration::from_secs(300);

/// Holds the latest snapshot. The threads that renew it end when the feed is dropped.
pub struct SnapshotFeed {
    pub crew: Arc<Crew>,
    latest: Mutex<Result<Arc<Snapshot>>>,
}

impl SnapshotFeed {
    /// Takes a first snapshot, then starts one thread to take more and one to read the board.
    pub fn start(crew: Crew) -> Arc<Self> {
        let latest = Mutex::new(super::snapshot(&crew, Duration::from_millis(200)).map(Arc::new));
        let feed = Arc::new(Self {
            crew: Arc::new(crew),
            latest,
        });
        every(POLL_INTERVAL, Arc::downgrade(&feed), Self::update);

        let mut meter = UsageMeter::default();
        let mut refreshed = None::<Instant>;
        let mut last_stamp = 0;
        every(POLL_INTERVAL, Arc::downgrade(&feed), move |feed| {
            let has_watcher = board_snapshot::watcher(&feed.crew).is_running;
            let interval = if has_watcher {
                REFRESH_BESIDE_A_WATCHER
            } else {
                REFRESH
            };
            let stamp = feed.crew.sources.stamp();
            let has_changed = stamp != last_stamp && !has_watcher;
            last_stamp = stamp;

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

    /// Takes a new snapshot now, as after an action.
    pub fn update(&self) {
        let fresh = super::snapshot(&self.crew, Duration::from_secs(2)).map(Arc::new);
        *locked(&self.latest) = fresh;
    }
}

/// Repeats `work` on a new thread until the feed is dropped.
fn every(
    pause: Duration,
    feed: Weak<SnapshotFeed>,
    mut work: impl FnMut(&SnapshotFeed) + Send + 'static,
) {
    std::thread::spawn(move || {
        while let Some(feed) = feed.upgrade() {
            work(&feed);
            // A sleeping thread must not keep the feed alive.
            drop(feed);
            std::thread::sleep(pause);
        }
    });
}
