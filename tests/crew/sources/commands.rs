//! The commands and flags that groundcrew 4 has.

use serde_json::json;

use crate::world::{World, write};

fn version_4() -> World {
    let mut world = World::new();
    world.use_sources(json!([{"kind": "linear", "team": "HRD"}]));
    world
}

#[test]
fn start_stop_and_open_take_groundcrews_flags() {
    let world = version_4();
    world.linear.add(1);
    world.crew("start hrd-1 --dry-run").says("HRD-1");
    assert!(world.worktrees().is_empty());
    world.crew("start linear:hrd-1");
    world.crew("stop hrd-1 --reason lunch");
    world.crew("status --local-only").says("lunch");

    world.linear.add_with(2, |issue| issue.labels.clear());
    world.sh(&world.clone, "git branch spike");
    write(world.home.join("next.md"), "Add the tests");
    let open =
        "open --branch spike --repo acme/api --agent codex --prompt-file next.md --task hrd-2";
    world
        .crew(&format!("{open} --dry-run"))
        .says("as HRD-2, with codex");
    world.crew(open);
    assert!(world.launched(2, 1).prompt.contains("Add the tests"));
    world.attempt("upgrade").exits(1).says("cargo install");
}

#[test]
fn tasks_are_created_listed_by_filters_and_closed() {
    let world = version_4();
    world
        .crew("task create First --source linear --agent claude")
        .says("linear:hrd-1");
    world.crew("task create Second --source linear --agent codex --dep linear:hrd-1");
    world.crew("task create Third --source local");
    world
        .attempt("task create Fourth --source linear --rec 1w")
        .exits(2)
        .says("no use for --rec");
    world
        .attempt("task create Fourth --source nowhere")
        .exits(1)
        .says("it has local, linear");

    let listed = |filter: &str| {
        let said = world.crew(&format!("task list --json {filter}")).json();
        let tasks = said["tasks"].as_array().unwrap().iter();
        tasks
            .map(|task| task["id"].as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(listed("--blocked"), "linear:hrd-2");
    assert_eq!(listed("--unblocked --source linear"), "linear:hrd-1");
    assert_eq!(listed("--agent codex --repo acme/api"), "linear:hrd-2");
    assert_eq!(listed("--status todo --limit 1"), "local:local-1");

    world.crew("task done hrd-1");
    assert_eq!(
        (world.linear.state(1), listed("--blocked")),
        ("Done", String::new())
    );
}

#[test]
fn an_edited_description_is_kept_when_its_ticket_cannot_be_made() {
    let mut world = version_4();
    world.install("editor", "#!/bin/sh\necho 'My careful words' > $1");
    world.set_env("EDITOR", "editor");
    world.set_env("TMPDIR", world.root.clone());
    world
        .attempt("task create A --source linear --edit --priority 9")
        .exits(2)
        .says("your text is in");
    assert_eq!(
        world.sh(&world.root, "cat crew-ticket-*"),
        "My careful words"
    );
}

#[test]
fn init_offers_each_source_and_keeps_the_config_that_it_replaces() {
    let mut world = World::new();
    world.config = serde_json::Value::Null;
    world.install("codex", crate::world::AGENT);
    let init = "init --runner none --agent codex --source github --source todo-txt --source shell --source linear \
        --jira-url http://127.0.0.1:1 --jira-email dev@example.com";
    world.crew(&format!("{init} --dry-run")).says("todo-txt");
    world.attempt(init).exits(1).says("--force");

    world
        .attempt(&format!("{init} --force"))
        .says("crew.config.json.old-1");
    let listed = world.crew("source list --json").json();
    let kinds: Vec<_> = listed["sources"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| &it["kind"])
        .collect();
    assert_eq!(
        kinds,
        ["linear", "github", "jira", "todo-txt", "shell", "local"]
    );
    world.crew("source verify tasks").says("it lists 0 tasks");
}
