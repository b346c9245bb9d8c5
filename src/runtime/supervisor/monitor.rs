//! Works out the agent's activity from its CLI's hooks and from its screen, and records each change.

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

/// A banner counts once the screen has been still this long. While it moves, the words may be scrolling past.
const STILL: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct Monitor(Mutex<MonitorState>);

#[derive(Default)]
struct MonitorState {
    has_started: bool,
    /// Unset until the agent starts.
    signal: Option<(Signal, Instant)>,
    conversation: Option<String>,
    /// The activity, whether a dialog was open, and the conversation.
    recorded: Option<(ActivityKind, bool, Option<String>)>,
}

impl Monitor {
    /// Takes a hook's word. The id will go on a command line, so only a plain one is kept.
    pub fn report(&self, signal: Signal, conversation: Option<String>) {
        let is_plain = |id: &String| {
            (8..=80).contains(&id.len())
                && !id.starts_with('-')
                && id
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let mut known = locked(&self.0);
        known.signal = Some((signal, Instant::now()));
        known.conversation = conversation.filter(is_plain).or(known.conversation.take());
    }

    /// The agent has the window from now on.
    pub fn mark_started(&self) {
        locked(&self.0).has_started = true;
    }

    /// The last thing that a hook said. `None` until the agent starts.
    pub fn signal(&self) -> Option<Signal> {
        let known = locked(&self.0);
        known
            .signal
            .filter(|_| known.has_started)
            .map(|(signal, _)| signal)
    }

    /// Whether it was last seen at a usage limit, where its CLI shows a dialog.
    pub fn is_stuck(&self) -> bool {
        locked(&self.0)
            .recorded
            .as_ref()
            .is_some_and(|(kind, ..)| *kind == ActivityKind::Limited)
    }

    /// Records the activity if it has changed, and returns it if it newly needs a person.
    pub fn update(
        &self,
        machine: &Machine,
        run: &Run,
        screen: &Screen,
        stall_after: Duration,
    ) -> Option<Activity> {
        let mut known = locked(&self.0);
        let (signal, at) = known.signal?;
        let activity = judge(
            signal,
            screen.silence().min(at.elapsed()),
            stall_after,
            || screen.text(),
        );
        let conversation = known.conversation.clone();
        let before = known.recorded.take();
        known.recorded = Some((
            activity.kind,
            signal == Signal::Asking,
            conversation.clone(),
        ));
        if known.recorded == before {
            return None;
        }
        drop(known);
        let _ = machine.store.change(&run.id, |run| {
            run.agent.conversation = conversation.or(run.agent.conversation.take());
            let kind = if activity.needs_a_person() {
                EventKind::Waiting
            } else {
                EventKind::Working
            };
            Some(Event::new(
                kind,
                run.agent.activity.insert(activity.clone()).to_string(),
            ))
        });
        Some(activity).filter(|activity| {
            activity.needs_a_person() && before.is_none_or(|(kind, ..)| kind != activity.kind)
        })
    }
}

fn judge(
    signal: Signal,
    silence: Duration,
    stall_after: Duration,
    screen: impl FnOnce() -> String,
) -> Activity {
    let may_be_limited = matches!(signal, Signal::Failed | Signal::Limited)
        || (signal == Signal::Working && silence >= STILL);
    let screen = if may_be_limited {
        screen()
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
