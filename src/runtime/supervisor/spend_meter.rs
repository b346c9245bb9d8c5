//! Measures what the agent spends, in tokens and in working time, and adds it to the run's record.

use std::time::{Duration, Instant};

use super::state::SupervisorState;
use crate::adapters::agent::tokens::{FailedTurn, TokenCount, TokenReading};
use crate::sys::files;

const RECORD_INTERVAL: Duration = Duration::from_secs(2);

/// The count can be large. One that is out of date only means that some lines are read again.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

/// How many more pieces of the session files are read after the agent has ended.
const MOST_LAST_READS: usize = 8;

pub struct SpendMeter<'a> {
    supervisor: &'a SupervisorState,
    count: TokenCount,
    is_count_saved: bool,
    unrecorded_time: Duration,
    recorded_at: Instant,
    saved_at: Instant,
}

impl<'a> SpendMeter<'a> {
    /// Goes on from the count of the run's earlier launches.
    pub fn new(supervisor: &'a SupervisorState) -> Self {
        let saved = std::fs::read(supervisor.machine.files(&supervisor.run).token_count());
        let count = saved
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok());
        Self {
            supervisor,
            count: count.unwrap_or_default(),
            is_count_saved: true,
            unrecorded_time: Duration::ZERO,
            recorded_at: Instant::now(),
            saved_at: Instant::now(),
        }
    }

    pub fn add_working_time(&mut self, time: Duration) {
        self.unrecorded_time += time;
    }

    /// Records the spend, unless that was done a moment ago. Returns the turns that the session
    /// files have newly shown to have failed.
    pub fn update(&mut self) -> Vec<FailedTurn> {
        if self.recorded_at.elapsed() < RECORD_INTERVAL {
            return Vec::new();
        }

        let reading = self.read();
        if reading.has_advanced || !self.unrecorded_time.is_zero() {
            self.record();
        }
        self.recorded_at = Instant::now();
        if self.saved_at.elapsed() >= SAVE_INTERVAL {
            self.save();
        }
        reading.failed_turns
    }

    /// Records what is left, once the agent has ended.
    pub fn close(mut self) {
        for _ in 0..MOST_LAST_READS {
            if !self.read().has_advanced {
                break;
            }
        }
        self.record();
        self.save();
    }

    fn read(&mut self) -> TokenReading {
        let SupervisorState {
            machine,
            run,
            settings,
            ..
        } = self.supervisor;
        let Some(format) = settings.token_files else {
            return TokenReading::default();
        };
        let reading = self.count.read(format, &machine.files(run).home());
        self.is_count_saved &= !reading.has_advanced;
        reading
    }

    /// What cannot be written now is written the next time.
    fn record(&mut self) {
        let SupervisorState { machine, run, .. } = self.supervisor;
        let milliseconds = self.unrecorded_time.as_millis() as u64;
        if machine
            .store
            .add_spend(&run.id, self.count.total(), milliseconds)
            .is_ok()
        {
            self.unrecorded_time = Duration::ZERO;
        }
    }

    fn save(&mut self) {
        let path = self
            .supervisor
            .machine
            .files(&self.supervisor.run)
            .token_count();
        if !self.is_count_saved
            && let Ok(bytes) = serde_json::to_vec(&self.count)
        {
            self.is_count_saved = files::write(&path, bytes).is_ok();
        }
        self.saved_at = Instant::now();
    }
}
