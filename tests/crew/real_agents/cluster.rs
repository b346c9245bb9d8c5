//! The real Claude Code in a job on the Swarm.

use serde_json::json;

use super::model::{ANSWER, Model, Reply};
use crate::cluster::OnCluster;
use crate::world::{eventually, installed};

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_claude_code_keeps_its_conversation_and_opens_a_pull_request() {
    let model = Model::start();
    let mut world = OnCluster::new();
    model.serve_claude(&mut world);
    world.config["models"] = json!({"default": "claude"});
    // The rig's machines have this one's files, which saves putting the CLI in the image.
    let claude = installed("claude").canonicalize().unwrap();
    let mount = format!(
        "--mount=type=bind,source={},target=/usr/bin/claude,readonly",
        claude.display()
    );
    world.config["cluster"]["args"] = json!([mount]);

    world.linear.add(1);
    world.crew("run");
    world.await_commit(1, "Turn 1");
    world.await_report(1, "Activity (waiting: its turn has ended");
    eventually("its tokens", || {
        world.view(1)["spend"]["tokens"].as_u64() > Some(0)
    });

    world.crew("interrupt HRD-1 --reason second-thoughts");
    model.replies(Reply::Shell("crew finish"));
    world.crew("resume HRD-1");
    eventually("a pull request", || {
        world.view(1)["pullRequest"].is_object()
    });
    assert!(
        model.has_seen(&[ANSWER, "second-thoughts"]),
        "the conversation did not continue"
    );
    assert_eq!(world.github.changes(1), "main: work.txt");
}
