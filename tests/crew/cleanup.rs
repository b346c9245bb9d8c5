//! Cleanup keeps whatever exists only here, and removes the rest.

use std::fs;

use crate::supervisor::on_each_runner;
use crate::world::{World, write};

/// Ways to leave the word "precious" in a worktree and nowhere else.
const WORK: [&str; 9] = [
    "echo precious > new.txt",
    "echo precious > README.md",
    "git config status.showUntrackedFiles no; mkdir deep; echo precious > deep/new.txt",
    "git update-index --assume-unchanged README.md; echo precious > README.md",
    "git update-index --skip-worktree README.md; echo precious > README.md",
    "echo precious > README.md; git add README.md; echo hello > README.md",
    "echo precious > new.txt; git add -A; git commit -qm Work",
    "git switch -q --detach; echo precious > new.txt; git add -A; git commit -qm Work",
    "echo precious > new.txt; git add -A; git commit -qm Work; git revert -n HEAD; git commit -qm Undo",
];

fn rescued(world: &World, said: &str) -> String {
    let name = said
        .split([' ', ';'])
        .find(|word| word.starts_with("refs/crew/"))
        .unwrap_or_else(|| panic!("no ref in: {said}"));
    world.sh(&world.clone, &format!("git log -p -m {name}"))
}

#[test]
fn every_form_of_work_is_kept_and_force_saves_it_under_a_ref() {
    let world = World::new();
    for (number, script) in (1..).zip(WORK) {
        world.sh(&world.dispatch(number), script);
        world
            .attempt(&format!("cleanup HRD-{number}"))
            .exits(1)
            .says(&format!("crew cleanup hrd-{number} --force"));
        assert_eq!(world.windows(), [number], "{script}");
        let said = world.crew(&format!("cleanup HRD-{number} --force")).stdout;
        assert!(
            rescued(&world, &said).contains("+precious") && world.worktrees().is_empty(),
            "{script}"
        );
        world.linear.set_state(number, "Done");
    }
}

#[test]
fn a_run_with_only_ignored_files_goes_with_its_branch_and_its_sandbox() {
    on_each_runner(|world| {
        write(world.dispatch(1).join(".env"), "ignored");
        world.linear.set_state(1, "Canceled");
        world.crew("run");
        assert_eq!((world.worktrees(), world.windows()), (vec![], vec![]));
        assert_eq!(
            world.sh(
                &world.clone,
                "git for-each-ref --format='%(refname)' refs/heads refs/crew; ls -A .."
            ),
            "refs/heads/main\napi"
        );
        assert_eq!(world.sh(&world.state_dir(), "find run -name sandbox"), "");
    });
}

#[test]
fn kept_work_is_reported_once() {
    let world = World::new();
    world.commit(&world.dispatch(1), "work.txt", "work");
    world.linear.set_state(1, "Done");
    world.crew("run").says("1 unpushed commit");
    world.crew("run").never_says("unpushed");
    world
        .attempt("doctor --ticket HRD-1")
        .says("1 unpushed commit");
}

#[test]
fn work_written_while_the_agent_stops_is_kept() {
    let world = World::new();
    world.agent_does(
        "trap 'echo precious > last.txt; exit' TERM HUP; echo > .agent/ready; while :; do read -rt 0.1; done",
    );
    let worktree = world.dispatch(1);
    world.note(1, "ready");
    world.attempt("cleanup HRD-1").exits(1).says("1 untracked");
    assert!(worktree.join("last.txt").exists());
}

#[test]
fn a_pushed_branch_is_safe_only_while_the_remote_still_has_it() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.commit(&worktree, "work.txt", "work");
    world.sh(&worktree, "git push -q origin HEAD");
    world.sh(
        &world.remote("acme/api"),
        &format!("git branch -D {}", world.branch(1)),
    );
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("1 unpushed commit");
    world.sh(&worktree, "git push -q origin HEAD");
    world.crew("cleanup HRD-1");
}

#[test]
fn a_squash_merge_is_recognised_even_after_the_file_changed_again() {
    let world = World::new();
    let worktree = world.dispatch(1);
    world.commit(&worktree, "work.txt", "first\n");
    world.commit(&worktree, "work.txt", "second\n");
    let elsewhere = format!(
        "git clone -q {} other; cd other",
        world.remote("acme/api").display()
    );
    world.sh(&world.root, &format!(
        "{elsewhere}; echo second > work.txt; git add -A; git commit -qm Squashed; echo third > work.txt; git commit -qam Later; git push -q"
    ));
    world.commit(&worktree, "after.txt", "after the merge");
    world.attempt("cleanup HRD-1").exits(1);
    world.sh(&worktree, "git reset -q --hard HEAD~");
    world.crew("cleanup HRD-1").never_says("refs/crew");
}

#[test]
fn a_locked_worktree_stays_even_with_force() {
    let world = World::new();
    world.sh(
        &world.dispatch(1),
        "git worktree lock --reason 'on a stick' .",
    );
    world
        .attempt("cleanup HRD-1 --force")
        .exits(1)
        .says("locked (on a stick)")
        .says("worktree unlock");
    assert_eq!((world.worktrees(), world.windows()), (vec![1], vec![1]));
}

#[test]
fn a_worktree_deleted_by_hand_leaves_its_commits_for_the_next_run() {
    let world = World::new();
    world.commit(&world.dispatch(1), "work.txt", "work");
    world.sh(
        &world.clone,
        "git worktree add -q --detach ../unplugged; rm -r ../unplugged",
    );
    fs::remove_dir_all(world.worktree(1)).unwrap();
    world.crew("cleanup HRD-1").says("stays");
    assert!(
        world
            .sh(&world.clone, "git worktree list")
            .contains("unplugged")
    );
    world.crew("run --ticket HRD-1");
    assert!(world.worktree(1).join("work.txt").exists());
}

#[test]
fn what_has_taken_the_worktrees_place_is_not_touched() {
    let world = World::new();
    for (number, script) in [
        (1, "ln -s api api-hrd-1"),
        (2, "git clone -q api api-hrd-2"),
    ] {
        fs::remove_dir_all(world.dispatch(number)).unwrap();
        world.sh(&world.dev.join("acme"), script);
        world.crew(&format!("cleanup HRD-{number} --force"));
        assert!(world.worktree(number).join("README.md").exists());
    }
}

#[test]
fn a_folder_that_git_has_forgotten_is_explained_and_saved() {
    let world = World::new();
    write(world.dispatch(1).join("new.txt"), "precious\n");
    fs::remove_dir_all(world.clone.join(".git/worktrees")).unwrap();
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("git no longer knows");
    assert!(rescued(&world, &world.crew("cleanup HRD-1 --force").stdout).contains("+precious"));
}

#[test]
fn a_repository_inside_the_worktree_is_set_aside_whole() {
    let world = World::new();
    world.sh(
        &world.dispatch(1),
        "git init -q inner; cd inner; echo precious > a; git add a; git commit -qm Inner",
    );
    world.crew("cleanup HRD-1 --force").says("was moved to");
    assert_eq!(
        world.sh(
            &world.state_dir(),
            "git -C run/*/rescued/worktree/inner log --format=%s"
        ),
        "Inner"
    );
}

#[test]
fn a_failed_rescue_keeps_the_worktree() {
    let world = World::new();
    write(world.dispatch(1).join("new.txt"), "precious");
    write(
        world.clone.join(".git/refs/crew"),
        "a file where the folder of refs must go",
    );
    world
        .attempt("cleanup HRD-1 --force")
        .exits(1)
        .says("cannot save its work");
    assert!(world.worktree(1).join("new.txt").exists());
}

#[test]
fn cleanup_all_spares_running_agents_and_work() {
    let world = World::new();
    (1..=3).for_each(|number| drop(world.dispatch(number)));
    write(world.worktree(2).join("new.txt"), "precious");
    world.crew("interrupt HRD-2");
    world.crew("interrupt HRD-3");
    world
        .attempt("cleanup --all")
        .exits(1)
        .says("HRD-1 is running");
    assert_eq!(world.worktrees(), [1, 2]);
    world.crew("cleanup --all --force");
    assert_eq!((world.worktrees(), world.windows()), (vec![], vec![]));
}

#[test]
fn a_merge_driver_cannot_make_work_look_merged() {
    let world = World::new();
    world.land(".gitattributes", "README.md merge=ours\n");
    world.sh(&world.clone, "git config merge.ours.driver true");
    world.commit(&world.dispatch(1), "README.md", "the agent's\n");
    world.land("README.md", "someone else's\n");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("1 unpushed commit");
}

#[test]
fn what_the_agent_only_staged_or_began_is_work_too() {
    on_each_runner(|world| {
        world.ask_agent(1, "echo precious > a; git add a; rm a");
        world.attempt("cleanup HRD-1").exits(1);
        assert!(rescued(&world, &world.crew("cleanup HRD-1 --force").stdout).contains("+precious"));
        world.ask_agent(2, "git bisect start");
        world
            .attempt("cleanup HRD-2")
            .exits(1)
            .says("an unfinished bisect");
    });
}
