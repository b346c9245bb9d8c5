//! Tests of the phase rule, one for each way in which a run can stand.

use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};

use super::DueAction::{Inspect, Park, Prompt};
use super::*;
use crate::config::Config;
use crate::model::activity::{Activity, ActivityKind, WaitReason};
use crate::model::backend::TerminalKind;
use crate::model::name::{ModelName, SourceName};
use crate::model::pull::{Pull, PullOptions};
use crate::model::run::oversight::{
    FinishAttempt, FinishOutcome, InspectedWork, Question, Shortfall,
};
use crate::model::run::{Ending, Run};

const PATIENCE: i64 = 120;

fn at(seconds: i64) -> DateTime<Utc> {
    DateTime::UNIX_EPOCH + TimeDelta::seconds(seconds)
}

/// A run beside a watcher. Whatever happens to it happens at the time 0.
struct Scene {
    config: Config,
    run: Run,
    others: Vec<Run>,
    signs: Signs,
}

impl Scene {
    fn with(orchestrator: Value) -> Self {
        let tree = json!({
            "workspace": {"projectDir": "/dev", "knownRepositories": ["acme/api"]},
            "orchestrator": orchestrator,
        });
        let config = Config::from_tree(tree, Path::new("/crew.config.json")).unwrap();
        let mut scene = Self {
            run: launched(&config, 1),
            config,
            others: Vec::new(),
            signs: Signs {
                is_watched: true,
                ..Signs::default()
            },
        };
        scene.is(ActivityKind::Working, "");
        scene
    }

    fn new() -> Self {
        Self::with(json!({}))
    }

    fn is(&mut self, kind: ActivityKind, detail: &str) -> &mut Self {
        self.run.agent.activity = Some(Activity {
            kind,
            detail: detail.into(),
            since: at(0),
            resets_at: None,
        });
        self
    }

    fn waits(&mut self, reason: WaitReason) -> &mut Self {
        self.is(ActivityKind::Waiting, reason.detail())
    }

    fn ends(&mut self, ending: Ending) -> &mut Self {
        self.run.end(ending);
        self.run.oversight.ended_at = Some(at(0));
        self
    }

    fn lacks(&mut self, shortfall: Option<Shortfall>) -> &mut Self {
        self.run.oversight.work = Some(InspectedWork {
            at: at(1),
            tip: None,
            shortfall,
        });
        self
    }

    fn is_parked(&mut self, reason: ParkReason) -> &mut Self {
        self.run.park(reason, at(0));
        self.ends(Ending::Interrupted { reason: None })
    }

    fn has_pull(&mut self, state: PullState) -> &mut Self {
        self.run.delivery.pull = Some(pull(state));
        self
    }

    fn tried_to_finish(&mut self, outcome: FinishOutcome) -> &mut Self {
        self.run.oversight.finish = Some(FinishAttempt {
            options: PullOptions::default(),
            outcome,
            at: at(0),
            count: 1,
        });
        self
    }

    fn standing(&self, seconds: i64) -> Standing {
        let recorded = Situation::recorded(&self.config, at(seconds), &self.run, &self.others);
        phase(&Situation {
            signs: self.signs,
            ..recorded
        })
    }

    fn due(&self, seconds: i64) -> Option<DueAction> {
        self.standing(seconds).due
    }

    /// The action, which must wait for exactly the patience.
    #[track_caller]
    fn after_patience(&self) -> Option<DueAction> {
        assert_eq!(self.due(PATIENCE - 1), None);
        self.due(PATIENCE)
    }

    fn next_step(&self) -> Option<String> {
        self.standing(0)
            .attention
            .map(|attention| attention.next_step)
    }
}

fn launched(config: &Config, number: u32) -> Run {
    let id = format!("HRD-{number}").parse().unwrap();
    let place = config.place(&config.repositories[0], &id);
    let mut run = Run::new(
        id,
        SourceName::new("local"),
        place,
        TerminalKind::Tmux,
        at(0),
    );
    run.launch.model = Some(ModelName::new("claude"));
    run.begin(None, at(0));
    run.oversight.supervision.can_be_interrupted = true;
    run.oversight.supervision.reports_turns = true;
    run
}

fn pull(state: PullState) -> Pull {
    Pull {
        number: 7,
        url: String::new(),
        state,
        head: None,
        merged_at: None,
        checks: Vec::new(),
        has_conflict: false,
    }
}

fn wake(cause: PromptCause) -> Option<DueAction> {
    Some(Prompt(cause, PromptWay::Launch))
}

#[test]
fn a_working_or_finishing_run_holds_its_slot_and_needs_nothing() {
    let mut scene = Scene::new();
    let working = scene.standing(9999);
    scene.signs.is_finishing = true;
    let finishing = scene.is(ActivityKind::Stalled, "").standing(9999);

    for (standing, phase) in [(working, Phase::Working), (finishing, Phase::Finishing)] {
        assert_eq!(
            (
                standing.phase,
                standing.holds_slot,
                standing.due,
                standing.attention
            ),
            (phase, true, None, None)
        );
    }
}

#[test]
fn an_idle_agent_is_looked_at_then_nudged_and_in_the_end_parked() {
    let mut scene = Scene::new();
    assert_eq!(
        scene.waits(WaitReason::TurnEnded).after_patience(),
        Some(Inspect)
    );

    let nudge = Prompt(
        PromptCause::Shortfall(Shortfall::Unfinished),
        PromptWay::Paste,
    );
    assert_eq!(
        scene.lacks(Some(Shortfall::Unfinished)).after_patience(),
        Some(nudge)
    );

    scene.run.oversight.nudges = 2;
    assert_eq!(scene.after_patience(), Some(Park(ParkReason::NoProgress)));
    scene.is_parked(ParkReason::NoProgress);
    assert!(!scene.standing(0).holds_slot);
    assert_eq!(
        (scene.due(9999), scene.next_step().unwrap().as_str()),
        (None, "crew finish hrd-1")
    );
}

#[test]
fn an_idle_agent_needs_a_person_only_if_nothing_else_will_act() {
    let mut scene = Scene::new();
    assert_eq!(scene.waits(WaitReason::TurnEnded).next_step(), None);
    scene.signs.is_watched = false;
    assert_eq!(scene.next_step().unwrap(), "crew attach hrd-1");
}

#[test]
fn api_errors_are_retried_with_a_back_off_then_parked_and_tried_again() {
    let mut scene = Scene::new();
    let retry = Some(Prompt(PromptCause::ApiError, PromptWay::Paste));
    assert_eq!(scene.waits(WaitReason::ApiError).after_patience(), retry);

    scene.run.oversight.retries = 2;
    assert_eq!(
        [scene.due(4 * PATIENCE - 1), scene.due(4 * PATIENCE)],
        [None, retry]
    );
    scene.run.oversight.retries = 3;
    assert_eq!(scene.after_patience(), Some(Park(ParkReason::ApiError)));

    scene.is_parked(ParkReason::ApiError);
    assert_eq!(
        [scene.due(8 * PATIENCE - 1), scene.due(8 * PATIENCE)],
        [None, wake(PromptCause::ApiError)]
    );
}

#[test]
fn a_dialog_or_a_stall_is_interrupted_and_never_just_pasted_into() {
    for (kind, detail, cause) in [
        (
            ActivityKind::Waiting,
            WaitReason::Question.detail(),
            PromptCause::Dialog,
        ),
        (ActivityKind::Stalled, "", PromptCause::Stall),
    ] {
        let mut scene = Scene::new();
        scene.is(kind, detail).lacks(Some(Shortfall::NoWork));
        assert_eq!(
            scene.after_patience(),
            Some(Prompt(cause.clone(), PromptWay::InterruptAndPaste))
        );

        // A supervisor of an earlier release cannot press the key.
        scene.run.oversight.supervision.launch = 0;
        assert_eq!(scene.after_patience(), wake(cause));
    }
}

#[test]
fn a_crash_is_woken_and_a_clean_exit_is_parked() {
    let lost = Ending::Lost {
        why: Ending::NO_SUPERVISOR.into(),
    };
    for (ending, due) in [
        (Ending::Exited { status: 137 }, wake(PromptCause::Crash)),
        (lost, wake(PromptCause::Crash)),
        (Ending::Exited { status: 0 }, Some(Park(ParkReason::Exited))),
    ] {
        let mut scene = Scene::new();
        assert_eq!(
            scene
                .ends(ending)
                .lacks(Some(Shortfall::NoWork))
                .after_patience(),
            due
        );
    }
}

#[test]
fn what_a_person_stopped_keeps_its_slot_and_is_left_alone() {
    let closed = Ending::Lost {
        why: Ending::WINDOW_CLOSED.into(),
    };
    for ending in [
        Ending::Interrupted { reason: None },
        closed,
        Ending::Exited { status: 130 },
    ] {
        let standing = Scene::new().ends(ending).standing(9999);
        assert_eq!(
            (standing.phase, standing.holds_slot, standing.due),
            (Phase::Interrupted, true, None)
        );
    }
}

#[test]
fn a_turn_that_a_person_interrupted_is_not_told_to_go_on() {
    let mut scene = Scene::new();
    scene
        .waits(WaitReason::Interrupted)
        .lacks(Some(Shortfall::NoWork));
    assert_eq!(
        scene.after_patience(),
        Some(Park(ParkReason::TurnInterrupted))
    );
}

#[test]
fn a_question_parks_the_run_when_the_turn_ends_and_an_answer_wakes_it_at_once() {
    let mut scene = Scene::new();
    scene.run.oversight.question = Some(Question {
        id: "q".into(),
        text: "Euros?".into(),
        asked_at: at(0),
        is_posted: true,
        last_read: None,
    });
    assert_eq!(scene.due(9999), None);
    assert_eq!(
        scene.waits(WaitReason::TurnEnded).after_patience(),
        Some(Park(ParkReason::Question))
    );
    assert_eq!(
        scene.is_parked(ParkReason::Question).next_step().unwrap(),
        "crew send hrd-1 'your answer'"
    );

    scene.run.oversight.hear_a_person();
    scene.run.oversight.answers.push("Yes".into());
    assert_eq!(scene.due(0), wake(PromptCause::Messages));
}

#[test]
fn a_run_over_its_budget_is_parked_at_once_and_not_woken() {
    let mut scene = Scene::with(json!({"budget": {"tokens": 1000}}));
    scene.run.oversight.spend.tokens = 1000;
    scene.run.oversight.spend.cache_read_tokens = 9000;
    assert_eq!(scene.due(0), Some(Park(ParkReason::Budget)));

    scene.run.oversight.budget_from.tokens = 1;
    assert_eq!(scene.due(0), None);

    scene.run.oversight.spend.tokens = 2000;
    scene
        .has_pull(PullState::Open)
        .is_parked(ParkReason::Delivered);
    scene.run.delivery.pending.push("Rename it".into());
    assert_eq!(scene.due(0), Some(Park(ParkReason::Budget)));
}

#[test]
fn a_usage_limit_is_waited_out_parked() {
    let mut scene = Scene::with(json!({"onUsageLimit": "wait"}));
    assert_eq!(
        scene.is(ActivityKind::Limited, "").after_patience(),
        Some(Park(ParkReason::UsageLimit))
    );
    let standing = scene.is_parked(ParkReason::UsageLimit).standing(9999);
    assert_eq!(
        (standing.holds_slot, standing.due, standing.attention),
        (false, None, None)
    );
}

#[test]
fn a_finish_that_was_cut_short_is_repeated_without_the_agent() {
    let mut scene = Scene::new();
    scene
        .tried_to_finish(FinishOutcome::CutShort)
        .waits(WaitReason::TurnEnded);
    assert_eq!(scene.after_patience(), Some(Park(ParkReason::Outage)));
    assert_eq!(
        scene.is_parked(ParkReason::Outage).after_patience(),
        Some(DueAction::RepeatFinish)
    );

    scene.tried_to_finish(FinishOutcome::Refused {
        why: "verify failed".into(),
    });
    assert_eq!(scene.due(0), wake(PromptCause::Refusal));
}

fn claims_and_waits(run: &mut Run, own: &str, wanted: &str) {
    run.claims = vec![own.parse().unwrap()];
    let outcome = FinishOutcome::Claimed {
        paths: vec![wanted.into()],
    };
    run.oversight.finish = Some(FinishAttempt {
        options: PullOptions::default(),
        outcome,
        at: at(0),
        count: 1,
    });
}

#[test]
fn a_claim_holds_a_run_until_it_is_merged_or_rejected() {
    for state in [PullState::Merged, PullState::Closed] {
        let mut scene = Scene::new();
        let mut other = launched(&scene.config, 2);
        other.claims = vec!["b".parse().unwrap()];
        scene.others.push(other);
        claims_and_waits(&mut scene.run, "a", "b");

        assert_eq!(
            scene.waits(WaitReason::TurnEnded).after_patience(),
            Some(Park(ParkReason::Claim))
        );
        assert_eq!(scene.is_parked(ParkReason::Claim).due(9999), None);
        scene.others[0].delivery.pull = Some(pull(state));
        assert_eq!(scene.due(0), wake(PromptCause::ClaimEnded));
    }
}

#[test]
fn runs_that_wait_for_each_others_claims_in_a_circle_are_let_through() {
    let mut scene = Scene::new();
    claims_and_waits(&mut scene.run, "a", "b");
    scene.is_parked(ParkReason::Claim);
    for (number, own, wanted) in [(2, "b", "c"), (3, "c", "a")] {
        let mut other = launched(&scene.config, number);
        claims_and_waits(&mut other, own, wanted);
        scene.others.push(other);
    }
    scene.others.push(scene.run.clone());
    assert_eq!(scene.due(0), wake(PromptCause::ClaimEnded));
}

#[test]
fn a_protected_path_parks_the_run_for_a_persons_finish() {
    let mut scene = Scene::new();
    scene.run.delivery.needs_person = Some("it changes protected paths".into());
    scene.run.delivery.is_refused = true;
    assert_eq!(
        scene.waits(WaitReason::TurnEnded).after_patience(),
        Some(Park(ParkReason::NeedsPerson))
    );
    assert_eq!(scene.next_step().unwrap(), "crew finish hrd-1");
}

#[test]
fn an_agent_in_review_is_stopped_and_comes_back_for_feedback() {
    let mut scene = Scene::new();
    scene
        .has_pull(PullState::Open)
        .waits(WaitReason::TurnEnded)
        .lacks(None);
    assert_eq!(scene.after_patience(), Some(Park(ParkReason::Delivered)));

    let standing = scene.is_parked(ParkReason::Delivered).standing(9999);
    assert_eq!(
        (standing.phase, standing.holds_slot, standing.due),
        (Phase::InReview, false, None)
    );
    scene.run.delivery.pending.push("Rename it".into());
    assert_eq!(scene.due(0), wake(PromptCause::Messages));
}

#[test]
fn agents_in_review_are_stopped_at_once_when_they_pile_up() {
    let mut scene = Scene::new();
    scene
        .has_pull(PullState::Open)
        .waits(WaitReason::TurnEnded)
        .lacks(None);
    scene.others = (1..=6)
        .map(|number| launched(&scene.config, number))
        .collect();
    assert_eq!(scene.due(1), None);
    scene.others.push(launched(&scene.config, 7));
    assert_eq!(scene.due(1), Some(Park(ParkReason::Delivered)));
}

#[test]
fn a_closed_ticket_is_cleaned_up_at_once_and_only_then_is_kept_shown() {
    let mut scene = Scene::new();
    scene.run.kept = Some("kept the worktree".into());
    assert_eq!(scene.next_step(), None);

    scene.run.oversight.ticket_state = TicketState::Closed;
    assert_eq!(
        (scene.due(0), scene.next_step().unwrap().as_str()),
        (Some(DueAction::CleanUp), "crew diff hrd-1")
    );
}

#[test]
fn a_person_comes_first() {
    let ways: [fn(&mut Scene); 4] = [
        |scene| scene.signs.presence.typed_at = Some(at(1)),
        |scene| scene.signs.presence.has_half_typed_text = true,
        |scene| scene.signs.presence.has_exec = true,
        |scene| scene.run.environment.is_focused = true,
    ];
    for is_there in ways {
        for shortfall in [None, Some(Shortfall::NoWork)] {
            let mut scene = Scene::new();
            assert!(
                scene
                    .waits(WaitReason::TurnEnded)
                    .lacks(shortfall)
                    .due(PATIENCE)
                    .is_some()
            );
            is_there(&mut scene);
            assert_eq!(scene.due(PATIENCE), None);
        }
    }
}

#[test]
fn a_wake_that_keeps_failing_backs_off_holds_no_slot_and_is_given_up() {
    let mut scene = Scene::new();
    scene
        .ends(Ending::Exited { status: 137 })
        .lacks(Some(Shortfall::NoWork));
    for _ in 0..3 {
        scene.run.oversight.note_failure("no tmux", at(PATIENCE));
    }
    let standing = scene.standing(3 * PATIENCE - 1);
    assert_eq!((standing.holds_slot, standing.due), (false, None));
    assert_eq!(scene.due(3 * PATIENCE), wake(PromptCause::Crash));

    scene.run.oversight.note_failure("no tmux", at(0));
    assert_eq!(scene.due(PATIENCE), Some(Park(ParkReason::CannotWake)));
}

#[test]
fn with_unattended_off_only_feedback_is_acted_on() {
    let mut scene = Scene::with(json!({"unattended": false, "budget": {"tokens": 1}}));
    scene.run.oversight.spend.tokens = 5;
    assert_eq!(scene.due(9999), None);
    assert_eq!(scene.waits(WaitReason::TurnEnded).due(9999), None);
    assert_eq!(scene.waits(WaitReason::ApiError).due(9999), None);
    assert_eq!(scene.ends(Ending::Exited { status: 137 }).due(9999), None);

    scene
        .has_pull(PullState::Open)
        .run
        .delivery
        .pending
        .push("Rename it".into());
    assert_eq!(scene.due(0), wake(PromptCause::Messages));
}

#[test]
fn feedback_that_never_arrived_is_waiting_again_and_costs_no_round() {
    let mut scene = Scene::new();
    scene
        .has_pull(PullState::Open)
        .run
        .delivery
        .pending
        .push("first".into());
    scene.run.stage_messages(true);
    scene.run.delivery.pending.push("second".into());

    scene.ends(Ending::Exited { status: 0 });
    assert_eq!(scene.run.delivery.pending, ["first", "second"]);
    assert_eq!(
        (scene.run.delivery.rounds, scene.due(0)),
        (0, wake(PromptCause::Messages))
    );
}
