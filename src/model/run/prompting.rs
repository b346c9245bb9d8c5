//! Records how a run's agent is parked and set to work, so that no message for it is lost however
//! that goes.

use chrono::{DateTime, Utc};

use super::oversight::{ParkReason, Parked, Unconfirmed, UsageLimit};
use super::{Ending, Run, RunState};
use crate::model::activity::ActivityKind;

impl Run {
    /// Moves the waiting answers, and with `with_feedback` the waiting feedback, to the messages
    /// that are on their way to the agent.
    pub fn stage_messages(&mut self, with_feedback: bool) {
        let staged = self.oversight.unconfirmed.get_or_insert_default();
        staged.answers.append(&mut self.oversight.answers);

        if with_feedback && !self.delivery.pending.is_empty() {
            self.delivery.rounds += u32::from(staged.feedback.is_empty());
            self.delivery.is_answering = true;
            staged.feedback.append(&mut self.delivery.pending);
        }
    }

    /// Records that the agent has begun a turn with the messages that were on their way.
    pub fn confirm_messages(&mut self) {
        if self.oversight.unconfirmed.take().is_some() {
            self.oversight.failed_action = None;
        }
    }

    /// Puts the messages that did not arrive back in their queues. Returns whether there were any.
    pub fn return_messages(&mut self) -> bool {
        let Some(staged) = self.oversight.unconfirmed.take() else {
            return false;
        };
        let had_any = staged != Unconfirmed::default();

        if !staged.feedback.is_empty() {
            self.delivery.rounds = self.delivery.rounds.saturating_sub(1);
            self.delivery.is_answering = false;
        }
        self.delivery.pending.splice(..0, staged.feedback);
        self.oversight.answers.splice(..0, staged.answers);
        had_any
    }

    /// Gives back the slot and the messages of a prompt that failed, or whose process died.
    pub fn abandon_prompt(&mut self) {
        self.oversight.is_being_prompted = false;
        self.return_messages();

        // crew stopped the agent only to start it again, and that must not pass for a person's
        // wish.
        if self.state == RunState::Interrupted && self.oversight.parked.is_none() {
            self.state = RunState::Exited;
            self.agent.ending = Some(Ending::Lost {
                why: "crew stopped its agent, and did not get to start it again".into(),
            });
        }
    }

    /// Records the run as parked. Its agent is stopped afterwards.
    pub fn park(&mut self, reason: ParkReason, at: DateTime<Utc>) {
        self.oversight.parked = Some(Parked { reason, at });
        self.oversight.parks_again = None;
        self.oversight.is_halt_notified = false;
        self.oversight.limit = self.usage_limit();
        if matches!(reason, ParkReason::Delivered | ParkReason::TicketClosed) {
            self.delivery.is_answering = false;
        }
    }

    /// The usage limit that the agent is at, or else the last one that the run hit.
    pub fn usage_limit(&self) -> Option<UsageLimit> {
        match (&self.agent.activity, &self.launch.model) {
            (Some(activity), Some(model)) if activity.kind == ActivityKind::Limited => {
                Some(UsageLimit {
                    model: model.clone(),
                    since: activity.since,
                    resets_at: activity.resets_at,
                })
            }
            _ => self.oversight.limit.clone(),
        }
    }
}
