//! Defines what the phase rule is given, and the questions that all of its parts ask of that.

use chrono::{DateTime, TimeDelta, Utc};

use super::standing::{AttentionKind, DueAction, Phase, PromptCause, PromptWay, Standing};
use crate::config::Config;
use crate::model::name::ModelName;
use crate::model::presence::{Presence, SHORTEST_LULL};
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::model::run::oversight::{ParkReason, TicketState};
use crate::model::ticket::TicketId;
use crate::rules::stack::{self, Rejection};
use crate::rules::{claims, merge};

/// After this many failed attempts to wake a run, it is left to a person.
const MOST_FAILED_WAKES: u32 = 4;

/// No back-off is longer than this many times the patience, which by default makes about an hour.
const LONGEST_BACKOFF: i32 = 32;

/// What this machine shows of a run beyond its record. None of it bears on whether the run holds a
/// slot.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signs {
    pub is_finishing: bool,
    /// The finish is waiting for the second model.
    pub is_being_reviewed: bool,
    pub presence: Presence,
    /// A watcher is alive, and so will act when an action is due. Without one, a person has to.
    pub is_watched: bool,
    /// The run was launched with another config, whose dispatcher looks after it.
    pub is_of_another_config: bool,
}

/// Everything that the rule depends on.
pub struct Situation<'a> {
    pub config: &'a Config,
    pub now: DateTime<Utc>,
    pub run: &'a Run,
    pub ticket: TicketState,
    pub signs: Signs,
    /// The other run whose claim is in the way of this one's finish.
    pub claimant: Option<&'a TicketId>,
    /// The pull request below the run in its stack that was closed without a merge.
    pub rejection: Option<Rejection<'a>>,
    /// The model with which a run at a usage limit could go on now.
    pub relief: Option<ModelName>,
    /// No slot is free, or a gate is closed, so messages for its agent have to wait.
    pub is_held_back: bool,
    /// Far more agents are alive than the cap has slots.
    pub is_crowded: bool,
}

impl<'a> Situation<'a> {
    /// The situation as the records alone give it. `runs` are the open runs, with or without `run`.
    pub fn recorded(config: &'a Config, now: DateTime<Utc>, run: &'a Run, runs: &'a [Run]) -> Self {
        let is_crowded = || {
            let pool = config.pool_of(run);
            let cap = config.caps()[pool];
            let is_beside = |other: &&Run| other.state.is_live() && config.pool_of(other) == pool;
            runs.iter().filter(is_beside).count() > cap.saturating_add((cap / 2).max(2))
        };
        Self {
            config,
            now,
            run,
            ticket: run.oversight.ticket_state,
            signs: Signs::default(),
            claimant: claims::claimant(run, runs).map(|other| &other.ticket.id),
            rejection: stack::rejection(run, runs),
            relief: None,
            is_held_back: false,
            is_crowded: run.state.is_live() && is_crowded(),
        }
    }
}

impl Situation<'_> {
    /// What becomes of an action, given the budget, the person at the window, and how earlier
    /// attempts went.
    pub(super) fn restrain(&self, action: DueAction) -> Option<DueAction> {
        let oversight = &self.run.oversight;
        let failed = oversight.failed_action.as_ref();
        let action = match action {
            _ if self.signs.is_of_another_config => return None,
            DueAction::Prompt(..) if self.is_unattended() && self.budget_excess().is_some() => {
                DueAction::Park(ParkReason::Budget)
            }
            DueAction::Prompt(..)
                if self.is_unattended()
                    && failed.is_some_and(|failed| failed.count >= MOST_FAILED_WAKES) =>
            {
                return (!self.is_attended()).then_some(DueAction::Park(ParkReason::CannotWake));
            }
            DueAction::Prompt(cause, PromptWay::Paste | PromptWay::InterruptAndPaste)
                if failed.is_some() || oversight.supervision.has_missed_a_message =>
            {
                DueAction::Prompt(cause, PromptWay::Launch)
            }
            action => action,
        };

        let disturbs = matches!(action, DueAction::Prompt(..) | DueAction::Park(_));
        // The first failure is tried again at once.
        let is_backing_off = failed.is_some_and(|failed| {
            failed.count > 1 && !self.has_backed_off(failed.at, failed.count - 2)
        });
        (!(is_backing_off || disturbs && self.is_attended())).then_some(action)
    }

    /// Whether a person is at work in the run.
    pub(super) fn is_attended(&self) -> bool {
        let Presence {
            typed_at,
            has_half_typed_text,
            has_exec,
        } = self.signs.presence;
        let is_recent = |at| !self.has_waited_since(at) || at + SHORTEST_LULL > self.now;
        let is_at_the_window = has_half_typed_text
            || self.run.environment.is_focused
            || typed_at.is_some_and(is_recent);
        has_exec || (self.run.state.is_live() && is_at_the_window)
    }

    pub(super) fn is_unattended(&self) -> bool {
        self.config.orchestrator.is_unattended
    }

    /// Whether crew will get the run moving by itself.
    pub(super) fn is_looked_after(&self) -> bool {
        self.is_unattended() && self.signs.is_watched
    }

    /// Whether the work is with its reviewers, so that the run has no claim to a slot of its own.
    pub(super) fn is_handed_in(&self) -> bool {
        self.run.delivery.pull_state().is_some() || self.ticket == TicketState::HandedIn
    }

    pub(super) fn has_waited_since(&self, since: DateTime<Utc>) -> bool {
        self.has_backed_off(since, 0)
    }

    /// Whether the patience, doubled this many times, has passed.
    pub(super) fn has_backed_off(&self, since: DateTime<Utc>, doublings: u32) -> bool {
        let patience = TimeDelta::from_std(self.config.orchestrator.patience).unwrap_or_default();
        self.now - since >= patience * 2_i32.saturating_pow(doublings).min(LONGEST_BACKOFF)
    }

    /// `action`, once the patience has passed, unless the user has turned such actions off.
    pub(super) fn after_patience(
        &self,
        since: DateTime<Utc>,
        action: DueAction,
    ) -> Option<DueAction> {
        (self.is_unattended() && self.has_waited_since(since)).then_some(action)
    }

    /// The part of the budget that is used up, in words.
    pub(super) fn budget_excess(&self) -> Option<String> {
        self.config
            .orchestrator
            .budget
            .excess(self.run.oversight.spend_against_budget())
    }

    pub(super) fn has_messages(&self) -> bool {
        !self.run.oversight.answers.is_empty() || self.run.delivery.has_feedback_waiting()
    }

    /// What is due for the feedback and the answers that wait, if any do. It does not wait for the
    /// patience.
    pub(super) fn for_messages(&self, way: PromptWay) -> Option<DueAction> {
        let delivery = &self.run.delivery;
        let prompt = (!self.is_held_back).then_some(DueAction::Prompt(PromptCause::Messages, way));
        if !self.run.oversight.answers.is_empty() {
            prompt
        } else if !delivery.has_feedback_waiting() {
            None
        } else if u64::from(delivery.rounds) >= self.config.delivery.maximum_rounds {
            Some(DueAction::EndFeedback)
        } else {
            prompt
        }
    }

    /// The standing of a run whose work is handed in, and whose agent has nothing to do.
    pub(super) fn handed_in(&self) -> Standing {
        let delivery = &self.run.delivery;
        match (delivery.pull_state(), &delivery.pull) {
            (Some(PullState::Merged), _) => match &self.run.oversight.stack {
                Some(stack) => Standing::new(
                    Phase::InReview,
                    format!(
                        "merged into the branch of {}, and done when that is merged",
                        stack.ticket
                    ),
                ),
                None => Standing::new(Phase::Merged, "merged"),
            },
            (_, Some(pull)) => {
                let checks = pull
                    .worst_check()
                    .map(|state| format!(", checks {state}"))
                    .unwrap_or_default();
                let conflict = if pull.has_conflict { ", conflicts" } else { "" };
                let oversight = &self.run.oversight;
                let review = oversight
                    .review
                    .last
                    .as_ref()
                    .filter(|last| oversight.review.has_made_a_draft && !last.is_approval());
                let notes = [
                    review.map(|review| {
                        format!("; a draft, as {} has not approved it", review.model)
                    }),
                    oversight
                        .merge
                        .as_ref()
                        .map(|approved| format!("; {}", merge::in_words(approved, pull))),
                ];
                let notes: String = notes.into_iter().flatten().collect();
                Standing::new(
                    Phase::InReview,
                    format!("#{} open{checks}{conflict}{notes}", pull.number),
                )
            }
            (_, None) => Standing::new(Phase::InReview, "its ticket is in review"),
        }
    }

    /// The standing, in `phase`, of a run whose delivery only a person can take further.
    pub(super) fn left_to_a_person(&self, phase: Phase) -> Option<Standing> {
        let delivery = &self.run.delivery;
        if let Some(why) = &delivery.needs_person {
            let step = if delivery.is_refused {
                self.command("finish")
            } else {
                self.resume_command()
            };
            return Some(Standing::new(phase, why).needing(AttentionKind::NeedsPerson, step));
        }
        if let Some(Rejection { number, above }) = self.rejection {
            let why = format!(
                "it is built on #{number}, which was closed; reopen that, or go on without its work"
            );
            let step = format!("crew finish {}", above.lower());
            return Some(Standing::new(phase, why).needing(AttentionKind::NeedsPerson, step));
        }
        // Once a person has set the agent to work again, the closed pull request is behind it.
        let is_rejected =
            delivery.pull_state() == Some(PullState::Closed) && !delivery.is_answering;
        let pull = delivery.pull.as_ref().filter(|_| is_rejected)?;
        let why = format!("#{} was closed without a merge", pull.number);
        Some(Standing::new(phase, why).needing(AttentionKind::NeedsPerson, self.resume_command()))
    }

    /// The command that gives the run a new turn, whether or not its agent is alive.
    pub(super) fn resume_command(&self) -> String {
        let resume = self.command("resume");
        if self.run.state.is_live() {
            format!("{} && {resume}", self.command("interrupt"))
        } else {
            resume
        }
    }

    /// `crew <verb> <ticket>`
    pub(super) fn command(&self, verb: &str) -> String {
        format!("crew {verb} {}", self.run.ticket.id.lower())
    }
}
