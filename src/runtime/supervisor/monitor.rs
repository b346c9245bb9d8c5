//! Works out the agent's activity from its CLI's hooks, from its screen and from a person's keys.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use chrono::{DateTime, Local, Utc};

use super::screen::Screen;
use crate::adapters::agent::tokens::FailedTurn;
use crate::model::activity::{Activity, ActivityKind, Signal, WaitReason};
use crate::output::text;
use crate::rules::limit;
use crate::runtime::keyboard::Key;
use crate::runtime::link::messages::HookMoment;
use crate::sys::wait::locked;

/// A usage-limit banner, or a key that interrupts, counts once the screen has been still this long.
/// While the screen moves, the words may only be scrolling past, and the key only closed a menu.
const STILL: Duration = Duration::from_millis(1500);

/// If the screen still moves this long after the last key, the turn was not interrupted.
const INTERRUPT_PERIOD: Duration = Duration::from_secs(10);

/// What the supervisor knows of its agent's activity.
#[derive(Default)]
pub struct Monitor(Mutex<MonitorState>);

#[derive(Default)]
struct MonitorState {
    has_started: bool,
    /// Unset until the agent starts.
    signal: Option<Signal>,
    /// The last moment at which the agent's silence had a good reason.
    excused_at: Option<Instant>,
    /// When the agent was last handed a message.
    turn_began_at: DateTime<Utc>,
    /// When a key was last pressed, if Esc or Ctrl-C was among them and no hook has reported since.
    escaped_at: Option<Instant>,
    is_interrupted: bool,
    conversation: Option<String>,
    /// The activity as it was last observed, unless a turn has begun since.
    observed: Option<Activity>,
    news: MonitorNews,
}

/// What has happened since the last [`Monitor::observe`].
#[derive(Default, PartialEq)]
pub struct MonitorNews {
    pub activity: Option<Activity>,
    pub conversation: Option<String>,
    pub has_model_answered: bool,
    /// A person typed something in the window, and sent it.
    pub has_person_spoken: bool,
}

impl Monitor {
    /// Notes what the agent reported. The conversation's id will go on a command line, so only a
    /// plain one is kept.
    pub fn report(&self, signal: Signal, conversation: Option<String>, hook: Option<HookMoment>) {
        let is_plain = |id: &String| {
            (8..=80).contains(&id.len())
                && !id.starts_with('-')
                && id
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };

        let mut state = locked(&self.0);
        state.set_signal(signal);
        state.news.has_model_answered |= hook == Some(HookMoment::ToolUse)
            || matches!(signal, Signal::Finished | Signal::Asking);
        if conversation.as_ref().is_some_and(is_plain) && conversation != state.conversation {
            state.conversation.clone_from(&conversation);
            state.news.conversation = conversation;
        }
    }

    /// Notes that the agent is about to be handed a message.
    pub fn begin_turn(&self) {
        let mut state = locked(&self.0);
        state.set_signal(Signal::Working);
        state.turn_began_at = Utc::now();
        // A whole turn can pass between two looks, and its end must still be news.
        state.observed = None;
    }

    /// Notes that the message began no turn after all.
    pub fn end_turn(&self) {
        locked(&self.0).set_signal(Signal::Finished);
    }

    /// Notes a failure from the CLI's session files, if it is that of the present turn.
    pub fn hear_failure(&self, failed: &FailedTurn) {
        let mut state = locked(&self.0);
        let file = failed.file.to_string_lossy();
        let is_own = state
            .conversation
            .as_ref()
            .is_none_or(|id| file.contains(id));
        if is_own && failed.at >= state.turn_began_at && state.signal == Some(Signal::Working) {
            state.set_signal(failed.signal);
        }
    }

    /// Notes a key that a person pressed. No CLI has a hook for a turn that Esc or Ctrl-C ended.
    pub fn hear_key(&self, key: Key) {
        let mut state = locked(&self.0);
        if !state.has_started {
            return;
        }

        match key {
            Key::Submit => {
                state.news.has_person_spoken = true;
                state.escaped_at = None;
                if state.is_interrupted {
                    state.set_signal(Signal::Working);
                }
            }
            Key::Escape | Key::CtrlC => state.escaped_at = Some(Instant::now()),
            _ => state.escaped_at = state.escaped_at.map(|_| Instant::now()),
        }
    }

    /// Notes that the agent's silence up to now is no stall, as after sleep or during a finish.
    pub fn excuse_silence(&self) {
        locked(&self.0).excused_at = Some(Instant::now());
    }

    /// Notes that the agent has the window from now on.
    pub fn mark_started(&self) {
        locked(&self.0).has_started = true;
    }

    /// Returns the last signal that was reported, or `None` until the agent starts.
    pub fn signal(&self) -> Option<Signal> {
        let state = locked(&self.0);
        state.signal.filter(|_| state.has_started)
    }

    pub fn is_working(&self) -> bool {
        locked(&self.0)
            .observed
            .as_ref()
            .is_some_and(Activity::is_working)
    }

    /// Whether typed text might answer a dialog. A CLI shows one at a usage limit too.
    pub fn may_be_at_a_dialog(&self) -> bool {
        let state = locked(&self.0);
        let is_limited = |activity: &Activity| activity.kind == ActivityKind::Limited;
        (state.signal == Some(Signal::Asking) && !state.is_interrupted)
            || state.observed.as_ref().is_some_and(is_limited)
    }

    /// Looks at the agent, and returns what is new.
    pub fn observe(&self, screen: &Screen, stall_after: Duration) -> MonitorNews {
        let mut state = locked(&self.0);
        let (Some(signal), Some(excused_at)) = (state.signal, state.excused_at) else {
            return MonitorNews::default();
        };

        state.notice_interruption(screen.silence());
        let activity = if state.is_interrupted {
            waiting(WaitReason::Interrupted)
        } else {
            let silence = screen.silence().min(excused_at.elapsed());
            judge(signal, silence, stall_after, || screen.text())
        };

        let is_same =
            |seen: &Activity| seen.kind == activity.kind && seen.detail == activity.detail;
        if !state.observed.as_ref().is_some_and(is_same) {
            state.observed = Some(activity.clone());
            state.news.activity = Some(activity);
        }
        std::mem::take(&mut state.news)
    }

    /// Takes back news that could not be recorded, so that the activity is news again.
    pub fn repeat(&self, news: MonitorNews) {
        let mut state = locked(&self.0);
        state.observed = None;
        state.news.conversation = state.conversation.clone();
        state.news.has_model_answered |= news.has_model_answered;
        state.news.has_person_spoken |= news.has_person_spoken;
    }
}

impl MonitorState {
    fn set_signal(&mut self, signal: Signal) {
        self.signal = Some(signal);
        self.excused_at = Some(Instant::now());
        self.escaped_at = None;
        self.is_interrupted = false;
    }

    fn notice_interruption(&mut self, silence: Duration) {
        let Some(since_key) = self.escaped_at.map(|at| at.elapsed()) else {
            return;
        };
        if since_key.min(silence) >= STILL {
            self.is_interrupted |= matches!(self.signal, Some(Signal::Working | Signal::Asking));
            self.escaped_at = None;
        } else if since_key >= INTERRUPT_PERIOD {
            self.escaped_at = None;
        }
    }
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

    match signal {
        _ if banner.is_some() || signal == Signal::Limited => Activity {
            resets_at: banner.and_then(|banner| limit::reset_time(banner, Local::now())),
            ..from_now(
                ActivityKind::Limited,
                &text::shorten(banner.unwrap_or_default(), 200),
            )
        },
        Signal::Asking => waiting(WaitReason::Question),
        Signal::Finished => waiting(WaitReason::TurnEnded),
        Signal::Failed => waiting(WaitReason::ApiError),
        _ if silence >= stall_after => {
            let detail = format!("it has printed nothing for {} s", stall_after.as_secs_f32());
            from_now(ActivityKind::Stalled, &detail)
        }
        _ => from_now(ActivityKind::Working, ""),
    }
}

fn waiting(reason: WaitReason) -> Activity {
    from_now(ActivityKind::Waiting, reason.detail())
}

fn from_now(kind: ActivityKind, detail: &str) -> Activity {
    Activity {
        kind,
        detail: detail.into(),
        since: Utc::now(),
        resets_at: None,
    }
}
