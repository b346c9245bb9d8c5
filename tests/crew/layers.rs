//! The config's layers: defaults, the file, a local file, and variables.

use serde_json::{Value, json};

use crate::world::{World, write};

/// A key's value and its layer.
fn shown(world: &World, key: &str) -> Value {
    let config = world.crew("config show --json").json();
    let mut entries = config["values"].as_array().unwrap().iter();
    let entry = entries.find(|entry| entry["key"] == key).unwrap();
    json!([entry["value"], entry["from"]])
}

#[test]
fn each_layer_overrules_those_below_and_is_named() {
    const CAP: &str = "orchestrator.maximumInProgress";
    let mut world = World::new();
    assert_eq!(shown(&world, CAP), json!([4, "default"]));
    world.config["orchestrator"] = json!({"maximumInProgress": 3, "maximumNudges": 7});
    assert_eq!(shown(&world, CAP), json!([3, "file"]));
    write(
        world.root.join("crew.config.local.toml"),
        "orchestrator.maximumInProgress = 2",
    );
    assert_eq!(shown(&world, CAP), json!([2, "local file"]));
    world.set_env("CREW__ORCHESTRATOR__MAXIMUM_IN_PROGRESS", "1");
    assert_eq!(
        shown(&world, CAP),
        json!([1, "CREW__ORCHESTRATOR__MAXIMUM_IN_PROGRESS"])
    );
    assert_eq!(
        shown(&world, "orchestrator.maximumNudges"),
        json!([7, "file"])
    );

    world.linear.add(2);
    world.dispatch(1);
    assert_eq!(world.worktrees(), [1]);
}

#[test]
fn an_error_names_the_layer_that_has_the_mistake() {
    let mut world = World::new();
    let local = world.root.join("crew.config.local.yaml");
    write(&local, "orchestrator:\n  maximumInProgress: many\n");
    world
        .attempt("run")
        .exits(1)
        .says("crew.config.local.yaml")
        .says("`orchestrator.maximumInProgress` must be");

    write(&local, "# Nothing yet\n");
    world.set_env("CREW__ORCHESTRATOR__STACK", "perhaps");
    world
        .attempt("run")
        .exits(1)
        .says("CREW__ORCHESTRATOR__STACK")
        .says("true or false");
    world.env.remove("CREW__ORCHESTRATOR__STACK");
    world.config.as_object_mut().unwrap().remove("linear");
    world.set_env("CREW__LINEAR__COMMENTS", "true");
    world.attempt("run").exits(1).says("CREW__LINEAR__COMMENTS");
    world.set_env("CREW__ORCHESTRATOR__STAKC", "true");
    world
        .attempt("run")
        .exits(1)
        .says("STAKC is not a known key");
}

#[test]
fn a_watcher_takes_up_a_local_file_that_is_written_later() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.linear.add(1);
    world.linear.add(2);
    let _watcher = world.spawn("run --watch");
    world.launched(1, 1);
    write(
        world.root.join("crew.config.local.json"),
        r#"{"orchestrator": {"maximumInProgress": 2}}"#,
    );
    world.launched(2, 1);
}

#[test]
#[cfg(target_os = "linux")]
fn a_variable_holds_for_what_an_agent_asks_of_the_host() {
    let (mut world, _github) = crate::delivery::with_github();
    world.set_env("CREW__DELIVERY__PROTECTED_PATHS", r#"["work.txt"]"#);
    world.dispatch_obedient(1);
    let finish = format!("{}; crew finish", crate::delivery::WORK);
    world.attempt_inside(1, &finish).exits(1).says("protected");
}

#[test]
fn a_process_writes_its_last_line_to_the_log_before_it_ends() {
    let world = World::new();
    world.attempt("start HRD-1").exits(1);
    let last = world.sh(&world.state_dir(), "tail -n 1 *.log");
    assert!(last.contains("failed: "), "{last}");
}
