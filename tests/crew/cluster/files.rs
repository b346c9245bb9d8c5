//! What a job is given of the run's files, and what comes back.

use super::OnCluster;
use crate::night::WORK;
use crate::world::rig::{bytes_moved, docker};
use crate::world::{eventually, write};

const DESCRIBE: &str = "find . -path ./.git -prune -o -path ./.agent -prune -o -print | sort |
    while read -r path; do
        if test -L \"$path\"; then readlink \"$path\"; elif test -f \"$path\"; then md5sum < \"$path\"; fi
        test -x \"$path\" && echo \"$path x\" || echo \"$path\"
    done";

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_job_and_the_hosts_worktree_have_the_same_files_whoever_changes_them() {
    let mut world = OnCluster::new();
    let library = world.add_repository("acme/library", "main");
    world.sh(
        &world.clone,
        &format!(
            "git submodule -q add {} library; mkdir deep gone; echo '*.bat text eol=crlf' > .gitattributes
            echo line > run.bat; echo 'echo hi' > deep/tool; chmod +x deep/tool; ln -s deep/tool link; touch gone/file",
            library.display()
        ),
    );
    world.land("naïve name.txt", "text\n");
    let worktree = world.dispatch(1);
    let assert_alike = || assert_eq!(world.exec(1, DESCRIBE), world.sh(&worktree, DESCRIBE));
    assert_alike();
    assert_eq!(
        world.exec(1, "git status --porcelain; cat library/README.md"),
        "hello"
    );

    world.exec(
        1,
        "rm -r gone link; echo now a file > gone; mkdir -p link/in empty; chmod -x deep/tool",
    );
    assert_alike();
    world.sh(
        &worktree,
        "echo edited >> README.md; rm -r deep; ln -s /etc/passwd out",
    );
    assert_alike();

    world.crew("interrupt HRD-1");
    let before = world.sh(&worktree, DESCRIBE);
    assert_eq!(world.exec(1, DESCRIBE), before);
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_dependencies_stay_in_the_job_and_the_hook_makes_them_again() {
    let world = OnCluster::new();
    world.land(".gitignore", ".agent/\nnode_modules/\n");
    world.land(
        ".groundcrew/setup.sh",
        "mkdir node_modules; cd node_modules; touch $(seq 500); sleep 2.5; touch $(seq 1500)",
    );
    crate::environments::describe(&world, "verify = 'test -e node_modules/1500'");
    world.agent_does(&format!("mkdir many; (cd many; touch $(seq 1500)); {WORK}"));
    let worktree = world.dispatch(1);
    world.await_commit(1, "Work");

    world.crew("interrupt HRD-1");
    assert_eq!(
        world.sh(&worktree, "ls; ls many | wc -l"),
        "HRD-1.txt\nREADME.md\nmany\n1500"
    );
    world.exec(1, "test -e node_modules/1500");
    world.crew("finish HRD-1");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_second_run_on_a_node_is_not_sent_the_repository_again() {
    const SIZE: u64 = 8_000_000;

    let mut world = OnCluster::alone();
    world.config["cluster"]["constraints"] = serde_json::json!(["node.hostname==worker-1"]);
    world.sh(
        &world.clone,
        &format!("head -c {SIZE} /dev/urandom | split -b 100000 - part-"),
    );
    world.land("README.md", "large\n");

    let moved = [1, 2].map(|number| {
        let before = bytes_moved();
        world.dispatch(number);
        bytes_moved() - before
    });
    assert!(
        moved[0] > SIZE && moved[0] < SIZE * 3 / 2 && moved[1] < SIZE / 20,
        "{moved:?}"
    );

    // Neither run can change the other's objects, or find those of another repository.
    let cached = "$(readlink $(find $(cat $(git rev-parse --git-dir)/objects/info/alternates) -type l | head -1))";
    world
        .attempt_exec(1, &format!("echo x >> {cached}"))
        .says("Permission denied");
    world
        .attempt_exec(1, "ls /crew-cache/objects")
        .says("Permission denied");

    write(world.worktree(2).join("note.txt"), "from the host\n");
    eventually("the note", || {
        world.exec(2, "cat note.txt; git fsck --no-dangling") == "from the host"
    });
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_an_edit_that_gives_way_to_the_hosts_is_kept_and_reported() {
    let mut world = OnCluster::new();
    world.config["cluster"]["lostAfterMilliseconds"] = 60_000.into();
    let worktree = world.dispatch(1);
    let node = world.node(1);
    let container = &world.on_worker(&node)[0];

    let readme = worktree.join("README.md");
    docker(
        &node,
        &format!("exec {container} truncate -s 2 {}", readme.display()),
    );
    write(&readme, "a person's");
    assert_eq!(
        world.exec(1, "cat ~/replaced-by-crew/README.md README.md"),
        "hea person's"
    );
    world
        .crew("logs --level warn")
        .says("README.md changed here and in the job");
}
