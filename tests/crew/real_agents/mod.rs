//! The real agent CLIs, in bubblewrap, against a scripted model on loopback. `scripts/test-agents`
//! installs and runs them.

mod cluster;
mod logins;
mod model;
mod night;
mod review;
mod terminals;
mod token_server;

use serde_json::json;

use self::model::{ANSWER, Model};
use crate::world::{World, installed, write};

/// Shows the agent's screen if the test fails.
struct Watched(World);

impl Drop for Watched {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!(
                "{}\n{}",
                self.0.screen("hrd-1"),
                self.0.attempt("doctor --ticket HRD-1").all()
            );
        }
    }
}

/// A world whose default model is the real CLI.
fn with_real(program: &str) -> Watched {
    let mut world = World::sandboxed();
    world.set_env(
        "PATH",
        format!(
            "{}:{}",
            installed(program).parent().unwrap().display(),
            world.env["PATH"]
        ),
    );
    world.config["models"] = json!({"default": program});

    Watched(world)
}

fn works_and_resumes(world: &World, model: &Model) {
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-default"]);
    world.crew("run");
    world.await_commit(1, "Turn 1");
    world.await_report(1, "Activity (waiting: its turn has ended");
    world.crew("interrupt HRD-1 --reason second-thoughts");
    world.crew("resume HRD-1");
    world.await_commit(1, "Turn 2");
    assert!(
        model.has_seen(&[ANSWER, "second-thoughts"]),
        "the conversation did not continue"
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_with_a_key() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    model.serve_claude(world);
    world.land(
        ".mcp.json",
        r#"{"mcpServers": {"theirs": {"command": "false"}}}"#,
    );
    write(world.home.join(".claude/CLAUDE.md"), "my-own-instructions");
    works_and_resumes(world, &model);
    assert!(model.has_seen(&["my-own-instructions", "sk-ant-api03-made-up"]));
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_claude_code_with_a_login() {
    let model = Model::start();
    let Watched(world) = &mut with_real("claude");
    world.set_env("ANTHROPIC_BASE_URL", model.server.uri());
    world.config["models"]["definitions"]["claude"]["cmd"] = "claude --model sonnet".into();
    let login = json!({"accessToken": "sk-ant-oat01-made-up", "refreshToken": "made-up", "expiresAt": 4e12 as u64, "scopes": ["user:inference"]});
    write(
        world.home.join(".claude/.credentials.json"),
        json!({"claudeAiOauth": login}).to_string(),
    );
    works_and_resumes(world, &model);
    assert!(model.has_seen(&["Bearer sk-ant-oat01-made-up"]));
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_codex() {
    let model = Model::start();
    let Watched(world) = &mut with_real("codex");
    model.serve_codex(world);
    write(world.home.join(".codex/AGENTS.md"), "my-own-instructions");
    works_and_resumes(world, &model);
    assert!(
        model.has_seen(&["my-own-instructions", "Bearer sk-made-up"])
            && world.files_holding("sk-made-up").is_empty()
    );
}

#[test]
#[ignore = "run by scripts/test-agents"]
fn needs_agents_the_other_presets_flags_exist() {
    for (program, flags) in [
        ("gemini", ["--yolo", "--prompt-interactive", "--resume"]),
        ("opencode", ["--auto", "--prompt", "--session"]),
    ] {
        let Watched(world) = &with_real(program);
        let help = world.sh(
            &world.home,
            &format!("bwrap --dev-bind / / --unshare-net {program} --help 2>&1"),
        );
        assert!(
            flags.iter().all(|flag| help.contains(&format!("{flag} "))),
            "{help}"
        );
    }
}
