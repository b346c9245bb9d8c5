//! Worktrees that are too large to delete or to read while someone waits.

use crate::world::{World, eventually};

fn with_large_run() -> World {
    let world = World::sandboxed();
    world.ask_agent(1, "for folder in .agent ~; do (cd $folder; mkdir many; cd many; seq 2100 | xargs touch); done");
    world
}

fn leftovers(world: &World) -> String {
    world.sh(&world.home, "find . -name many -prune -o -name '.crew-trash-*' -print -prune -o -path '*/trash/*' -print 2> /dev/null || echo changing")
}

#[test]
fn a_large_worktree_is_deleted_in_the_background() {
    let world = with_large_run();
    world.crew("cleanup HRD-1");
    assert!(!world.worktree(1).exists());
    eventually("the deletion", || leftovers(&world).is_empty());
}

#[test]
fn a_deletion_that_is_killed_is_finished_by_a_tick_and_spares_the_next_run() {
    for point in ["trash-noted", "trash-emptying"] {
        let world = with_large_run();
        world.arm(point);
        world.attempt("cleanup HRD-1");
        eventually(point, || !world.home.join(".crew-failpoint").exists());
        world.attempt("cleanup HRD-1");

        world.agent_does("");
        world.crew("run --ticket HRD-1");
        world.launched(1, 1);
        eventually("the deletion", || {
            world.crew("run");
            leftovers(&world).is_empty()
        });
        assert!(world.worktree(1).join("README.md").exists());
    }
}

#[test]
fn status_marks_a_worktree_that_it_had_no_time_for_and_shows_its_commits() {
    let world = World::sandboxed();
    world.ask_agent(1, "git commit -qm Work --allow-empty; touch new");
    world.await_commit(1, "Work");
    assert_eq!(
        world.crew("status HRD-1 --json").json()["runs"][0]["isUnread"],
        false
    );

    let mut slow = world.command(&world.program);
    slow.env("CREW_QUIRKS", "slow-disk")
        .args(["status", "--local"]);
    eventually("the commits to be read in time", || {
        world
            .said(&mut slow)
            .says("files not read")
            .stdout
            .contains("1 commit")
    });
    world
        .crew("status HRD-1")
        .says("1 uncommitted")
        .never_says("not read");
}
