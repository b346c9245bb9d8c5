//! `crew open`, and the settings for where and from what a worktree is made.

use std::path::Path;

use serde_json::json;

use crate::supervisor::on_each_runner;
use crate::world::{World, eventually, write};

fn await_agent(world: &World, worktree: &Path) -> String {
    eventually("the agent", || !world.launches_in(worktree).is_empty());
    world.launches_in(worktree).remove(0).prompt
}

#[test]
fn a_branch_or_a_pull_request_is_opened_and_its_branch_is_never_removed() {
    let world = World::new();
    world.sh(
        &world.clone,
        "git branch mine; git push -q origin main:theirs; git branch -qdr origin/theirs",
    );
    let pull = json!({"number": 7, "url": "u", "state": "OPEN", "headRefName": "theirs", "baseRefName": "main", "title": "Their work"});
    world.install(
        "gh",
        &format!("#!/bin/sh\ntest \"$2\" = view && echo '{pull}' || echo '[]'\n"),
    );
    for (number, target, branch) in [
        (1, "mine", "mine"),
        (2, "https://github.com/acme/api/pull/7", "theirs"),
    ] {
        world.crew(&format!("open {target} --prompt Add-tests"));
        let worktree = world.dev.join(format!("acme/api-local-{number}"));
        assert!(
            await_agent(&world, &worktree).contains("Add-tests")
                && world.sh(&worktree, "git branch --show-current") == branch
        );
        world
            .attempt(&format!("open {branch}"))
            .exits(1)
            .says("has a run already");
        world.crew(&format!("cleanup LOCAL-{number} --force"));
        assert!(!worktree.exists());
        world.sh(
            &world.clone,
            &format!("git rev-parse --verify refs/heads/{branch}"),
        );
    }
    world
        .attempt("open main")
        .exits(1)
        .says("checked out in the clone");
    world
        .attempt("open nowhere")
        .exits(1)
        .says("has no branch nowhere");
}

#[test]
fn another_tools_worktree_is_worked_in_and_left_in_place() {
    on_each_runner(|mut world| {
        let theirs = world.home.join(".codex/worktrees/1a2b/api");
        world.sh(
            &world.clone,
            &format!("git worktree add -q --detach {}", theirs.display()),
        );
        write(theirs.join("draft.txt"), "draft");
        world.agent_does("git commit -qm Mine --allow-empty; echo planted > crew.config.toml");
        world.crew(&format!("open {}", theirs.display()));
        eventually("the agent's work", || {
            theirs.join("crew.config.toml").exists()
        });
        world.crew("cleanup LOCAL-1 --force").says("left in place");
        assert_eq!(
            world.sh(&theirs, "cat draft.txt; echo; git log -1 --format=%s"),
            "draft\nMine"
        );
        world.env.remove("GROUNDCREW_CONFIG");
        world
            .crew_in(&theirs, &["run"])
            .exits(0)
            .says("crew.config.json");
    });
}

#[test]
fn the_folder_the_prefix_and_the_base_can_be_set() {
    let mut world = World::new();
    world.config["workspace"]["worktreeDir"] = "~/trees".into();
    world.config["git"]["branchPrefix"] = "agent/".into();
    world.sh(
        &world.clone,
        "git push -q origin $(git commit-tree -p HEAD -m Release HEAD^{tree}):refs/heads/Release/1_2",
    );
    world.linear.add_with(1, |issue| {
        issue.description = "Repo: api\n**Base:** `Release/1\\_2`".into()
    });
    world.linear.add_with(2, |issue| {
        issue.description = "Repo: api\nBase: --upload-pack=x".into()
    });
    world.crew("run").says("is not a branch's name");
    assert_eq!(
        world.sh(
            &world.home.join("trees/acme/api-hrd-1"),
            "git branch --show-current; git log -1 --format=%s"
        ),
        "agent/hrd-1\nRelease"
    );
}
