//! `crew cluster`, and what doctor says of a Swarm.

use serde_json::json;

use super::OnCluster;
use crate::world::eventually;
use crate::world::rig::{WORKERS, docker};

fn objects_of(cluster: &str) -> String {
    let list = |kind| {
        docker(
            "manager",
            &format!("{kind} ls --quiet --filter label=dev.crew.cluster={cluster}"),
        )
    };
    ["service", "secret", "config", "network"]
        .map(list)
        .concat()
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_set_up_is_one_command_that_can_be_repeated_and_undone() {
    let mut world = OnCluster::new();
    world.config["cluster"]["name"] = "second".into();
    world.config["cluster"]["relayPort"] = 7444.into();
    world.linear.add(1);
    world
        .attempt("doctor")
        .exits(1)
        .says("run `crew cluster init`");
    world
        .attempt("run")
        .exits(1)
        .says("run `crew cluster init`");
    assert_eq!(world.linear.state(1), "Todo");

    world
        .crew("cluster init")
        .says("worker-2 is ready")
        .says("manager takes no jobs")
        .says(":7444");
    world
        .attempt("doctor")
        .says("[ok] cluster runner (swarm) (a trial ran")
        .says("nodes (worker-1, worker-2)");
    world.crew("run");
    world.launched(1, 1);

    let relay = || docker("manager", "service ps --quiet second-relay");
    let before = relay();
    world.crew("cluster init");
    assert_eq!(relay(), before);
    assert_eq!(world.exec(1, "echo still here"), "still here");

    // As when someone else sets it up with another port.
    world.config["cluster"]["relayPort"] = 7445.into();
    world.crew("cluster init");
    assert_eq!(world.exec(1, "echo still here"), "still here");

    world.attempt("cluster remove").exits(1).says("has 1 job");
    world.crew("interrupt HRD-1");
    for _ in 0..2 {
        world
            .crew("cluster remove")
            .says("docker volume rm second-cache")
            .never_says("could not");
        assert_eq!(objects_of("second"), "");
    }
    assert_nodes_are_clear();
}

/// Checks that the volumes of the cluster `second` are empty, and that nothing holds on to them.
fn assert_nodes_are_clear() {
    for worker in WORKERS {
        let folder = docker(
            worker,
            "volume inspect --format {{.Mountpoint}} second-cache",
        );
        assert_eq!(std::fs::read_dir(folder).unwrap().count(), 0);
        eventually("its containers to go", || {
            docker(
                worker,
                "ps --all --quiet --filter label=dev.crew.cluster=second",
            )
            .is_empty()
        });
        docker(worker, "volume rm second-cache");
    }
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_doctor_names_what_is_missing() {
    let mut world = OnCluster::new();
    let working = (world.config.clone(), world.env.clone());
    for (pointer, key, value, words) in [
        (
            "/models/definitions/codex",
            "cmd",
            json!("codex"),
            "the image has no codex",
        ),
        (
            "/cluster",
            "image",
            json!("rig.invalid/absent"),
            "No such image: rig.invalid/absent",
        ),
        (
            "/cluster",
            "reserveMemory",
            json!("4000g"),
            "insufficient resources",
        ),
        (
            "/cluster",
            "relayPort",
            json!(7),
            "cannot reach the relay at 10.213.0.",
        ),
        (
            "/cluster",
            "context",
            json!("absent"),
            "no manager of a Swarm answers",
        ),
        (
            "/sandbox",
            "network",
            json!("open"),
            "its network cannot be open",
        ),
    ] {
        (world.config, world.env) = working.clone();
        world.config.pointer_mut(pointer).unwrap()[key] = value;
        world
            .attempt("doctor")
            .exits(1)
            .says("[--] cluster runner (swarm)")
            .says(words);
    }
}
