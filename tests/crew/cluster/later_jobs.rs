//! What a run's next sandbox finds, after a job has ended well or has been lost.

use serde_json::json;

use super::{OnCluster, in_the_end};
use crate::night::{END_TURN, WORK};
use crate::world::rig::{bytes_moved, docker};
use crate::world::{eventually, write};

/// Like `npm ci` against a private registry, it first removes what is there.
const INSTALLS: &str = "mkdir -p .agent; echo ran >> .agent/hooks; rm -rf node_modules
    test -n \"$NPM_TOKEN\" || exit 1
    mkdir node_modules ~/.store; (cd ~/.store; touch $(seq 1500)); cd node_modules; touch $(seq 1500)";

impl OnCluster {
    fn with_private_packages() -> Self {
        let mut world = Self::new();
        world.set_env("NPM_TOKEN", "a-build-secret");
        world.land(".gitignore", ".agent/\nnode_modules/\n");
        world.land(".groundcrew/setup.sh", INSTALLS);
        world
    }

    /// Kills the container of a ticket's job, and waits until the launch has ended.
    fn lose_job(&self, number: u32) {
        self.kill_containers();
        in_the_end("its end", || self.view(number)["state"] != "running");
    }
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_what_a_hook_installed_with_secrets_is_there_after_every_wake() {
    let mut world = OnCluster::with_private_packages();
    world.be_impatient();
    world.agent_does(&format!(
        "touch node_modules/added-$(ls node_modules | wc -l); crew ask Why; {END_TURN}"
    ));
    world.linear.add(1);
    let _watcher = world.watch();

    for launch in [2, 3] {
        world.await_parked(1, "question");
        world.crew("send HRD-1 Because");
        world.launched(1, launch);
    }
    world.await_parked(1, "question");
    assert_eq!(
        world.exec(
            1,
            "cat .agent/hooks; ls node_modules/added* ~/.store/1500 | wc -l"
        ),
        "ran\n4"
    );
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_lost_job_keeps_its_run_from_cleanup_until_an_agent_has_gone_on() {
    let mut world = OnCluster::with_private_packages();
    world.dispatch(1);
    world.exec(1, "test -e node_modules/1500");
    world.lose_job(1);

    world
        .attempt_exec(1, "git status")
        .exits(0)
        .says("the setup hook failed");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("did not hand its last edits back");

    world.be_impatient();
    let watcher = world.watch();
    world.launched(1, 2);
    drop(watcher);
    world.crew("status").says("no build secrets");
    world.await_report(1, "crew interrupt hrd-1 && crew resume hrd-1");

    world.config["local"]["runner"] = "bwrap".into();
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    world.launched(1, 3);
    world.crew("interrupt HRD-1");
    world.exec(1, "test -e node_modules/1500");
    world.crew("cleanup HRD-1");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_lost_job_in_a_persons_own_worktree_is_not_taken_for_a_clean_one() {
    let world = OnCluster::new();
    world.linear.add(1);
    let theirs = world.root.join("theirs");
    let add = format!("git worktree add -q -b spike {}", theirs.display());
    world.sh(&world.clone, &add);
    world.crew(&format!("open {} --task hrd-1", theirs.display()));
    eventually("the agent", || world.launches_in(&theirs).len() == 1);
    world.lose_job(1);

    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("did not hand its last edits back");
    world.crew("cleanup HRD-1 --force");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_commit_is_not_published_over_files_that_never_came() {
    let world = OnCluster::alone();
    world.agent_does(&format!(
        "until test -e /tmp/go; do sleep 0.1; done; {WORK}; truncate -s 1900M large"
    ));
    let worktree = world.dispatch(1);

    let before = bytes_moved();
    let node = world.node(1);
    let container = &world.on_worker(&node)[0];
    docker(&node, &format!("exec {container} touch /tmp/go"));
    eventually("the large file", || bytes_moved() - before > 20_000_000);
    world.lose_job(1);

    assert_eq!(world.sh(&worktree, "git status --porcelain"), "");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_run_that_was_stopped_before_it_had_a_node_still_gets_its_hook() {
    let mut world = OnCluster::new();
    world.config["defaults"]["hooks"] = json!({"prepareWorktree": "touch prepared"});
    world.config["cluster"]["constraints"] = json!(["node.labels.absent==yes"]);
    world.linear.add(1);
    world.crew("run");
    world.await_summary(1, "waiting for a node");
    world.crew("interrupt HRD-1");

    world.config["cluster"]["constraints"] = json!([]);
    world.crew("resume HRD-1");
    world.launched(1, 1);
    world.exec(1, "test -e prepared");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_locked_files_come_back_and_an_editors_build_output_does_not_go() {
    let world = OnCluster::new();
    world.land(".gitignore", ".agent/\ntarget/\n");
    let worktree = world.dispatch(1);
    world.exec(
        1,
        "mkdir docs target; echo old > docs/old; cd target; touch $(seq 1500)",
    );

    write(worktree.join("target/of-the-editor"), "");
    world.exec(
        1,
        "test ! -e target/of-the-editor; echo new > docs/new; chmod 0 docs/new docs; touch other",
    );
    assert_eq!(world.sh(&worktree, "ls docs other"), "other\n\ndocs:\nold");

    world.crew("interrupt HRD-1");
    assert_eq!(world.sh(&worktree, "cat docs/*"), "new\nold");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_job_that_is_lost_under_a_command_is_named_as_the_cause() {
    let world = OnCluster::new();
    crate::environments::describe(&world, "verify = 'touch .agent/verifying; sleep 600'");
    world.agent_does(WORK);
    let worktree = world.dispatch(1);
    world.await_commit(1, "Work");

    let finish = world.spawn("finish HRD-1");
    eventually("verify", || worktree.join(".agent/verifying").exists());
    world.kill_containers();
    world.crew("interrupt HRD-1").says("may be lost");
    finish.await_words("the sandbox was lost");
}
