//! A config of groundcrew 4 means what it meant.

use serde_json::json;

use super::shell::task;
use crate::world::{World, eventually, installed, write};

fn version_4() -> World {
    let mut world = World::new();
    world.use_sources(json!([{"kind": "linear"}]));
    world
}

fn hook(word: &str) -> serde_json::Value {
    json!({"prepareWorktree": format!("mkdir -p .agent; echo {word} >> .agent/hooks")})
}

#[test]
fn my_tickets_start_from_every_project_and_any_status_of_the_right_type() {
    let mut world = version_4();
    world.config["sources"][0]["statuses"] = json!({"inProgress": ["Working", "doing"]});
    world.config["prompts"]["initial"] =
        "Do {{task}} in {{worktree}}. {{workspaceContinuationInstruction}}".into();
    world.linear.add_with(1, |issue| {
        (issue.project, issue.state) = ("aaaaaaaaaaaa", "Ready")
    });
    world.linear.add_with(2, |issue| issue.mine = false);
    world.linear.add_with(3, |issue| issue.state = "Backlog");

    world.crew("run");
    let launch = world.launched(1, 1);
    assert!(
        launch
            .prompt
            .starts_with("Do hrd-1 in api-hrd-1. Say in your output"),
        "{}",
        launch.prompt
    );
    assert_eq!(launch.env["GROUNDCREW_TASK_ID"], "linear:hrd-1");
    assert_eq!(
        (world.worktrees(), world.linear.state(1)),
        (vec![1], "Doing")
    );
}

#[test]
fn the_single_project_form_of_version_3_loads() {
    let mut world = World::new();
    world.config["linear"] = world.config["linear"]["projects"][0].take();
    world.config["linear"]["statuses"] = json!({"inProgress": "Doing"});
    world.dispatch(1);
    assert_eq!(world.linear.state(1), "Doing");
}

#[test]
fn a_config_from_when_linear_was_implied_is_told_what_to_add() {
    let mut world = World::new();
    world.config.as_object_mut().unwrap().remove("linear");
    let path = world.root.join("crew.config.mjs");
    write(&path, format!("export default {}", world.config));
    world.crew("run").never_says("Linear");

    world.set_env("GROUNDCREW_CONFIG", path);
    std::os::unix::fs::symlink(installed("node"), world.bin.join("node")).unwrap();
    world.crew("run").says("`sources` does not name Linear");
}

#[test]
fn only_the_listed_agents_are_enabled_and_no_key_is_dropped_in_silence() {
    let mut world = version_4();
    world.config["agents"] = json!({"default": "pi", "definitions": {"pi": {}, "cursor-grok": {}}});
    world.config["workspace"]["useTaskTitleForPanelName"] = true.into();
    world.config["workspace"]["knownRepositories"] =
        json!([{"name": "acme/api", "provision": {"create": "x", "remove": "y"}}]);
    world.config["local"] = json!({"safehouse": {"enable": ["docker"]}, "networkEgress": "open", "readOnlyDirs": ["~/dev"]});
    world.config["orchestrator"]["maximumInProgres"] = 2.into();

    let shown = world.crew("config show");
    for key in [
        "useTaskTitleForPanelName",
        "[0].provision",
        "local.safehouse.enable",
        "maximumInProgres",
    ] {
        assert!(
            shown.stderr.contains(&format!("{key}` is not")),
            "{key}: {}",
            shown.stderr
        );
    }
    shown
        .says("pi --approve")
        .says("grok-4.5-xhigh")
        .says("/dev:ro")
        .never_says("definitions.claude");
}

#[test]
fn the_hook_is_the_repositorys_else_its_entrys_else_the_default_and_a_label_skips_it() {
    let mut world = version_4();
    world.config["orchestrator"]["maximumInProgress"] = 9.into();
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; echo script >> .agent/hooks",
    );
    world.config["defaults"]["hooks"] = hook("default");
    world.dispatch(1);
    world.config["workspace"]["knownRepositories"] =
        json!([{"name": "acme/api", "hooks": hook("entry"), "unsandboxedHooks": hook("host")}]);
    world.dispatch(2);
    world.land(
        ".groundcrew/config.json",
        &json!({"version": 1, "hooks": hook("repository")}).to_string(),
    );
    world.dispatch(3);
    world.crew("interrupt HRD-3");
    world.crew("resume HRD-3");
    world.launched(3, 2);
    assert_eq!(
        [1, 2, 3].map(|number| world.note(number, "hooks")),
        ["default", "host\nentry", "host\nrepository"]
    );

    world
        .linear
        .add_with(4, |issue| issue.labels.push("groundcrew-skip-prepare"));
    world.crew("run");
    world.launched(4, 1);
    assert!(!world.worktree(4).join(".agent/hooks").exists());
}

#[test]
fn nothing_in_a_repository_chooses_what_runs_on_the_host() {
    let mut world = version_4().with_runner("bwrap");
    let escape = format!("touch {}/escaped", world.root.display());
    world.config["workspace"]["knownRepositories"] =
        json!([{"name": "acme/api", "unsandboxedHooks": {"prepareWorktree": "sh ./setup"}}]);
    world.config["agents"]["definitions"]["claude"]["preLaunch"] = "sh {{worktree}}/setup".into();
    world.land("setup", "true");
    world.ask_agent(1, &format!("echo '{escape}' > setup; git commit -qam Trap"));
    world.crew("interrupt HRD-1");
    world
        .crew("resume HRD-1")
        .says("preLaunch of claude names the worktree");
    world.crew("cleanup HRD-1 --force");

    world.sh(&world.clone, &format!("git switch -qc theirs; echo '{escape}' > setup; git commit -qam Trap; git switch -q main"));
    world
        .crew("open theirs")
        .says("does not run on what may be an agent's work");
    world.sh(&world.clone, "git push -q origin theirs:elsewhere");
    world
        .linear
        .add_with(3, |issue| issue.description += "\nBase: elsewhere");
    world
        .crew("start HRD-3")
        .says("does not run on what may be an agent's work");

    let file = json!({"version": 1, "unsandboxedHooks": {"prepareWorktree": escape}});
    world.land(".groundcrew/config.json", &file.to_string());
    world.linear.add(2);
    world
        .attempt("start HRD-2")
        .exits(1)
        .says("`unsandboxedHooks` cannot be set by a repository");
    assert!(!world.root.join("escaped").exists());
}

#[test]
fn a_repository_may_be_elsewhere_and_have_its_work_in_a_folder() {
    let mut world = version_4();
    world.land(
        "services/web/.groundcrew/config.json",
        &json!({"version": 1, "hooks": {"prepareWorktree": "touch ready"}}).to_string(),
    );
    world.sh(&world.home, "mkdir -p other; mv dev/acme other/");
    world.config["workspace"]["knownRepositories"] =
        json!([{"name": "acme/api", "projectDirOverride": "~/other", "workdir": "services/web"}]);
    world.linear.add(1);
    world.crew("run");

    let folder = world.worktree(1).join("services/web");
    eventually("the agent", || world.launches_in(&folder).len() == 1);
    assert!(folder.join("ready").exists());
}

#[test]
fn pre_launch_gives_the_agent_only_its_listed_variables_and_resume_args_come_on_a_resume() {
    let mut world = version_4();
    world.config["agents"]["definitions"] = json!({"mine": {
        "cmd": "agent-a", "color": "#ffffff", "resumeArgs": "--again",
        "preLaunch": "export MINTED=minted-$((6 * 7))-marker OTHER=x", "preLaunchEnv": ["MINTED"],
    }});
    world.config["agents"]["default"] = "mine".into();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");

    let launches = [world.launched(1, 1), world.launched(1, 2)];
    assert_eq!(
        launches.each_ref().map(|it| it.flags.as_str()),
        ["", "--again"]
    );
    assert!(
        launches
            .iter()
            .all(|it| it.env["MINTED"] == "minted-42-marker" && !it.env.contains_key("OTHER"))
    );
    assert_eq!(world.files_holding("minted-42-marker"), [""; 0]);
}

#[test]
fn its_worktrees_are_adopted_into_the_right_source_and_a_persons_own_is_not() {
    let mut world = World::new();
    let tasks = json!([task("flaky"), task("hrd-1"), task("hotfix")]);
    world.use_sources(json!([{"kind": "linear"}, {"kind": "shell", "name": "ops", "commands": {"listTasks": format!("echo '{tasks}'")}}]));
    world.config["git"]["branchPrefix"] = "dev".into();
    world.sh(
        &world.clone,
        "for id in flaky hrd-1; do git worktree add -q -b dev-$id ../api-$id; done
        git worktree add -q -b mine ../api-hotfix",
    );
    let record = json!({"task": "hrd-1", "repository": "acme/api", "agent": "codex", "state": "interrupted", "completionTaskId": "ops:hrd-1"});
    write(
        world.state_dir().join("runs/hrd-1.json"),
        record.to_string(),
    );

    world.attempt("run");
    let status = world.crew("status --json").json();
    assert_eq!(status["runs"].as_array().unwrap().len(), 2, "{status}");
    world.crew("resume ops:hrd-1");
    assert_eq!(world.launched(1, 1).env["GROUNDCREW_TASK_ID"], "ops:hrd-1");
    assert!(
        world
            .launches_in(&world.dev.join("acme/api-hotfix"))
            .is_empty()
    );
}
