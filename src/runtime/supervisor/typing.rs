//! Follows what a person types in the run's window, and leaves signs of it for the dispatcher.

use std::sync::Mutex;
use std::time::Instant;

use crate::model::presence::SHORTEST_LULL;
use crate::runtime::keyboard::{Key, Keyboard};
use crate::runtime::presence;
use crate::sys::paths::RunDir;
use crate::sys::wait::locked;

pub struct Typing {
    files: RunDir,
    state: Mutex<TypingState>,
}

#[derive(Default)]
struct TypingState {
    keyboard: Keyboard,
    typed_at: Option<Instant>,
}

impl Typing {
    pub fn new(files: RunDir) -> Self {
        presence::note_half_typed_text(&files, false);
        Self {
            files,
            state: Mutex::default(),
        }
    }

    /// Returns the person's keys in the next piece of the window's input.
    pub fn read(&self, input: &[u8]) -> Vec<Key> {
        let mut state = locked(&self.state);
        let keys = state.keyboard.read(input);
        if !keys.is_empty() {
            state.typed_at = Some(Instant::now());
            presence::note_typing(&self.files);
            presence::note_half_typed_text(&self.files, state.keyboard.has_half_typed_text());
        }
        keys
    }

    /// Notes that what was typed is no longer waiting to be sent.
    pub fn forget_text(&self) {
        let mut state = locked(&self.state);
        state.keyboard.forget_text();
        presence::note_half_typed_text(&self.files, false);
    }

    /// Whether a person is typing, or has left text half typed.
    pub fn is_under_way(&self) -> bool {
        let state = locked(&self.state);
        state.keyboard.has_half_typed_text()
            || state
                .typed_at
                .is_some_and(|at| at.elapsed() < SHORTEST_LULL)
    }
}
