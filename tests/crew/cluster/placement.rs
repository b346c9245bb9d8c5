//! Where runs go, and what happens when there is no place for one.

use serde_json::json;

use super::OnCluster;
use crate::world::eventually;
use crate::world::rig::docker;

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_job_with_no_place_waits_with_swarms_reason_and_then_starts() {
    let mut world = OnCluster::new();
    world.config["cluster"]["constraints"] = json!(["node.labels.roomy==yes"]);
    world.linear.add(1);
    world.linear.add(2);
    world.crew("run");
    for number in [1, 2] {
        world.await_summary(number, "waiting for a node: no suitable node");
    }
    assert_eq!(world.view(1)["phase"], "starting");

    world
        .attempt_exec(2, "true")
        .exits(1)
        .says("no suitable node");
    world.crew("interrupt HRD-2");
    assert_eq!(world.view(2)["state"], "interrupted");
    assert_eq!(world.on_swarm("service").len(), 1);

    docker("manager", "node update --label-add roomy=yes worker-2");
    world.launched(1, 1);
    assert_eq!(world.node(1), "worker-2");
    assert_eq!(world.count_events(1, "failed-launch"), 0);
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_local_and_cluster_runs_mix_with_a_cap_for_each() {
    let mut world = OnCluster::new();
    world.config["local"]["runner"] = "bwrap".into();
    world.config["models"]["definitions"]["codex"]["runner"] = "swarm".into();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.config["cluster"]["maximumInProgress"] = 2.into();
    for (number, label) in [
        (1, "agent-claude"),
        (2, "agent-claude"),
        (3, "agent-any"),
        (4, "agent-codex"),
        (5, "agent-codex"),
    ] {
        world
            .linear
            .add_with(number, |issue| issue.labels = vec![label]);
    }

    world.crew("run");
    let is_remote = [1, 3, 4].map(|number| world.launched(number, 1).env.contains_key("CREW_NODE"));
    assert_eq!(is_remote, [false, true, true]);
    assert_eq!(world.worktrees(), [1, 3, 4]);
    world.crew("status").says("1/1 local, 2/2 cluster slots");
    assert!(world.verdict(5).contains("2/2 used on the cluster"));

    // The work goes with a run that is handed to a model of the other pool.
    world.exec(3, "echo draft > draft.txt");
    world.crew("interrupt HRD-3");
    world.crew("resume HRD-3 --model claude");
    assert!(!world.launched(3, 2).env.contains_key("CREW_NODE"));
    assert_eq!(world.exec(3, "cat draft.txt"), "draft");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_an_agent_that_passes_its_memory_limit_is_killed_and_its_edits_come_back() {
    let mut world = OnCluster::new();
    world.config["cluster"]["memory"] = "128m".into();
    world.agent_does("echo draft > draft.txt; exec awk 'BEGIN { s = \"x\"; while (1) s = s s }'");
    let worktree = world.dispatch(1);
    eventually("its end", || world.view(1)["state"] == "exited");
    world.await_report(1, "status 137");
    assert_eq!(world.sh(&worktree, "cat draft.txt"), "draft");
}
