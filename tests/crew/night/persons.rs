//! A person comes first: crew keeps out of a run that someone is at, and wakes a parked one for
//! them.

use super::{END_TURN, IDLES, impatient};
use crate::world::{World, eventually};

fn press(world: &World, keys: &str) {
    world
        .tmux(&["send-keys", "-t", "groundcrew:hrd-1", keys])
        .exits(0);
}

#[test]
fn nothing_is_pasted_onto_half_typed_text() {
    let (world, _github) = impatient();
    world.agent_does(IDLES);
    world.dispatch(1);
    world.await_report(1, "its turn has ended");
    press(&world, "wait, I");
    eventually("the text", || world.screen("hrd-1").contains("wait, I"));

    world.tick_for_a_while();
    assert_eq!(world.count_events(1, "nudged"), 0);
    press(&world, "Enter");
    let _watcher = world.watch();
    world.await_heard(1, "wait, I\nYour turn has ended");
}

#[test]
fn a_run_with_an_exec_or_the_focus_is_left_alone() {
    let (world, _github) = impatient();
    world.land(
        ".groundcrew/config.toml",
        "ports.web = { canonical = 19451 }",
    );
    world.agent_does(IDLES);
    world.dispatch(1);
    let exec = world.spawn("exec HRD-1 sleep 599");
    eventually("the exec", || world.processes(1, "sleep 599") == 1);
    world.tick_for_a_while();

    world.crew("focus HRD-1");
    drop(exec);
    world.tick_for_a_while();
    assert_eq!(world.heard(1), "");

    world.crew("focus HRD-1 --release");
    let watcher = world.watch();
    world.await_parked(1, "no-progress");
    drop(watcher);
    world.crew("focus HRD-1");
    assert!(
        world
            .launched(1, 2)
            .prompt
            .contains("A person has come to look")
    );
}

#[test]
fn a_run_that_was_only_looked_at_goes_back_to_waiting_for_its_answer() {
    let (world, _github) = impatient();
    world.agent_does(&format!("crew ask 'Which currency?'; {END_TURN}"));
    world.dispatch(1);
    let _watcher = world.watch();
    world.await_parked(1, "question");

    // With no terminal to show it on, the window is only opened.
    world.attempt("attach HRD-1");
    world.launched(1, 2);
    world.await_parked(1, "question");
    assert_eq!(
        (
            world.count_events(1, "nudged"),
            world.count_events(1, "asked")
        ),
        (0, 1)
    );
}

#[test]
fn after_escape_the_agent_is_not_working_and_is_not_told_to_go_on() {
    let (world, _github) = impatient();
    world.dispatch(1);
    eventually("work", || world.view(1)["phase"] == "working");
    press(&world, "Escape");
    world.await_report(1, "its turn was interrupted");

    let _watcher = world.watch();
    world.await_parked(1, "turn-interrupted");
    assert_eq!(world.count_events(1, "nudged"), 0);
}

#[test]
fn an_interrupt_keeps_a_parked_run_from_being_woken() {
    let (world, _github) = impatient();
    world.agent_does(&format!("crew ask 'Which currency?'; {END_TURN}"));
    world.dispatch(1);
    let _watcher = world.watch();
    world.await_parked(1, "question");

    world.crew("interrupt HRD-1");
    world.linear.comment(1, "member", "Use euros");
    eventually("the answer to be read", || {
        world.view(1)["question"].is_null()
    });
    world.tick_for_a_while();
    assert_eq!(world.launches(1).len(), 1);
    world.crew("resume HRD-1");
    world.await_heard(1, "Use euros");
}

#[test]
fn a_watcher_of_another_config_leaves_a_run_alone() {
    let (mut world, _github) = impatient();
    world.agent_does(IDLES);
    world.dispatch(1);
    let other = world.root.join("other.config.json");
    crate::world::write(&other, world.config.to_string());
    world.set_env("GROUNDCREW_CONFIG", other);
    world.tick_for_a_while();
    assert_eq!(world.heard(1), "");
}
