//! Tells whether the agent has begun a turn with the message that it was last handed.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::model::run::Ending;
use crate::runtime::link::messages::HookMoment;
use crate::sys::wait::locked;

/// How long a CLI takes, at worst, to begin a turn with pasted text.
const PATIENCE: Duration = Duration::from_secs(10);

/// How a message was handed over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    /// As the agent's first prompt.
    Launch,
    Paste,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MessageFate {
    Arrived,
    Missed,
}

#[derive(Default)]
pub struct Receipt(Mutex<ReceiptState>);

#[derive(Default)]
struct ReceiptState {
    awaited: Option<(Handover, Instant)>,
    /// The agent has shown, since the message was handed over, that it is in a turn.
    has_heard: bool,
    reports_turns: bool,
}

impl Receipt {
    /// Notes that a message is about to be handed over.
    pub fn await_message(&self, handover: Handover) {
        let mut state = locked(&self.0);
        state.awaited = Some((handover, Instant::now()));
        state.has_heard = false;
    }

    /// Notes a report or a request from inside the run.
    pub fn hear_agent(&self, hook: Option<HookMoment>) {
        let mut state = locked(&self.0);
        state.reports_turns |= hook.is_some();
        state.has_heard |= hook != Some(HookMoment::SessionStart);
    }

    /// Whether the CLI has hooks that say when a turn begins.
    pub fn reports_turns(&self) -> bool {
        locked(&self.0).reports_turns
    }

    /// Returns what became of the message, once, as soon as that is known.
    pub fn take_fate(&self) -> Option<MessageFate> {
        let mut state = locked(&self.0);
        let (handover, since) = state.awaited?;
        let fate = match handover {
            _ if state.has_heard => MessageFate::Arrived,
            _ if since.elapsed() < PATIENCE => return None,
            // An agent that cannot say is taken to have it, since it has lived on.
            _ if !state.reports_turns => MessageFate::Arrived,
            Handover::Paste => MessageFate::Missed,
            Handover::Launch => return None,
        };
        state.awaited = None;
        Some(fate)
    }

    /// Whether a message that was still awaited had arrived by the time that the agent ended.
    pub fn has_arrived_by_the_end(&self, ending: &Ending) -> bool {
        let state = locked(&self.0);
        let has_done_its_work = !state.reports_turns && *ending == Ending::Exited { status: 0 };
        match state.awaited {
            Some((Handover::Launch, _)) => state.has_heard || has_done_its_work,
            Some((Handover::Paste, _)) => state.has_heard,
            None => false,
        }
    }
}
