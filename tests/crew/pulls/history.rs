//! A pull request holds its run's work and nothing else, whatever has happened to history.

use super::WORK;
use crate::delivery::with_github;
use crate::world::github::{Afterwards, MergeWay};
use crate::world::{World, eventually};

const FORCE_OFF: &str = "git reset -q --hard HEAD~1; echo later > later.txt; git add -A; git commit -qm Later; git push -qf";

#[test]
fn a_commit_that_was_forced_off_the_base_is_left_out_however_it_came_in() {
    for way_in in ["start", "sync", "a pushed merge", "the agent's own merge"] {
        let (world, github) = with_github();
        if way_in == "start" {
            world.land("leaked.txt", "a password");
        }
        world.dispatch_obedient(1);
        world.tell(1, WORK);
        if way_in == "a pushed merge" {
            world.tell(1, "crew finish");
        }
        if way_in != "start" {
            world.land("leaked.txt", "a password");
        }
        match way_in {
            "sync" | "a pushed merge" => drop(world.tell(1, "crew sync")),
            "the agent's own merge" => {
                let leak = world.sh(&world.clone, "git rev-parse HEAD");
                world.tell(1, &format!("git merge -q --no-edit {leak}"));
            }
            _ => {}
        }

        world.as_a_colleague(FORCE_OFF);
        world.tell(1, "crew finish; test ! -e leaked.txt -a -e later.txt");
        assert_eq!(github.changes(1), "main: HRD-1.txt", "{way_in}");
        assert_eq!(world.pushed_beyond("main", 1), "Work", "{way_in}");
    }
}

#[test]
fn a_conflict_with_a_rewritten_base_changes_nothing_and_its_hint_ends_it() {
    let (world, github) = with_github();
    world.land("config.txt", "password\n");
    world.dispatch_obedient(1);
    let before = world.tell(
        1,
        &format!("{WORK}; echo mine > config.txt; git commit -qam Edit; git rev-parse HEAD"),
    );
    world.as_a_colleague("echo clean > config.txt; git commit -qa --amend -m Clean; git push -qf");

    let refusal = world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("in config.txt")
        .stdout;
    assert_eq!(
        world.tell(1, "git status --porcelain; git rev-parse HEAD"),
        before
    );
    let merge = refusal.split('`').nth(1).unwrap();
    world.tell(
        1,
        &format!("{merge} || echo both > config.txt; git commit -qam Resolved; crew finish"),
    );

    assert_eq!(github.changes(1), "main: HRD-1.txt config.txt");
    assert_eq!(world.pushed_beyond("main", 1), "Edit Work");
    assert!(!world.on_remote("git log --all -p").contains("password"));
}

#[test]
fn a_colleagues_commit_outlasts_a_rewrite_of_the_branch() {
    let (world, github) = with_github();
    world.land("leaked.txt", "a password");
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    world.as_a_colleague(&format!(
        "{FORCE_OFF}; git switch -q {}; touch theirs.txt; git add -A; git commit -qm Theirs; git push -q",
        world.branch(1)
    ));

    world.tell(1, &format!("crew sync; {WORK}; crew finish; crew finish"));
    assert_eq!(github.changes(1), "main: HRD-1.txt theirs.txt");
    assert_eq!(world.pushed_beyond("main", 1), "Work Theirs Work");
}

/// Closes the ticket's run, and starts the ticket again with an agent that does other work.
fn reopen(world: &World) {
    world.crew("run");
    world.linear.set_state(1, "Done");
    world.crew("run");
    assert!(world.worktrees().is_empty());
    // A pull request of the same second as the run could be the run's.
    let second = chrono::Utc::now().timestamp();
    eventually("the next second", || {
        chrono::Utc::now().timestamp() > second
    });
}

fn finish_other_work(world: &World) {
    world.agent_does(
        "touch other.txt; git add -A; git commit -qm Other; crew finish; echo $? > .agent/status",
    );
    world.linear.set_state(1, "Todo");
    world.crew("run");
    assert_eq!(world.note(1, "status"), "0");
}

#[test]
fn a_reopened_ticket_leaves_an_ended_attempt_behind_under_a_ref() {
    for (ending, is_in_the_clone) in [
        ("reverted", false),
        ("reverted", true),
        ("closed", false),
        ("closed", true),
    ] {
        let (world, github) = with_github();
        world.ask_agent(1, &format!("{WORK}; crew finish"));
        let branch = world.branch(1);
        let first = world.on_remote(&format!("git rev-parse {branch}"));
        if ending == "closed" {
            github.lock().end(0, "CLOSED");
        } else {
            github.merge(1, MergeWay::Squash, Afterwards::Kept);
            world.as_a_colleague("git revert --no-edit HEAD; git push -q");
        }
        reopen(&world);
        if is_in_the_clone {
            world.sh(&world.clone, &format!("git branch {branch} {first}"));
        }

        finish_other_work(&world);
        assert_eq!(github.changes(2), "main: other.txt", "{ending}");
        let kept = world.sh(&world.clone, "git for-each-ref 'refs/crew/*/earlier/*'");
        assert!(kept.starts_with(&first), "{kept}");
    }
}

#[test]
fn a_left_over_branch_that_never_had_a_pull_request_is_gone_on_with() {
    let (world, github) = with_github();
    let branch = world.branch(1);
    world.as_a_colleague(&format!(
        "touch begun.txt; git add -A; git commit -qm Begun; git push -q origin HEAD:{branch}"
    ));
    world.ask_agent(1, &format!("{WORK}; crew finish"));
    assert_eq!(github.changes(1), "main: HRD-1.txt begun.txt");
}

#[test]
fn more_work_after_a_merge_and_a_revert_is_all_that_the_next_pull_request_has() {
    let (mut world, github) = with_github();
    world.config["delivery"]["moveToDone"] = false.into();
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    github.squash(1);
    world.as_a_colleague("git revert --no-edit HEAD; git push -q");

    world.tell(
        1,
        "touch more.txt; git add -A; git commit -qm More; crew finish",
    );
    assert_eq!(github.changes(2), "main: more.txt");
}

#[test]
fn a_base_that_is_gone_is_followed_if_it_was_merged_and_named_if_not() {
    let (world, github) = with_github();
    world.ask_agent(1, &format!("{WORK}; crew finish"));
    world.crew("cleanup HRD-1");
    world.as_a_colleague("git push -q origin HEAD:side");
    world.agent_does(&format!("{WORK}; echo > .agent/done; exit"));
    for (number, base) in [(2, world.branch(1)), (3, "side".into())] {
        world.linear.add_with(number, |issue| {
            issue.description = format!("acme/api\nBase: {base}")
        });
        world.crew("run");
        world.note(number, "done");
    }
    github.squash(1);
    world.on_remote("git branch -D side");

    world.crew("finish HRD-2");
    assert_eq!(github.changes(2), "main: HRD-2.txt");
    let refusal = world
        .attempt("finish HRD-3")
        .exits(1)
        .says("side is gone")
        .stderr;
    world.sh(&world.clone, refusal.split('`').nth(1).unwrap());
    world.crew("finish HRD-3");
    assert_eq!(github.changes(3), "side: HRD-3.txt");
}

#[test]
fn a_pull_request_that_a_person_points_elsewhere_takes_none_of_its_old_base_along() {
    let (world, github) = with_github();
    world.as_a_colleague("git push -q origin HEAD:release");
    world.land("unreleased.txt", "");
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));

    github.set(1, "baseRefName", "release".into());
    world.tell(1, "crew finish");
    assert_eq!(github.changes(1), "release: HRD-1.txt");
}

#[test]
fn a_cleanup_leaves_a_finish_that_is_under_way_alone() {
    let (world, github) = with_github();
    world.land(
        ".groundcrew/config.toml",
        "verify = 'echo > .agent/verifying; until test -e .agent/go; do sleep 0.05; done'",
    );
    world.agent_does(&format!("{WORK}; crew finish"));
    world.dispatch(1);
    world.note(1, "verifying");

    world
        .attempt("cleanup HRD-1 --force")
        .exits(1)
        .says("a finish is under way");
    world.sh(&world.worktree(1), "touch .agent/go");
    eventually("the review", || world.linear.state(1) == "In Review");
    assert_eq!(github.changes(1), "main: HRD-1.txt");
}

#[test]
fn a_commit_that_someone_forced_off_the_runs_own_branch_stays_off() {
    for later in ["touch more.txt", "echo mine > HRD-1.txt"] {
        let (world, _github) = with_github();
        world.dispatch_obedient(1);
        world.tell(
            1,
            &format!("echo password > leaked.txt; {WORK}; crew finish"),
        );
        let branch = world.branch(1);
        world.as_a_colleague(&format!(
            "git switch -q {branch}; git rm -q leaked.txt; echo theirs > HRD-1.txt
             git commit -qa --amend -m Cleaned; git push -qf"
        ));
        world.land("moved.txt", "");

        let finish = world.attempt_inside(
            1,
            &format!("{later}; git add -A; git commit -qm More; crew finish"),
        );
        assert_eq!(
            finish.status == 0,
            later.starts_with("touch"),
            "{}",
            finish.all()
        );
        if let Some(merge) = finish.stdout.split('`').nth(1) {
            world.tell(
                1,
                &format!("{merge} || echo both > HRD-1.txt; git commit -qam Resolved; crew finish"),
            );
        }
        assert_eq!(world.pushed_beyond("main", 1), "Merge main More Cleaned");
        assert!(!world.on_remote("git log --all -p").contains("password"));
    }
}

#[test]
fn a_commit_of_the_agents_can_be_undone_after_a_rewrite_with_a_colleagues_work() {
    let (world, _github) = with_github();
    world.land("leaked.txt", "a password");
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    let branch = world.branch(1);
    world.as_a_colleague(&format!("{FORCE_OFF}; git switch -q {branch}; touch theirs.txt; git add -A; git commit -qm Theirs; git push -q"));

    world.tell(1, "touch oops; git add -A; git commit -qm Oops; crew sync; git reset -q --hard HEAD~1; crew finish");
    assert_eq!(world.pushed_beyond("main", 1), "Theirs Work");
}

#[test]
fn a_merged_head_that_the_clone_never_saw_is_still_left_behind() {
    let (mut world, github) = with_github();
    world.config["delivery"]["moveToDone"] = false.into();
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    let branch = world.branch(1);
    world.as_a_colleague(&format!(
        "git switch -q {branch}; git commit -qm Suggestion --allow-empty; git push -q"
    ));
    github.squash(1);
    world.as_a_colleague("git revert --no-edit HEAD; git push -q");

    world.tell(
        1,
        "touch more.txt; git add -A; git commit -qm More; crew finish",
    );
    assert_eq!(github.changes(2), "main: more.txt");
}

#[test]
fn a_merge_during_verify_leads_to_no_second_pull_request_with_the_same_work() {
    let (world, github) = with_github();
    let verify = "test ! -e more.txt -o -e .agent/go || { echo > .agent/verifying; sleep 1; until test -e .agent/go; do sleep 0.05; done; }";
    world.land(".groundcrew/config.toml", &format!("verify = '{verify}'"));
    world.agent_does(&format!("{WORK}; crew finish; touch more.txt; git add -A; git commit -qm More; crew finish || crew finish; echo $? > .agent/status"));
    world.dispatch(1);
    world.note(1, "verifying");

    github.squash(1);
    world.sh(&world.worktree(1), "touch .agent/go");
    assert_eq!(world.note(1, "status"), "0");
    assert_eq!(github.changes(2), "main: more.txt");
}

#[test]
fn a_renamed_base_is_followed_through_the_pull_request() {
    let (world, github) = with_github();
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    world.on_remote("git branch -m main trunk");
    github.set(1, "baseRefName", "trunk".into());
    world.tell(1, &format!("{WORK}; crew finish"));
    assert_eq!(world.pushed_beyond("trunk", 1), "Work Work");
}
