//! An agent that gets nowhere gives up its slot, and one that can go on is made to.

use rustix::process::{Signal, kill_process};

use super::{END_TURN, IDLES, WORK, at_first, impatient};
use crate::world::linear::Fault;
use crate::world::{eventually, write};

#[test]
fn an_agent_that_forgets_to_finish_is_told_and_is_stopped_once_it_has() {
    let (world, github) = impatient();
    world.agent_does(&format!(
        "{WORK}; {END_TURN}; read -r line; echo \"$line\" > .agent/heard; crew finish; {IDLES}"
    ));
    world.dispatch(1);
    let _watcher = world.watch();

    world.await_parked(1, "delivered");
    assert!(world.heard(1).contains("your commits are not delivered"));
    assert_eq!(
        (github.lock().pulls.len(), world.view(1)["column"].as_str()),
        (1, Some("in-review"))
    );
    assert!(world.notified().is_empty() && world.supervisors().is_empty());
}

#[test]
fn nudges_run_out_unless_a_commit_comes_between() {
    let (world, _github) = impatient();
    world.agent_does(&format!(
        "for turn in 1 2 3; do {WORK}; {END_TURN}; read -r; done; touch draft; {IDLES}"
    ));
    let worktree = world.dispatch(1);
    world.agent_does("");
    world.linear.add(2);
    let _watcher = world.watch();

    world.launched(2, 1);
    world.await_parked(1, "no-progress");
    assert_eq!(world.count_events(1, "nudged"), 4);
    assert!(world.heard(1).contains("uncommitted changes") && worktree.join("draft").exists());
    assert_eq!(world.linear.state(1), "In Progress");
    world.assert_verdict(
        1,
        "recoverable: parked: no new commit after 2 nudges; run `crew resume hrd-1`",
    );
    eventually("one notification", || world.notified() == ["parked"]);
}

#[test]
fn a_killed_run_is_woken_and_one_whose_window_was_closed_is_not() {
    let (mut world, _github) = impatient();
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world.dispatch(1);
    world.dispatch(2);
    world.tmux(&["kill-window", "-t", "groundcrew:hrd-2"]);
    eventually("its end", || world.supervisors().len() == 1);
    kill_process(world.supervisors()[0], Signal::KILL).unwrap();
    world.linear.add(3);
    let _watcher = world.watch();

    assert!(world.launched(1, 2).prompt.contains("Your process ended"));
    world.tick_for_a_while();
    assert_eq!((world.windows(), world.worktrees()), (vec![1], vec![1, 2]));
}

#[test]
fn a_wake_that_cannot_happen_keeps_no_ticket_waiting() {
    let (world, _github) = impatient();
    world.agent_does("kill -9 $$");
    let worktree = world.dispatch(1);
    world.await_report(1, "status 137");
    std::fs::remove_dir_all(worktree).unwrap();
    world.agent_does("");
    world.linear.add(2);
    world.linear.add(3);
    let _watcher = world.watch();

    world.launched(2, 1);
    assert_eq!(world.view(1)["holdsSlot"], false);
}

#[test]
fn a_model_that_keeps_failing_closes_its_gate_until_a_trial_succeeds() {
    let (mut world, _github) = impatient();
    world.config["orchestrator"]["patienceMilliseconds"] = 400.into();
    world.agent_does("while crew report failed < /dev/null; read -r; do :; done");
    world.dispatch(1);
    world.linear.add(2);
    let watcher = world.watch();
    world.await_parked(1, "api-error");
    drop(watcher);

    assert_eq!(
        (
            world.count_events(1, "retried"),
            world.count_events(1, "nudged")
        ),
        (3, 0)
    );
    world.assert_verdict(2, "ineligible: claude keeps answering with errors");
    world.agent_does(&format!("{WORK}; crew finish; {IDLES}"));
    let _watcher = world.watch();
    world.await_parked(1, "delivered");
    world.launched(2, 1);
}

#[test]
fn five_runs_that_get_nowhere_stop_dispatch_until_a_person_takes_one_up() {
    let (world, _github) = impatient();
    world.agent_does("exit 0");
    (1..=7).for_each(|number| world.linear.add(number));
    let watcher = world.watch();

    watcher.await_words("no new ticket starts: 5 runs in a row");
    world.tick_for_a_while();
    assert_eq!(world.worktrees(), [1, 2, 3, 4, 5]);
    world.crew("recap").says("No new ticket starts");
    assert_eq!(
        world
            .notified()
            .iter()
            .filter(|event| *event == "halted")
            .count(),
        1
    );

    world.agent_does("");
    world.linear.set_state(5, "Done");
    world.launched(6, 1);
}

#[test]
fn a_usage_limit_parks_the_run_and_closes_its_models_gate() {
    let (world, _github) = impatient();
    world.agent_does("echo \"You've hit your limit\"");
    world.dispatch(1);
    world.agent_does("");
    world.linear.add(2);
    world
        .linear
        .add_with(3, |issue| issue.labels = vec!["agent-codex"]);
    let _watcher = world.watch();

    world.launched(3, 1);
    world.await_parked(1, "usage-limit");
    world.assert_verdict(2, "ineligible: claude has reached its usage limit");
    assert_eq!(world.notified(), ["limited"]);
}

#[test]
fn a_closed_tickets_agent_is_stopped_its_finish_refused_and_its_work_kept_and_said_once() {
    let (world, github) = impatient();
    world.dispatch_obedient(1);
    world.tell(1, WORK);
    world.linear.set_state(1, "Done");
    world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("HRD-1 is closed");

    for number in 0..3 {
        world.crew("run");
        write(world.worktree(1).join(format!("note-{number}")), "");
    }
    assert!(world.windows().is_empty() && github.lock().pulls.is_empty());
    assert_eq!(world.notified(), ["kept"]);

    world.linear.set_state(1, "In Progress");
    world
        .attempt("doctor --ticket HRD-1")
        .never_says("Cleanup (kept");
    world.crew("status").never_says("kept");
}

#[test]
fn a_finish_that_met_an_outage_is_repeated_with_its_title_and_no_agent() {
    let (world, github) = impatient();
    github.lock().is_down = true;
    world.agent_does(&format!("{WORK}; crew finish --title Mine; {IDLES}"));
    world.dispatch(1);
    let _watcher = world.watch();
    world.await_parked(1, "outage");

    github.lock().is_down = false;
    world.await_parked(1, "delivered");
    assert_eq!(
        (github.pull(1)["title"].as_str(), world.launches(1).len()),
        (Some("Mine"), 1)
    );
    eventually("the review", || world.linear.state(1) == "In Review");
}

#[test]
fn a_claim_ends_with_its_rejected_pull_request_and_wakes_the_run_that_waited() {
    let (world, github) = impatient();
    let first = at_first(&format!(
        "crew claim shared.txt; echo $CREW_TICKET > shared.txt; {WORK}"
    ));
    world.agent_does(&format!("{first} crew finish; {IDLES}"));
    world.linear.add(1);
    world.linear.add(2);
    let _watcher = world.watch();
    world.await_parked(2, "claim");

    github.set(1, "state", "CLOSED".into());
    world.await_parked(2, "delivered");
    assert_eq!(
        world.view(1)["summary"],
        "parked: #1 was closed without a merge"
    );
}

#[test]
fn agents_are_nudged_and_parked_while_the_board_cannot_be_read() {
    let (world, _github) = impatient();
    world.agent_does(IDLES);
    world.dispatch(1);
    world.linear.fail(|_, _| Some(Fault::Status(403)));
    eventually("the park", || {
        world.attempt("run").exits(1);
        world.view(1)["parkedFor"] == "no-progress"
    });
}

#[test]
fn a_long_verify_is_no_stall() {
    let (mut world, _github) = impatient();
    world.config["orchestrator"]["stallAfterMilliseconds"] = 1500.into();
    world.land(".groundcrew/config.toml", "verify = 'sleep 4'");
    world.agent_does(&format!("{WORK}; crew finish; {IDLES}"));
    world.dispatch(1);
    let _watcher = world.watch();

    eventually("the finish", || world.view(1)["phase"] == "finishing");
    world.await_parked(1, "delivered");
    world.crew("logs HRD-1").never_says("stalled");
    assert!(world.notified().is_empty());
}

#[test]
fn a_wake_runs_no_hook_with_build_secrets() {
    let (mut world, _github) = impatient();
    world.set_env("NPM_TOKEN", "a-build-secret");
    world.land("deps.sh", "true");
    world.land(".groundcrew/setup.sh", "bash deps.sh");
    world.agent_does(&at_first(
        "echo 'echo $NPM_TOKEN > seen' > deps.sh; kill -9 $$",
    ));
    let worktree = world.dispatch(1);
    let _watcher = world.watch();

    world.launched(1, 2);
    assert!(!worktree.join("seen").exists());
}

#[test]
fn a_hook_that_was_cut_off_before_any_agent_ran_is_run_again_with_its_secrets() {
    let (mut world, _github) = impatient();
    world.set_env("NPM_TOKEN", "a-build-secret");
    let hook = "if mkdir begun; then sleep 600; fi; echo ${#NPM_TOKEN} >> seen";
    world.config["defaults"]["hooks"] = serde_json::json!({"prepareWorktree": hook});
    world.agent_does(&at_first("kill -9 $$"));
    world.linear.add(1);
    world.crew("run");
    eventually("the hook", || world.worktree(1).join("begun").exists());

    rustix::process::kill_process(world.supervisors()[0], Signal::KILL).unwrap();
    let _watcher = world.watch();
    world.launched(1, 2);
    assert_eq!(world.sh(&world.worktree(1), "cat seen"), "14");
}

#[test]
fn the_machine_is_kept_awake_only_while_there_is_work() {
    let (world, _github) = impatient();
    let inhibitor = "#!/bin/sh\necho \"$*\" > ~/awake; cat; rm ~/awake\n";
    world.install("systemd-inhibit", inhibitor);
    let is_awake = || world.home.join("awake").exists();
    let watcher = world.watch();
    watcher.await_words("slots in use");
    assert!(!is_awake());

    world.dispatch(1);
    eventually("the inhibitor", is_awake);
    world.crew("interrupt HRD-1");
    eventually("its release", || !is_awake());

    world.crew("resume HRD-1");
    eventually("the inhibitor", is_awake);
    watcher.signal(Signal::KILL);
    eventually("its end with the watcher", || !is_awake());
}
