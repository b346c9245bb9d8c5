//! Several sources at once.

use serde_json::json;

use super::shell::task;
use crate::world::linear::Fault;
use crate::world::{World, eventually, write};

/// A world with Linear, and then a todo.txt with these lines.
fn with_todo(text: &str) -> World {
    let mut world = World::new();
    world.config["sources"] = json!([{"kind": "todo-txt", "defaultRepository": "acme/api"}]);
    write(world.root.join("todo.txt"), text);
    world
}

#[test]
fn one_cap_and_one_order_hold_across_sources() {
    let mut world = with_todo("(C) Low id:low status:todo\n(A) Top id:top status:todo");
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world.linear.add_with(1, |issue| issue.priority = 2);
    world.linear.add_with(2, |issue| issue.priority = 4);
    world.crew("run");
    world.crew("run");
    assert_eq!(
        world.sh(&world.dev, "ls acme | xargs"),
        "api api-hrd-1 api-top"
    );
}

#[test]
fn one_id_in_two_sources_is_two_runs_that_keep_their_names() {
    let world = with_todo("From the file id:hrd-1 status:todo");
    world.dispatch(1);
    let namesake = world.dev.join("acme/api-todo-hrd-1");
    eventually("its agent", || world.launches_in(&namesake).len() == 1);
    assert_eq!(
        world.launches_in(&namesake)[0].env["GROUNDCREW_TASK_ID"],
        "todo:hrd-1"
    );
    world.crew("task get linear:hrd-1").says("Ticket 1");

    world.linear.set_state(1, "Done");
    world.crew("run");
    world.crew("run");
    assert_eq!(
        world.sh(&world.dev, "ls acme | xargs"),
        "api api-todo-hrd-1"
    );
    world.crew("interrupt todo:hrd-1");
    world.crew("resume todo:hrd-1");
    eventually("the resume", || world.launches_in(&namesake).len() == 2);
}

#[test]
fn a_ticket_is_never_closed_by_a_guess() {
    let world = with_todo("A id:todo-1 status:todo\nB id:1 status:todo\nC id:hrd-1 status:todo");
    world.linear.add(1);
    world
        .attempt("task done hrd-1")
        .exits(2)
        .says("name one of linear:hrd-1, todo:hrd-1");
    world
        .attempt("task done nope:1")
        .exits(1)
        .says("no source nope");
    world.crew("task done todo:1");
    assert_eq!(
        world.sh(&world.root, "grep ^x todo.txt | cut -c 14-"),
        "B id:1 status:done"
    );
}

#[test]
fn a_slot_waits_for_a_slow_source_that_had_a_ticket_for_it() {
    let mut world = World::new();
    let list = format!(
        "while test -e hold; do sleep 0.05; done; echo '[{}]'",
        task("hrd-2")
    );
    world.config["sources"] =
        json!([{"kind": "shell", "name": "slow", "commands": {"listTasks": list}}]);
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.dispatch(1);
    // By its number, this one is decades younger than the task.
    world.linear.add(40_000_000);
    world.linear.set_state(1, "Done");

    write(world.root.join("hold"), "");
    let mut tick = world.spawn("run");
    eventually("a tick without it", || world.worktrees().is_empty());
    std::thread::sleep(std::time::Duration::from_secs(3));
    std::fs::remove_file(world.root.join("hold")).unwrap();
    assert_eq!((tick.finish(), world.worktrees()), (Some(0), vec![2]));
}

#[test]
fn a_source_that_is_down_keeps_its_slots_and_holds_up_no_other() {
    let mut world = with_todo("");
    world.config["orchestrator"]["maximumInProgress"] = 3.into();
    world
        .linear
        .add_with(9, |issue| issue.state = "In Progress");
    world.dispatch(1);

    world.linear.fail(|_, _| Some(Fault::Status(503)));
    write(
        world.root.join("todo.txt"),
        "A id:a status:todo\nB id:b status:todo",
    );
    world.attempt("run").exits(1).says("Linear");
    assert_eq!(
        world.sh(&world.dev, "ls acme | xargs"),
        "api api-a api-hrd-1"
    );
}

#[test]
fn a_source_that_hangs_holds_up_no_other() {
    let mut world = World::new();
    let list = format!(
        "while test ! -e go; do sleep 0.05; done; echo '[{}]'",
        task("hrd-2")
    );
    let source = json!({"kind": "shell", "name": "slow", "commands": {"listTasks": list}, "timeouts": {"listTasks": 600_000}});
    world.config["sources"] = json!([source]);
    world.linear.add(1);
    let mut tick = world.spawn("run");
    world.launched(1, 1);

    write(world.root.join("go"), "");
    assert_eq!((tick.finish(), world.worktrees()), (Some(0), vec![1, 2]));
}

#[test]
fn a_local_file_that_cannot_be_read_is_not_a_ticket_that_is_gone() {
    let mut world = World::new();
    world.team = "LOCAL";
    world.crew("new Tidy");
    world.launched(1, 1);
    world.crew("new --queue Next");
    world.sh(
        &world.home,
        "file=$(find . -name local-1.md); rm $file; ln -s local-1.md $file",
    );

    world
        .crew("run")
        .says("a run goes on as its ticket last was");
    assert_eq!(world.windows(), [1, 2]);
    assert!(world.takes_its_ticket_for_in_progress());
}
