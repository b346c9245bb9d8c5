//! Works out the agent's activity from its CLI's hooks and from its screen, and records each
//! change.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use chrono::{Local, Utc};

use super::screen::Screen;
use crate::model::activity::{Activity, ActivityKind, Signal};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::output::text;
use crate::rules::limit;
use crate::runtime::machine::Machine;
use crate::sys::wait::locked;

/// A usage-limit banner counts once the screen has been still this long. While the screen moves,
/// the words may only be scrolling past.
const STILL: Duration = Duration::from_millis(1500);

/// What the supervisor knows of its agent's activity.
#[derive(Default)]
pub struct Monitor(Mutex<MonitorState>);

#[derive(Default)]
struct MonitorState {
    has_started: bool,
    /// Unset until the agent starts.
    signal: Option<(Signal, Instant)>,
    conversation: Option<String>,
    recorded: Option<RecordedActivity>,
}

/// What was last written to the store, kept so that only a change is written.
#[derive(PartialEq)]
struct RecordedActivity {
    kind: ActivityKind,
    is_asking: bool,
    conversation: Option<String>,
}

impl Monitor {
    /// Notes what a hook reported. The conversation's id will go on a command line, so only a plain
    /// one is kept.
    pub fn report(&self, signal: Signal, conversation: Option<String>) {
        let is_plain = |id: &String| {
            (8..=80).contains(&id.len())
                && !id.starts_with('-')
                && id
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };

        let mut state = locked(&self.0);
        state.signal = Some((signal, Instant::now()));
        state.conversation = conversation.filter(is_plain).or(state.conversation.take());
    }

    /// Notes that the agent has the window from now on.
    pub fn mark_started(&self) {
        locked(&self.0).has_started = true;
    }

    /// Returns the last signal that was reported, or `None` until the agent starts.
    pub fn signal(&self) -> Option<Signal> {
        let state = locked(&self.0);
        state
            .signal
            .filter(|_| state.has_started)
            .map(|(signal, _)| signal)
    }

    /// Whether the agent was last seen at a usage limit, where its CLI shows a dialog.
    pub fn is_limited(&self) -> bool {
        locked(&self.0)
            .recorded
            .as_ref()
            .is_some_and(|recorded| recorded.kind == ActivityKind::Limited)
    }

    /// Records the activity if it has changed, and returns it if it newly needs a person.
    pub fn update(
        &self,
        machine: &Machine,
        run: &Run,
        screen: &Screen,
        stall_after: Duration,
    ) -> Option<Activity> {
        let mut state = locked(&self.0);
        let (signal, signalled_at) = state.signal?;
        let silence = screen.silence().min(signalled_at.elapsed());
        let activity = judge(signal, silence, stall_after, || screen.text());

        let conversation = state.conversation.clone();
        let before = state.recorded.replace(RecordedActivity {
            kind: activity.kind,
            is_asking: signal == Signal::Asking,
            conversation: conversation.clone(),
        });
        if state.recorded == before {
            return None;
        }
        drop(state);

        record(machine, run, &activity, conversation);
        let is_new_kind = before.is_none_or(|before| before.kind != activity.kind);
        (activity.needs_a_person() && is_new_kind).then_some(activity)
    }
}

fn record(machine: &Machine, run: &Run, activity: &Activity, conversation: Option<String>) {
    let kind = if activity.needs_a_person() {
        EventKind::Waiting
    } else {
        EventKind::Working
    };
    let _ = machine.store.change(&run.id, |run| {
        run.agent.conversation = conversation.or(run.agent.conversation.take());
        run.agent.activity = Some(activity.clone());
        Some(Event::new(kind, activity.to_string()))
    });
}

/// Works out the activity. The screen is read only when it may show a usage limit.
fn judge(
    signal: Signal,
    silence: Duration,
    stall_after: Duration,
    read_screen: impl FnOnce() -> String,
) -> Activity {
    let may_be_limited = matches!(signal, Signal::Failed | Signal::Limited)
        || (signal == Signal::Working && silence >= STILL);
    let screen = if may_be_limited {
        read_screen()
    } else {
        String::new()
    };
    let banner = limit::banner(&screen);

    let (kind, detail) = match signal {
        _ if banner.is_some() || signal == Signal::Limited => (
            ActivityKind::Limited,
            text::shorten(banner.unwrap_or_default(), 200).into_owned(),
        ),
        Signal::Asking => (ActivityKind::Waiting, "it has a question".into()),
        Signal::Finished => (ActivityKind::Waiting, "its turn has ended".into()),
        Signal::Failed => (ActivityKind::Waiting, "its turn ended with an error".into()),
        _ if silence >= stall_after => (
            ActivityKind::Stalled,
            format!("it has printed nothing for {} s", stall_after.as_secs_f32()),
        ),
        _ => (ActivityKind::Working, String::new()),
    };

    Activity {
        kind,
        detail,
        since: Utc::now(),
        resets_at: banner.and_then(|banner| limit::reset_time(banner, Local::now())),
    }
}
