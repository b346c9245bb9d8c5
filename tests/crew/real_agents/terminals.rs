//! The real CLIs' windows, as a person uses them.

use super::model::{ANSWER, Model};
use super::{Watched, with_real};
use crate::world::{World, eventually};

/// Each turn's command and answer scroll the turns before it off the screen.
const TURNS: usize = 8;

fn survives_ctrl_z_and_its_log_reads_as_its_screen_did(world: &World) {
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-default"]);
    world.crew("run");
    for turn in 1..=TURNS {
        world.await_commit(1, &format!("Turn {turn}"));
        world.await_report(1, "Activity (waiting: its turn has ended");
        if turn < TURNS {
            world
                .tmux(&["send-keys", "-t", "=groundcrew:=hrd-1", "C-z"])
                .exits(0);
            world
                .crew_in(
                    &world.home,
                    &["send", "HRD-1", &format!("please go on after turn {turn}")],
                )
                .exits(0);
        }
    }

    let read_log = || world.crew("logs HRD-1").stdout;
    eventually("the last answer to be drawn", || {
        read_log().matches(ANSWER).count() >= TURNS
    });
    let log = read_log();
    let places: Vec<_> = (1..TURNS)
        .map(|turn| log.find(&format!("please go on after turn {turn}")))
        .collect();
    assert!(places[0].is_some() && places.is_sorted(), "{log}");
    assert_eq!(log.matches(ANSWER).count(), TURNS, "{log}");
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_in_its_window() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    model.serve_claude(world);
    survives_ctrl_z_and_its_log_reads_as_its_screen_did(world);
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_codex_in_its_window() {
    let model = Model::start();
    let Watched(world) = &mut with_real("codex");
    model.serve_codex(world);
    survives_ctrl_z_and_its_log_reads_as_its_screen_did(world);
}
