//! A message for an agent is not lost, whatever ends or fails as it is handed over.

use super::{END_TURN, IDLES, WORK, at_first, impatient};
use crate::world::github::Github;
use crate::world::{World, eventually};

/// HRD-1 is delivered, its agent has gone on with `then`, and its pull request has a comment.
fn with_feedback(then: &str) -> (World, Github) {
    let (mut world, github) = impatient();
    world.config["orchestrator"]["patienceMilliseconds"] = 600_000.into();
    let first = at_first(&format!(
        "{WORK}; crew finish; {END_TURN}; echo > .agent/finished; {then}"
    ));
    world.agent_does(&format!("{first}{IDLES}"));
    world.dispatch(1);
    world.note(1, "finished");
    github.comment(1, "comments", "maintainer", "Rename it");
    (world, github)
}

#[test]
fn feedback_that_an_agent_exits_on_is_given_again_in_the_same_round() {
    let (world, _github) = with_feedback("read -rn1; sleep 0.5; exit 0");
    let _watcher = world.watch();
    assert!(world.launched(1, 2).prompt.contains("Rename it"));
    world.await_report(1, "1 round given, 0 waiting");
}

#[test]
fn feedback_outlasts_a_wake_that_fails_to_launch() {
    let (world, _github) = with_feedback("exit 0");
    world.await_report(1, "Local run state (exited)");
    world.agent_does("exit 1");
    world.crew("run");
    world.await_report(1, "Local run state (failed-launch)");

    world.agent_does("");
    world.crew("resume HRD-1");
    assert!(world.launched(1, 3).prompt.contains("Rename it"));
}

#[test]
fn a_wake_that_fails_to_launch_is_tried_again_and_in_the_end_needs_a_person() {
    let (mut world, _github) = with_feedback("exit 0");
    world.await_report(1, "Local run state (exited)");
    world.config["orchestrator"]["patienceMilliseconds"] = 100.into();
    world.linear.set_state(1, "In Progress");
    world.agent_does("exit 1");
    let _watcher = world.watch();

    world.await_parked(1, "cannot-wake");
    assert_eq!(
        (world.launches(1).len(), world.linear.state(1)),
        (5, "In Progress")
    );
    eventually("one notification", || world.notified() == ["parked"]);
}

#[test]
fn feedback_that_comes_during_the_last_round_outlasts_the_agents_finish() {
    let (mut world, github) = with_feedback(&format!(
        "read -r; echo > .agent/answering; until test -e .agent/go; do sleep 0.05; done; {WORK}; crew finish; echo > .agent/done"
    ));
    world.config["delivery"]["maximumRounds"] = 1.into();
    let _watcher = world.watch();
    world.note(1, "answering");
    github.comment(1, "comments", "maintainer", "And this");
    world.await_report(1, "more feedback after 1 round");

    crate::world::write(world.worktree(1).join(".agent/go"), "");
    world.note(1, "done");
    world.await_report(1, "more feedback after 1 round");
    world.sh(&world.home, world.view(1)["nextStep"].as_str().unwrap());
    world.await_heard(1, "And this");
}

#[test]
fn a_pull_request_that_is_closed_during_feedback_is_not_opened_again() {
    let (world, github) = with_feedback(&format!(
        "read -r; echo > .agent/answering; until test -e .agent/go; do sleep 0.05; done; {WORK}; crew finish; echo $? > .agent/status"
    ));
    let _watcher = world.watch();
    world.note(1, "answering");
    github.set(1, "state", "CLOSED".into());
    world.await_report(1, "#1 was closed without a merge");

    crate::world::write(world.worktree(1).join(".agent/go"), "");
    assert_eq!(
        (world.note(1, "status").as_str(), github.lock().pulls.len()),
        ("1", 1)
    );
}

#[test]
fn a_paste_that_begins_no_turn_is_followed_by_a_launch() {
    let hook = r#"echo '{"hook_event_name": "Stop"}' | crew report finished; exec sleep 600"#;
    let (world, _github) = with_feedback(hook);
    let _watcher = world.watch();
    assert!(world.launched(1, 2).prompt.contains("Rename it"));
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_at_any_step_of_a_prompt_loses_no_feedback_and_no_slot() {
    for (point, then) in [
        ("prompt-claimed", "exit 0"),
        ("prompt-staged", "exit 0"),
        ("launch-window-opened", "exit 0"),
        ("resume-launched", "exit 0"),
        ("prompt-staged", ":"),
        ("prompt-pasted", ":"),
    ] {
        let (world, _github) = with_feedback(then);
        world.arm(point);
        eventually(point, || world.attempt("run").status == 137);

        let _watcher = world.watch();
        world.await_heard(1, "Rename it");
        eventually("the slot", || world.view(1)["holdsSlot"] == false);
        assert_eq!(world.supervisors().len(), 1, "{point}");
    }
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_in_a_park_or_a_restart_is_not_taken_for_a_persons_interrupt() {
    for point in [
        "park-recorded",
        "stop-asked",
        "stop-closed",
        "prompt-stopped",
    ] {
        let (mut world, _github) = impatient();
        let nudges = u8::from(point == "prompt-stopped");
        world.config["orchestrator"]["maximumNudges"] = nudges.into();
        world.agent_does("crew report asking < /dev/null");
        world.dispatch(1);
        world.arm(point);
        eventually(point, || world.attempt("run").status == 137);

        let _watcher = world.watch();
        world.await_parked(1, "no-progress");
    }
}

#[test]
fn a_supervisor_of_the_last_release_is_spoken_to_in_its_own_words_and_erases_nothing() {
    let (world, _github) = impatient();
    world.agent_does(IDLES);
    world.dispatch(1);
    world.await_report(1, "its turn has ended");
    // Such a supervisor has written no oversight.
    world
        .database()
        .execute("DELETE FROM oversight", [])
        .unwrap();
    let watcher = world.watch();
    world.await_parked(1, "no-progress");
    drop(watcher);
    assert!(world.heard(1).contains("crew finish"));

    // It checks the format, writes a run's record back, and reads every event's kind.
    let database = world.database();
    let number = |query| {
        database
            .query_row(query, [], |row| row.get::<_, i64>(0))
            .unwrap()
    };
    assert_eq!(number("PRAGMA user_version"), 1);
    assert_eq!(
        number("SELECT count(*) FROM events WHERE kind IN ('nudged', 'parked')"),
        0
    );
    database
        .execute(
            "UPDATE runs SET record = json_set(record, '$.title', 'Renamed')",
            [],
        )
        .unwrap();
    assert_eq!(
        world.view(1)["summary"],
        "parked: no new commit after 2 nudges"
    );
}
