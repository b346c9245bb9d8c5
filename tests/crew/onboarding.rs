//! A new user's first commands: init, config and completions.

use serde_json::{Value, json};

use crate::world::linear::{API_KEY, PROJECT};
use crate::world::{AGENT, World, eventually};

fn without_config() -> World {
    let mut world = World::new();
    world.config = Value::Null;
    std::fs::remove_file(world.env.remove("GROUNDCREW_CONFIG").unwrap()).unwrap();
    world.install("codex", AGENT);
    world
}

#[test]
fn init_writes_a_config_that_dispatches_and_never_overwrites_it() {
    let world = without_config();
    world
        .crew("init --runner none")
        .says("acme/api")
        .never_says(API_KEY);
    let read =
        || std::fs::read_to_string(world.home.join(".config/groundcrew/crew.config.toml")).unwrap();
    let written = read();
    assert!(
        written.contains(PROJECT)
            && written.contains("projectDir = \"~/dev\"")
            && written.lines().count() < 30,
        "{written}"
    );
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-codex"]);
    world.crew("run");
    assert_eq!(world.windows(), [1]);
    world.attempt("init --yes").exits(1).says("already");
    assert_eq!(read(), written);
}

#[test]
fn init_on_a_terminal_asks_which_clones_to_use() {
    let mut world = World::new();
    world.add_repository("acme/web", "main");
    let path = world.home.join("mine.json");
    let command = format!(
        "{} init --path {}; sleep 600",
        world.program.display(),
        path.display()
    );
    world
        .tmux(&["new-session", "-d", "-s", "desk", &command])
        .exits(0);
    world
        .tmux(&[
            "send-keys",
            "-t",
            "desk:",
            "Enter",
            "7",
            "Enter",
            "2",
            "Enter",
            "Enter",
        ])
        .exits(0);
    let read = || serde_json::from_slice::<Value>(&std::fs::read(&path).ok()?).ok();
    eventually("the config", || read().is_some());
    assert_eq!(
        read().unwrap()["workspace"]["knownRepositories"],
        json!(["acme/web"])
    );
}

#[test]
fn init_with_a_mistake_writes_nothing() {
    let world = without_config();
    world
        .attempt("init --project-dir nowhere")
        .exits(1)
        .says("no clones");
    world.attempt("init --runner chroot").says("bwrap");
    world
        .attempt("init --project gone-dead00000000")
        .exits(1)
        .says("no project");
    assert!(!world.home.join(".config/groundcrew").exists());
}

#[test]
fn config_show_names_each_source_and_no_secret() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = "7".into();
    world.config["models"]["definitions"]["claude"]["env"] =
        json!({"API_TOKEN": "written-in-the-file"});
    for line in ["config show", "config show --json"] {
        world
            .crew(line)
            .never_says(API_KEY)
            .never_says("written-in-the-file");
    }
    let shown = world.crew("config show").stdout;
    let line = |key| shown.lines().find(|line| line.starts_with(key)).unwrap();
    assert!(
        line("orchestrator.maximumInProgress = 7").ends_with("# file"),
        "{shown}"
    );
    assert!(
        line("orchestrator.pollIntervalMilliseconds").ends_with("# default"),
        "{shown}"
    );
    assert!(without_config().crew("config schema").json()["properties"]["workspace"].is_object());
}

#[test]
fn bash_completes_commands_and_ticket_ids() {
    let world = World::new();
    world.dispatch(12);
    let complete = |words: &str| {
        world.sh(&world.home, &format!(
            "set +eu; eval \"$(crew completions bash)\"; COMP_WORDS=(crew {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             $(complete -p crew | sed 's/.*-F //; s/ .*//') crew \"${{COMP_WORDS[COMP_CWORD]}}\"; echo \"${{COMPREPLY[@]}}\""
        ))
    };
    assert_eq!(
        [
            complete("interr"),
            complete("resume H"),
            complete("doctor --ticket h")
        ],
        ["interrupt", "HRD-12", "hrd-12"]
    );
}
