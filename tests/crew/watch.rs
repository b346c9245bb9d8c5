//! `crew run --watch`. The full tick stays at two minutes, so whatever happens here was noticed in
//! another way.

use rustix::process::Signal;

use crate::world::linear::Fault;
use crate::world::{Background, World, eventually, write};

fn watching(world: &mut World) -> Background {
    world.config["orchestrator"]["probeIntervalMilliseconds"] = 100.into();
    let watcher = world.spawn("run --watch");
    watcher.await_words("slots in use");
    watcher
}

#[test]
fn a_new_ticket_is_picked_up_and_a_signal_leaves_its_agent_running() {
    let mut world = World::new();
    let mut watcher = watching(&mut world);
    world.linear.add(1);
    watcher.await_words("started");
    watcher.signal(Signal::INT);
    assert_eq!((watcher.finish(), world.windows()), (Some(0), vec![1]));
}

#[test]
fn an_idle_watcher_only_probes() {
    let mut world = World::new();
    world
        .linear
        .add_with(1, |issue| issue.state = "In Progress");
    world
        .linear
        .add_with(2, |issue| issue.relations = vec![("blocks", 3)]);
    world.linear.add_with(3, |issue| {
        (issue.state, issue.project) = ("Backlog", "aaaaaaaaaaaa")
    });
    let _watcher = watching(&mut world);
    world.linear.add_with(4, |issue| issue.labels.clear());
    eventually("a few probes", || world.linear.count("Changed") >= 4);
    assert_eq!(world.linear.count("Board"), 1);
    world.linear.set_state(3, "Done");
    world.launched(2, 1);
}

#[test]
fn a_finished_ticket_frees_its_slot_at_once() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.dispatch(1);
    world.linear.add(2);
    let _watcher = watching(&mut world);
    world.linear.set_state(1, "In Review");
    world.launched(2, 1);
}

#[test]
fn a_failed_launch_frees_its_slot_even_with_probes_off() {
    let mut world = World::new();
    world.config["orchestrator"] =
        serde_json::json!({"maximumInProgress": 1, "probeIntervalMilliseconds": 0});
    world.agent_does("test $CREW_TICKET = HRD-2 || { sleep 0.5; exit 1; }");
    world.linear.add(1);
    world.linear.add(2);
    let _watcher = world.spawn("run --watch");
    world.launched(2, 1);
    assert_eq!(
        (world.linear.state(1), world.linear.count("Changed")),
        ("Todo", 0)
    );
}

#[test]
fn probes_stop_while_the_quota_is_low() {
    let mut world = World::new();
    world.linear.lock().quota_used = 2400;
    world.config["orchestrator"]["pollIntervalMilliseconds"] = 600.into();
    let _watcher = watching(&mut world);
    eventually("another tick", || world.linear.count("Board") >= 2);
    assert_eq!(world.linear.count("Changed"), 0);
}

#[test]
fn a_changed_config_is_taken_and_a_bad_one_is_not() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    (1..=3).for_each(|number| world.linear.add(number));
    let watcher = watching(&mut world);
    write(world.root.join("crew.config.json"), "{ broken");
    watcher.await_words("keeping the last good config");
    world.launched(1, 1);
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world.save_config();
    world.launched(2, 1);
    assert_eq!(world.worktrees(), [1, 2]);
}

#[test]
fn an_outage_is_reported_once_and_ridden_out() {
    let mut world = World::new();
    world.config["orchestrator"]["pollIntervalMilliseconds"] = 100.into();
    world.linear.fail(|_, _| Some(Fault::Status(503)));
    world.linear.add(1);
    let watcher = world.spawn("run --watch");
    eventually("a third failed tick", || world.linear.count("Board") >= 5);
    world.linear.recover();
    world.launched(1, 1);
    watcher.await_words("the source linear answers again");
    assert_eq!(
        watcher.output().matches("the source linear failed").count(),
        1
    );
}

#[test]
fn a_queued_local_ticket_is_picked_up() {
    let mut world = World::new();
    let watcher = watching(&mut world);
    world.crew("new Tidy --queue");
    watcher.await_words("LOCAL-1: started");
}
