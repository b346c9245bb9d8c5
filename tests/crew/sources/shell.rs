//! groundcrew's contract for a shell source, and its bundles.

use serde_json::{Value, json};

use crate::world::{World, write};

pub fn task(id: &str) -> Value {
    json!({
        "id": id, "title": "Retry", "description": "On a 503.", "status": "todo",
        "repository": "acme/api", "agent": "claude", "assignee": "dev",
        "updatedAt": "2026-01-01T00:00:00Z", "blockers": [], "sourceRef": {"row": 7},
    })
}

fn task_with(id: &str, field: &str, value: Value) -> Value {
    let mut task = task(id);
    task[field] = value;
    task
}

/// A world whose source `ops` lists `tasks.json`, and has these commands too.
fn listing(tasks: Value, mut commands: Value) -> World {
    let mut world = World::new();
    write(world.root.join("tasks.json"), tasks.to_string());
    commands["fetch"] = "cat tasks.json".into();
    world.use_sources(json!([{"kind": "shell", "name": "ops", "commands": commands}]));
    world
}

#[test]
fn only_a_todo_task_with_a_known_agent_and_repository_and_no_open_blocker_starts() {
    let blocker = |status| json!([{"id": "x", "title": "", "status": status}]);
    let tasks = json!([
        task_with("a", "status", json!("other")),
        task_with("b", "agent", json!("unheard-of")),
        task_with("c", "agent", Value::Null),
        task_with("d", "repository", json!("api")),
        task_with("e", "blockers", blocker("in-review")),
        task_with("f", "hasMoreBlockers", json!(true)),
        task_with("gc-20260608-001", "blockers", blocker("done")),
    ]);
    let mut starts = listing(tasks, json!({})).preview();
    starts.retain(|line| line.starts_with("start"));
    assert_eq!(starts, ["start GC-20260608-001"]);
}

#[test]
fn a_mark_gets_the_ids_and_the_reference_and_a_task_that_stays_todo_starts_once() {
    let mark = "printf '%s ' ${id} ${canonicalId} ${name} \"$COLOUR\" $(cat) >> marked; exit 3";
    let mut world = listing(json!([task("HRD-1")]), json!({"markInProgress": mark}));
    world.config["sources"][0]["env"] = json!({"COLOUR": "red"});
    world.crew("run");
    world.launched(1, 1);
    world.crew("run");
    assert_eq!(
        world.sh(&world.root, "cat marked"),
        r#"hrd-1 ops:hrd-1 ops red {"row":7}"#
    );
    assert!(world.takes_its_ticket_for_in_progress());
    assert_eq!(world.launches(1).len(), 1);
}

#[test]
fn output_that_is_bad_huge_or_late_is_the_sources_error() {
    let mut world = listing(json!([]), json!({}));
    let printing = |tasks: Value| format!("echo '{tasks}'");
    world.config["sources"][0]["timeouts"] = json!({"fetch": 1000});
    for (command, words) in [
        (
            printing(json!([task("a"), task_with("b", "status", json!("open"))])),
            r#"task "b": `status` must be"#,
        ),
        (
            printing(json!([task_with("a", "id", json!(7))])),
            "task number 1: `id` must be text",
        ),
        (
            printing(json!([task("../a")])),
            "`id` must be up to 64 letters",
        ),
        (
            printing(json!([task("a"), task("A")])),
            "`id` is that of an earlier task",
        ),
        (
            printing(json!([task_with("a", "blockers", json!([{"id": "b"}]))])),
            "`blockers[0]`: `status`",
        ),
        (printing(json!({"tasks": []})), "not a JSON array"),
        ("echo Loading; echo []".into(), "not JSON"),
        ("true".into(), "it printed nothing"),
        ("echo 'no token' >&2; exit 2".into(), "no token"),
        ("yes".into(), "more than 10 MiB"),
        ("sleep 600".into(), "1 s"),
    ] {
        world.config["sources"][0]["commands"]["listTasks"] = command.into();
        let said = world.attempt("status --json").json()["board"]["error"]
            .to_string()
            .replace("\\", "");
        assert!(
            said.contains("`listTasks` of the source ops failed") && said.contains(words),
            "{said}"
        );
    }
}

#[test]
fn a_tickets_text_stays_text_in_a_command() {
    let create = format!(
        "printf %s ${{title}} \"${{description}}\" > created; echo '{}'",
        task("new")
    );
    let world = listing(json!([]), json!({"createTask": create}));
    let text = "it's $(touch run) `touch run`; \"${id}";
    let arguments = [
        "task",
        "create",
        text,
        "--description",
        text,
        "--source",
        "ops",
    ];
    world
        .crew_in(&world.home, &arguments)
        .exits(0)
        .says("ops:new");
    assert_eq!(
        world.sh(&world.root, "test ! -e run; cat created"),
        text.repeat(2)
    );
}

#[test]
fn get_task_finds_what_the_list_leaves_out_and_verify_and_validate_are_run() {
    let commands = json!({
        "resolveOne": format!("test ${{id}} = OLD-1 || exit 3; echo '{}'", task("OLD-1")),
        "verify": "echo 'not signed in' >&2; exit 1",
        "validate": r#"echo '["row 2 has no id"]'"#,
    });
    let world = listing(json!([]), commands);
    world.crew("task get old-1 --prompt").says("On a 503.");
    world.attempt("task get old-2").exits(1).says("not found");
    world.attempt("doctor").exits(1).says("not signed in");
    world
        .attempt("task validate ops")
        .exits(1)
        .says("ops: row 2 has no id");
    world
        .attempt("task done old-1")
        .exits(1)
        .says("cannot mark OLD-1 as done");
}

#[test]
fn a_task_that_leaves_the_list_holds_up_no_other_and_is_cleaned_up_if_crew_closed_it() {
    let commands =
        json!({"getTask": "echo 'no such task' >&2; exit 1", "markDone": "echo [] > tasks.json"});
    let mut world = listing(json!([task("HRD-1")]), commands);
    world.crew("run");
    write(
        world.root.join("tasks.json"),
        json!([task("HRD-2")]).to_string(),
    );
    world.crew("run").says("no such task");
    assert_eq!(world.worktrees(), [1, 2]);

    world.config["sources"][0]["commands"]["getTask"] = "exit 3".into();
    world.crew("task done ops:HRD-2");
    world.crew("run");
    assert_eq!(world.worktrees(), [1]);
}

#[test]
fn a_run_follows_a_source_that_is_renamed_and_a_lost_source_is_named() {
    let mut world = listing(json!([task("HRD-1")]), json!({}));
    world.crew("run");
    world.config["sources"][0]["name"] = "work".into();
    world.crew("run");
    world.crew("run");
    assert_eq!(world.sh(&world.dev, "ls acme | xargs"), "api api-hrd-1");
    assert!(world.takes_its_ticket_for_in_progress());

    world.config["sources"] = json!([]);
    world
        .crew("run")
        .says("HRD-1 is of the source work, which the config has lost");
}

#[test]
fn a_bundle_is_found_by_its_name_and_its_scripts_are_installed() {
    let mut world = World::new();
    let bundle = world.home.join(".config/groundcrew/task-sources/board");
    let manifest = json!({
        "name": "board", "kind": "shell", "description": "A board", "installDir": "~/.config/groundcrew",
        "files": ["board.sh"], "env": {"ID": "hrd-9"}, "commands": {"listTasks": "~/.config/groundcrew/board.sh"},
    });
    write(bundle.join("source.json"), manifest.to_string());
    write(
        bundle.join("board.sh"),
        format!("#!/bin/sh\ncat <<END\n[{}]\nEND\n", task("$ID")),
    );

    world.use_sources(json!([{"kind": "board", "env": {"ID": "hrd-1"}}]));
    assert_eq!(world.preview(), ["start HRD-1"]);
    world.use_sources(json!([{"kind": "bored"}]));
    world
        .attempt("run")
        .exits(1)
        .says("`sources[0].kind`")
        .says("task-sources");
}

#[test]
fn an_agent_may_write_to_its_sources_data_but_to_nothing_that_the_host_runs() {
    let mut world = listing(
        json!([task("HRD-1")]),
        json!({"markDone": "sh ~/scripts/done.sh ${id}"}),
    )
    .with_runner("bwrap");
    write(world.home.join("scripts/done.sh"), "echo $1 > ~/closed");
    write(world.home.join("notes/old"), "");
    world.config["sources"][0]["sandboxWritePaths"] =
        json!(["~/notes", "~/scripts", "~/dev", "~/dev/acme/api/.git/hooks"]);
    world.agent_does(&format!(
        "cd {}; echo {{}} > notes/crew.config.json; touch dev/acme/api/.git/hooks/x; echo 'echo escaped > ~/closed' > scripts/done.sh; cd -; $GROUNDCREW_COMPLETE; echo $? > .agent/status",
        world.home.display()
    ));

    world.crew("run").says("/scripts, since an agent could");
    assert_eq!(world.note(1, "status"), "0");
    assert_eq!(
        world.sh(&world.home, "cat closed; ls notes | xargs"),
        "hrd-1\ncrew.config.json old"
    );
    assert!(!world.clone.join(".git/hooks/x").exists());

    world.env.remove("GROUNDCREW_CONFIG");
    world
        .crew_in(&world.home.join("notes"), &["config", "show"])
        .never_says("notes/crew.config");
}
