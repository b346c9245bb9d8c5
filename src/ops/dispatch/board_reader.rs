//! Reads the board for the dispatcher's ticks, so that no source holds up another. A tick goes on
//! without a source that is slow to answer, and one that has failed is left alone for a while.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use chrono::Utc;

use super::board::{self, BoardQuestion, SourceReading};
use crate::adapters::source::Source;
use crate::error::{Kind, Result};
use crate::model::name::SourceName;
use crate::ops::crew::Crew;
use crate::rules::facts::Board;

/// How long a tick waits for the sources.
const PATIENCE: Duration = Duration::from_secs(2);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

#[derive(Default)]
struct SourceState {
    is_being_read: bool,
    /// The tick that asked did not wait for the answer.
    is_slow: bool,
    reading: Option<SourceReading>,
    /// How many readings in a row have failed.
    failures: u32,
    retry_at: Option<Instant>,
}

pub(super) struct BoardReader {
    states: HashMap<SourceName, SourceState>,
    sender: Sender<SourceReading>,
    answers: Receiver<SourceReading>,
    /// A slow source has answered since the last tick.
    has_news: bool,
    longest_retry: Duration,
}

/// The pause after `failures` failures in a row.
pub(super) fn retry_pause(failures: u32, longest: Duration) -> Duration {
    (FIRST_RETRY * (1 << failures.saturating_sub(1).min(8)))
        .min(longest)
        .max(FIRST_RETRY)
}

pub(super) fn longest_retry(crew: &Crew) -> Duration {
    LONGEST_RETRY.min(crew.config.orchestrator.poll_interval * 4)
}

impl BoardReader {
    pub fn new(crew: &Crew) -> Self {
        let (sender, answers) = mpsc::channel();
        Self {
            states: HashMap::new(),
            sender,
            answers,
            has_news: false,
            longest_retry: longest_retry(crew),
        }
    }

    pub fn read(&mut self, crew: &Arc<Crew>) -> Result<Board> {
        // Until every slow source has been heard, none is asked again, or the ticks would never
        // end.
        let is_catching_up = self.has_news() || !self.is_idle();
        self.has_news = false;
        let question = Arc::new(BoardQuestion::now(crew)?);
        for name in crew.sources.all().map(Source::name) {
            let state = self.states.entry(name.clone()).or_default();
            let is_resting = state.retry_at.is_some_and(|at| at > Instant::now());
            if !(state.is_being_read || is_resting || (state.is_slow && is_catching_up)) {
                *state = SourceState {
                    is_being_read: true,
                    failures: state.failures,
                    ..SourceState::default()
                };
                self.ask(Arc::clone(crew), name, Arc::clone(&question));
            }
        }

        let deadline = Instant::now() + PATIENCE;
        while self
            .states
            .values()
            .any(|state| state.is_being_read && !state.is_slow)
            && let Ok(reading) = self
                .answers
                .recv_timeout(deadline.saturating_duration_since(Instant::now()))
        {
            self.receive(reading);
        }
        for state in self.states.values_mut() {
            state.is_slow |= state.is_being_read;
        }

        self.has_news = false;
        board::assemble(
            crew,
            &question,
            self.states
                .values()
                .filter_map(|state| state.reading.clone())
                .collect(),
        )
    }

    fn ask(&self, crew: Arc<Crew>, name: SourceName, question: Arc<BoardQuestion>) {
        let sender = self.sender.clone();
        std::thread::spawn(move || {
            crew.sources
                .get(&name)
                .map(|source| sender.send(question.ask(&crew, source)).is_ok())
        });
    }

    fn receive(&mut self, reading: SourceReading) {
        let state = self.states.entry(reading.source.clone()).or_default();
        state.is_being_read = false;
        state.reading = Some(reading);
        self.has_news = true;
    }

    /// Counts the failures in the board as a tick has left it. A source may list its tickets, and
    /// then fail to give their details.
    pub fn rest_those_that_failed(&mut self, board: &Board) {
        for (name, state) in self
            .states
            .iter_mut()
            .filter(|(_, state)| state.retry_at.is_none())
        {
            let Some(reading) = &mut state.reading else {
                continue;
            };
            let Some(error) = board.unread(name).and_then(|unread| unread.error.as_ref()) else {
                state.failures = 0;
                continue;
            };

            state.failures += 1;
            let pause = match error.kind() {
                Kind::RateLimited(until) => (until - Utc::now()).to_std().unwrap_or_default(),
                _ => retry_pause(state.failures, self.longest_retry),
            };
            state.retry_at = Some(Instant::now() + pause.max(FIRST_RETRY));
            reading.tickets = Err(error.clone());
        }
    }

    /// Whether a source that the last tick did not wait for has answered.
    pub fn has_news(&mut self) -> bool {
        while let Ok(reading) = self.answers.try_recv() {
            self.receive(reading);
        }
        self.has_news
    }

    pub fn is_idle(&self) -> bool {
        self.states.values().all(|state| !state.is_being_read)
    }

    /// Whether a source that has failed would be asked again now.
    pub fn is_retry_due(&self) -> bool {
        let is_due = |state: &SourceState| state.retry_at.is_some_and(|at| at <= Instant::now());
        self.states
            .values()
            .any(|state| is_due(state) && (!state.is_slow || self.is_idle()))
    }
}
