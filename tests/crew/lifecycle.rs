//! Interrupt, resume, failed launches and reboots.

use rustix::process::{Signal, kill_process};

use crate::world::linear::Fault;
use crate::world::{World, eventually, write};

#[test]
fn resume_continues_in_place_with_the_reason_and_the_recorded_model() {
    let world = World::new();
    let worktree = world.dispatch(1);
    write(worktree.join("unsaved.txt"), "unsaved");
    world
        .attempt("resume HRD-1")
        .exits(1)
        .says("already running");
    world.crew("interrupt HRD-1 --reason wrong-direction");
    assert_eq!((world.windows(), world.agents(1)), (vec![], 0));
    world
        .linear
        .edit(1, |issue| issue.labels = vec!["agent-codex"]);
    world.linear.fail(|_, _| Some(Fault::Status(503)));
    world.crew("resume hrd-1");
    let launch = world.launched(1, 2);
    assert!(
        launch.prompt.contains("wrong-direction") && launch.prompt.contains("Repo: acme/api"),
        "{}",
        launch.prompt
    );
    assert!(launch.agent == "agent-a" && worktree.join("unsaved.txt").exists());
    world
        .attempt("doctor --ticket HRD-1 --no-linear")
        .says("Resume count (1)");
}

#[test]
fn resumes_side_by_side_make_one_agent() {
    let world = World::new();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    let mut resumes: Vec<_> = (0..4).map(|_| world.spawn("resume HRD-1")).collect();
    assert_eq!(
        resumes
            .iter_mut()
            .filter_map(|resume| resume.finish())
            .filter(|&status| status == 0)
            .count(),
        1
    );
    world.launched(1, 2);
    assert_eq!((world.windows(), world.launches(1).len()), (vec![1], 2));
}

#[test]
fn a_shorter_id_is_another_ticket() {
    let world = World::new();
    world.dispatch(12);
    world.attempt("interrupt HRD-1").exits(1).says("has no run");
    world
        .attempt("resume HRD-1")
        .exits(1)
        .says("crew run --ticket hrd-1");
    world.crew("cleanup HRD-1");
    assert_eq!((world.worktrees(), world.windows()), (vec![12], vec![12]));
}

#[test]
fn interrupt_closes_a_window_that_has_nothing_behind_it() {
    let world = World::new();
    world
        .tmux(&[
            "new-session",
            "-d",
            "-s",
            "groundcrew",
            "-n",
            "hrd-1",
            "sleep 600",
        ])
        .exits(0);
    world.crew("interrupt HRD-1");
    assert!(world.windows().is_empty());
}

#[test]
fn a_window_id_from_an_earlier_tmux_server_is_not_closed() {
    let world = World::new();
    world.dispatch(1);
    world.tmux(&["kill-server"]);
    world.await_verdict(1, "interrupted: its terminal was ended");
    world.dispatch(2);
    world.crew("cleanup HRD-1");
    assert_eq!(world.windows(), [2]);
}

#[test]
fn a_failed_launch_keeps_its_worktree_and_returns_its_ticket() {
    let world = World::new();
    world.agent_does("echo 'not logged in' >&2; exit 1");
    world.dispatch(1);
    world.await_verdict(
        1,
        "failed-launch: the agent exited with status 1 at its start: not logged in;",
    );
    world.crew("run");
    world.crew("run");
    assert_eq!(
        (world.linear.state(1), world.launches(1).len()),
        ("Todo", 1)
    );
    world.agent_does("");
    world.crew("resume HRD-1");
    world.launched(1, 2);
    assert_eq!(world.linear.state(1), "In Progress");
}

#[test]
fn three_failed_launches_close_the_models_gate_until_one_is_dealt_with() {
    let world = World::new();
    world.agent_does("exit 1");
    for number in 1..=3 {
        world.dispatch(number);
        world.await_verdict(number, "failed-launch");
    }
    world.agent_does("");
    world.linear.add(4);
    world
        .linear
        .add_with(5, |issue| issue.labels = vec!["agent-any"]);
    world
        .crew("run")
        .says("claude failed to launch 3 times in a row");
    assert_eq!(
        (world.worktrees(), world.launched(5, 1).agent.as_str()),
        (vec![1, 2, 3, 5], "agent-b")
    );
    world.crew("resume HRD-1");
    world.assert_verdict(4, "would be dispatched");
}

#[test]
fn a_ticket_moved_back_to_todo_is_not_started_twice() {
    let world = World::new();
    world.dispatch(1);
    world.linear.set_state(1, "Todo");
    world.crew("run");
    world.crew("interrupt HRD-1");
    world.crew("run");
    assert_eq!(
        (world.launches(1).len(), world.linear.state(1)),
        (1, "Todo")
    );
}

#[test]
fn after_a_reboot_resume_all_brings_runs_back_within_the_cap() {
    let mut world = World::new();
    (1..=4).for_each(|number| drop(world.dispatch(number)));
    world.crew("interrupt HRD-1");
    world
        .supervisors()
        .into_iter()
        .for_each(|pid| kill_process(pid, Signal::KILL).unwrap());
    world.tmux(&["kill-server"]);
    eventually("the supervisors to die", || world.supervisors().is_empty());
    world.assert_verdict(
        2,
        "interrupted: its supervisor was killed, or the machine restarted; run `crew resume hrd-2`",
    );
    world
        .attempt("doctor --ticket HRD-2")
        .says("Local run state (exited)");
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world
        .crew("resume --all")
        .says("HRD-4 is not resumed: in-progress cap is full (2/2 used)");
    assert_eq!(world.windows(), [2, 3]);
}

#[test]
fn a_moved_ticket_is_the_same_run_under_either_id() {
    let world = World::new();
    world.dispatch(1);
    world
        .linear
        .edit(1, |issue| (issue.team, issue.state) = ("OPS", "Todo"));
    assert!(world.verdict_of("OPS-1").starts_with("in-flight"));
    world.crew("interrupt OPS-1");
    world.crew("run");
    world.crew("resume HRD-1");
    assert_eq!(world.launched(1, 2).env["CREW_TICKET"], "OPS-1");
    assert!(!world.dev.join("acme/api-ops-1").exists());
}
