//! Retries, dismissed dialogs, nudges and Esc, with the real Claude Code and Codex.

use super::model::{Model, Reply};
use super::{Watched, with_real};
use crate::world::{World, eventually};

/// Ticks until crew has set the agent to work with these words, and the model has had them.
#[track_caller]
fn tick_until_told(world: &World, model: &Model, words: &str) {
    eventually(words, || {
        if world.view(1)["phase"] != "working" {
            world.crew("run");
        }
        model.has_seen(&[words])
    });
}

fn gets_through_every_trouble(world: &mut World, model: &Model) {
    world.config["orchestrator"]["patienceMilliseconds"] = 1000.into();
    world.config["orchestrator"]["maximumNudges"] = 9.into();
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-default"]);

    model.replies(Reply::ApiError);
    world.crew("run");
    world.await_report(1, "its turn ended with an error");

    model.replies(Reply::Dialog);
    tick_until_told(world, model, "Your last turn ended on an error");
    world.await_report(1, "it has a question");

    model.replies(Reply::Shell("true"));
    tick_until_told(world, model, "Your question was dismissed");
    world.await_report(1, "its turn has ended");
    assert!(!model.has_seen(&[r#"\"Which?\"=\""#]) && !world.worktree(1).join("approved").exists());

    model.replies(Reply::Shell("touch begun; sleep 100"));
    tick_until_told(world, model, "there is no commit and no pull request");
    eventually("the command", || world.worktree(1).join("begun").exists());
    world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "Escape"]);
    world.await_report(1, "its turn was interrupted");

    assert_eq!(
        world.count_events(1, "resumed"),
        0,
        "a paste did not arrive"
    );
    eventually("its tokens", || {
        world.view(1)["spend"]["tokens"].as_u64() >= Some(6)
    });
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_gets_through_a_night() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    model.serve_claude(world);
    gets_through_every_trouble(world, &model);
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_codex_gets_through_a_night() {
    let model = Model::start();
    let Watched(world) = &mut with_real("codex");
    model.serve_codex(world);
    // Codex has a dialog only where the user's own command asks for approvals.
    world.config["models"]["definitions"]["codex"]["cmd"] =
        "codex -a on-request -s workspace-write".into();
    gets_through_every_trouble(world, &model);
}
