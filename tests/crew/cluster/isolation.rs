//! A job holds nothing, and has no way out but the proxy.

use std::net::TcpListener;

use super::OnCluster;
use crate::world::linear::API_KEY;
use crate::world::rig::docker;

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_no_secret_shows_in_swarm_and_the_agent_has_no_privilege() {
    let mut world = OnCluster::new();
    world.set_env("NPM_TOKEN", "a-build-secret");
    world.config["models"]["definitions"]["claude"]["env"]["MODEL_KEY"] = "a-models-key".into();
    world.land(".groundcrew/setup.sh", "true");
    world.dispatch(1);
    assert_eq!(world.launched(1, 1).env["MODEL_KEY"], "a-models-key");

    let job = &world.on_swarm("service")[0];
    let node = world.node(1);
    let container = docker(&node, &format!("ps --quiet --filter name={job}"));
    let shown = [
        docker("manager", &format!("service inspect {job} crew-relay")),
        docker("manager", &format!("secret inspect {job}")),
        docker(&node, &format!("inspect {container}")),
    ];
    let prompt = world.launched(1, 1).prompt;
    for secret in [
        "a-build-secret",
        "a-models-key",
        API_KEY,
        &world.env["GH_TOKEN"],
        &prompt[..40],
    ] {
        assert!(!shown.concat().contains(secret), "{secret}");
    }

    let privileges =
        "id -u; grep -hE 'CapPrm|NoNewPrivs' /proc/self/status /proc/1/task/*/status | sort -u";
    assert_eq!(
        world.exec(1, privileges),
        "1000\nCapPrm:\t0000000000000000\nNoNewPrivs:\t1"
    );
    for path in ["/run/secrets/crew-link", "/proc/1/environ", "/proc/1/mem"] {
        world
            .attempt_exec(1, &format!("cat {path}"))
            .exits(1)
            .says("Permission denied");
    }
    world
        .attempt_exec(1, "touch /crew-cache/bin/*/crew")
        .exits(1)
        .says("Permission denied");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_job_reaches_neither_the_machines_nor_a_name() {
    let world = OnCluster::new();
    let on_laptop = TcpListener::bind("0.0.0.0:0").unwrap();
    let laptop = format!("10.213.0.4 {}", on_laptop.local_addr().unwrap().port());
    world.dispatch(1);

    let reaches = |target: &str| {
        world
            .attempt_exec(1, &format!("nc -w 2 {target} -e true"))
            .status
            == 0
    };
    assert!(reaches("crew-relay 7000"));
    for target in [
        &laptop,
        "10.213.0.1 2377",
        "10.213.0.2 7946",
        "10.213.0.3 7946",
    ] {
        assert!(!reaches(target), "{target}");
    }
    assert!(!world.exec(1, "ip route").contains("default"));
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_link_that_an_agent_leaves_leads_the_host_nowhere() {
    let world = OnCluster::new();
    crate::world::write(world.root.join("private/key"), "private-marker");
    let worktree = world.dispatch(1);
    let private = world.root.join("private").display().to_string();

    world.exec(1, &format!("ln -s {private} out; ln -s {private}/key key; rm .git; mkdir .git; echo x > .git/config"));
    world.exec(
        1,
        "rm out; mkdir out; echo overwritten > out/key; echo new > out/new",
    );
    assert_eq!(world.sh(&world.root, "cat private/*"), "private-marker");
    assert_eq!(
        world.sh(
            &worktree,
            "git rev-parse --is-inside-work-tree; cat out/key"
        ),
        "true\noverwritten"
    );

    world.crew("interrupt HRD-1");
    world
        .attempt_exec(1, "cat key")
        .exits(1)
        .never_says("private-marker");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_no_mount_leads_through_a_link_or_into_the_nodes_volume() {
    let mut world = OnCluster::new();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.sh(
        &world.home,
        "mkdir -p shared private/inner; ln -s ../private shared/planted",
    );

    for (mounts, refusal) in [
        (
            ["~/shared:rw", "~/shared/planted/inner"],
            "planted is a link",
        ),
        (
            ["~/shared", "~/private:/crew-cache/bin:rw"],
            "crew's own files",
        ),
    ] {
        world.config["sandbox"]["mounts"] = serde_json::json!(mounts);
        world.attempt_exec(1, "true").exits(1).says(refusal);
    }
}
