//! Does the supervisor's periodic work for its agent: it records the agent's activity and spend,
//! and passes on notices.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use chrono::Utc;

use super::monitor::MonitorNews;
use super::receipt::MessageFate;
use super::spend_meter::SpendMeter;
use super::state::SupervisorState;
use super::{helper, messenger};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::run::oversight::ParkReason;
use crate::runtime::link::messages::Sender;
use crate::sys::lock::Lock;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A longer time between two looks means that the machine was asleep, or this process stopped.
const LONGEST_WAKING_GAP: Duration = Duration::from_secs(2);

/// Follows the agent until the sender of `until` is dropped.
pub fn watch(supervisor: &Arc<SupervisorState>, until: &Receiver<()>) {
    let SupervisorState {
        machine,
        run,
        monitor,
        ..
    } = &**supervisor;
    let finish_lock = machine.files(run).finish_lock();
    let mut meter = SpendMeter::new(supervisor);
    let mut looked_at = Instant::now();

    while until.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let gap = std::mem::replace(&mut looked_at, Instant::now()).elapsed();
        let has_slept = gap > LONGEST_WAKING_GAP;
        if has_slept || Lock::is_held(&finish_lock) {
            monitor.excuse_silence();
        }
        if monitor.is_working() && !has_slept {
            meter.add_working_time(gap);
        }
        for failed in meter.update() {
            monitor.hear_failure(&failed);
        }

        if let Some(sandbox) = supervisor.sandbox.get() {
            sandbox.deliver_notices(|notices| messenger::paste(supervisor, notices, Sender::Crew));
        }
        record_news(supervisor);
    }
    meter.close();
}

/// Records what has changed, and has the user notified if the agent has paused.
fn record_news(supervisor: &Arc<SupervisorState>) {
    let SupervisorState {
        machine,
        run,
        monitor,
        receipt,
        ..
    } = &**supervisor;
    let fate = receipt.take_fate();
    if fate == Some(MessageFate::Missed) {
        monitor.end_turn();
    }
    let news = monitor.observe(&supervisor.screen, supervisor.settings.stall_after);
    if fate.is_none() && news == MonitorNews::default() {
        return;
    }

    let edit = |run: &mut Run| {
        run.oversight.supervision.reports_turns = receipt.reports_turns();
        apply_fate(run, fate);
        apply_news(run, &news);
    };
    let recorded = match &news.activity {
        Some(activity) => machine.store.change(&run.id, |run| {
            edit(run);
            let kind = if activity.is_working() {
                EventKind::Working
            } else {
                EventKind::Waiting
            };
            Some(Event::new(kind, activity.to_string()))
        }),
        None => machine.store.change_quietly(&run.id, edit),
    };

    if recorded.is_err() {
        monitor.repeat(news);
    } else if let Some(activity) = news.activity.filter(|activity| !activity.is_working()) {
        let supervisor = Arc::clone(supervisor);
        std::thread::spawn(move || helper::notify(&supervisor, activity.kind, &activity.detail));
    }
}

fn apply_fate(run: &mut Run, fate: Option<MessageFate>) {
    match fate {
        Some(MessageFate::Arrived) => run.confirm_messages(),
        Some(MessageFate::Missed) => {
            run.return_messages();
            run.oversight.supervision.has_missed_a_message = true;
        }
        None => {}
    }
}

fn apply_news(run: &mut Run, news: &MonitorNews) {
    if news.activity.is_some() {
        run.agent.activity.clone_from(&news.activity);
    }
    if news.conversation.is_some() {
        run.agent.conversation.clone_from(&news.conversation);
    }

    let oversight = &mut run.oversight;
    if news.has_person_spoken {
        oversight.hear_a_person();
    }
    if news.has_model_answered {
        oversight.retries = 0;
        oversight.answered_at = Some(Utc::now());
        oversight
            .limit
            .take_if(|limit| Some(&limit.model) == run.launch.model.as_ref());
        oversight
            .parks_again
            .take_if(|reason| matches!(reason, ParkReason::UsageLimit | ParkReason::ApiError));
    }
}
