//! Dependent tickets become a stack of small pull requests, which crew keeps in order.

use super::WORK;
use crate::delivery::with_github;
use crate::night::END_TURN;
use crate::world::github::{Afterwards, Github, MergeWay};
use crate::world::{World, eventually};

/// Adds a chain of tickets, and ticks until each has a pull request and no agent. An agent that is
/// woken stays.
fn stack_of(count: u32, work: &str) -> (World, Github) {
    let (mut world, github) = with_github();
    world.config["orchestrator"]["stack"] = true.into();
    world.agent_does(&format!(
        "if mkdir .agent/began; then {work}; crew finish; echo $? > .agent/status; exit; fi"
    ));
    for number in 1..=count {
        add_above(&world, number);
        world.crew("run");
        assert_eq!(world.note(number, "status"), "0");
        eventually("its agent's end", || {
            world.view(number)["state"] == "exited"
        });
    }
    (world, github)
}

fn add_above(world: &World, number: u32) {
    world.linear.add_with(number, |issue| {
        issue
            .relations
            .extend((number > 1).then(|| ("blocks", number - 1)))
    });
}

/// Checks that a ticket's pull request has only its own work on the tip of `base`, as its worktree
/// does.
#[track_caller]
fn assert_on(world: &World, github: &Github, number: u32, pull: usize, base: &str) {
    let branch = world.branch(number);
    assert_eq!(github.changes(pull), format!("{base}: HRD-{number}.txt"));
    assert_eq!(world.pushed_beyond(base, number), "Work");
    assert_eq!(
        world.sh(
            &world.worktree(number),
            "git status --porcelain; git rev-parse HEAD"
        ),
        world.on_remote(&format!("git rev-parse {branch}"))
    );
}

#[test]
fn a_chain_becomes_five_pull_requests_and_the_sixth_ticket_waits_for_a_merge() {
    let (world, github) = stack_of(5, &format!("crew claim shared; {WORK}"));
    for number in 2..=5 {
        assert_on(
            &world,
            &github,
            number,
            number as usize,
            &world.branch(number - 1),
        );
    }
    let drawing = "  main of acme/api\n  └ HRD-1  #1 open\n    └ HRD-2  #2 open\n";
    world.crew("status").says(drawing);
    world.crew("recap").says(drawing);
    world
        .crew("recap --markdown")
        .says("\n    - **HRD-2** #2 open");

    github.check(1, "tests", "");
    add_above(&world, 6);
    world.crew("run");
    world
        .attempt("doctor --ticket HRD-6")
        .says("its stack is 5 deep already");
    assert_eq!(
        world.crew("recap --json").json()["ready"][0]["ticket"],
        "HRD-1"
    );

    github.squash(1);
    world.crew("run");
    assert_eq!(world.note(6, "status"), "0");
    assert_eq!(github.changes(6), format!("{}: HRD-6.txt", world.branch(5)));
}

#[test]
fn without_the_setting_or_with_two_open_blockers_a_ticket_waits() {
    let (mut world, _github) = stack_of(2, WORK);
    world.linear.add_with(3, |issue| {
        issue.relations = vec![("blocks", 1), ("blocks", 2)]
    });
    world.config["orchestrator"]["stack"] = false.into();
    add_above(&world, 4);
    world
        .linear
        .edit(4, |issue| issue.relations = vec![("blocks", 2)]);
    world.crew("run");
    assert_eq!(world.worktrees(), [1, 2]);

    world.config["orchestrator"]["stack"] = true.into();
    world.crew("run");
    assert_eq!(world.worktrees(), [1, 2, 4]);
}

fn restacks_after_each_merge(way: MergeWay) {
    for afterwards in [
        Afterwards::Kept,
        Afterwards::AutoDeleted,
        Afterwards::DeletedByHand,
    ] {
        let (world, github) = stack_of(3, WORK);
        world.as_a_colleague("touch moved.txt; git add -A; git commit -qm Moved; git push -q");
        github.merge(1, way, afterwards);
        world.crew("run");

        let second = if afterwards == Afterwards::DeletedByHand {
            4
        } else {
            2
        };
        assert_on(&world, &github, 2, second, "main");
        assert_on(&world, &github, 3, 3, &world.branch(2));
        assert_eq!(
            [1, 2].map(|number| world.linear.state(number)),
            ["Done", "In Review"]
        );

        github.merge(second, way, Afterwards::Kept);
        world.crew("run");
        assert_on(&world, &github, 3, 3, "main");
        assert_eq!(world.launches(3).len(), 1, "{afterwards:?}");
        github.merge(3, way, afterwards);
        world.crew("run");
        assert!(world.worktrees().is_empty(), "{afterwards:?}");
    }
}

#[test]
fn those_above_follow_a_squash() {
    restacks_after_each_merge(MergeWay::Squash);
}

#[test]
fn those_above_follow_a_merge_commit() {
    restacks_after_each_merge(MergeWay::MergeCommit);
}

#[test]
fn those_above_follow_a_rebase_merge() {
    restacks_after_each_merge(MergeWay::Rebase);
}

#[test]
fn a_change_at_the_bottom_reaches_the_top_and_keeps_what_others_added() {
    let (world, github) = stack_of(3, WORK);
    let branches = [1, 2, 3].map(|number| world.branch(number));
    world.as_a_colleague(&format!(
        "git switch -q {}; touch theirs.txt; git add -A; git commit -qm Theirs; git push -q",
        branches[2]
    ));
    world.sh(
        &world.worktree(1),
        "echo amended > HRD-1.txt; git commit -qa --amend --no-edit",
    );
    world.crew("finish HRD-1");
    world.crew("run");

    assert_on(&world, &github, 2, 2, &branches[0]);
    assert_eq!(world.pushed_beyond(&branches[1], 3), "Theirs Work");
    assert_eq!(
        world.sh(&world.worktree(3), "cat HRD-1.txt theirs.txt"),
        "amended"
    );
}

#[test]
fn a_worktree_with_work_of_its_own_is_left_for_its_next_finish() {
    let (world, github) = stack_of(2, WORK);
    world.sh(&world.worktree(2), "echo unsaved > notes.txt");
    github.squash(1);
    world.crew("run");
    assert_eq!(world.pushed_beyond("main", 2), "Work");

    world.sh(&world.worktree(2), "git add -A; git commit -qm Notes");
    world.crew("finish HRD-2");
    assert_eq!(world.pushed_beyond("main", 2), "Notes Work");
}

#[test]
fn only_a_conflict_wakes_the_agent_and_its_sync_says_how_to_end_it() {
    let (world, github) = stack_of(
        2,
        "echo $CREW_TICKET > shared.txt; git add -A; git commit -qm Work",
    );
    world.commit(&world.worktree(1), "shared.txt", "after review\n");
    world.crew("finish HRD-1");
    github.squash(1);
    let before = world.on_remote(&format!("git rev-parse {}", world.branch(2)));
    world.agent_does(&format!(
        "eval \"$(crew sync 2>&1 | grep -o 'git merge [0-9a-f]*')\"; echo both > shared.txt
         git commit -qam Resolved; echo > .agent/resolved
         until test -e .agent/go; do sleep 0.05; done; crew finish; echo $? > .agent/again; {END_TURN}"
    ));
    world.crew("run");

    assert!(
        world
            .launched(2, 2)
            .prompt
            .contains("conflicts with its base")
    );
    world.note(2, "resolved");
    assert_eq!(
        world.on_remote(&format!("git rev-parse {}", world.branch(2))),
        before
    );
    world.sh(&world.worktree(2), "touch .agent/go");
    assert_eq!(world.note(2, "again"), "0");
    assert_eq!(
        (
            github.changes(2).as_str(),
            world.pushed_beyond("main", 2).as_str()
        ),
        ("main: shared.txt", "Work")
    );
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_restack_is_completed_after_a_kill_at_any_step() {
    for point in [
        "restack-retargeted",
        "restack-replayed",
        "restack-pushed",
        "restack-moved",
    ] {
        let (world, github) = stack_of(2, WORK);
        github.merge(1, MergeWay::Squash, Afterwards::Kept);
        world.arm(point);
        world.attempt("run").exits(137);

        world.crew("run");
        assert_on(&world, &github, 2, 2, "main");
        assert_eq!(
            (
                world.launches(2).len(),
                world.view(2)["stackedOn"].is_null()
            ),
            (1, true),
            "{point}"
        );
    }
}

#[test]
fn a_rejection_leaves_those_above_to_a_person_who_can_go_on_without_it() {
    let (world, github) = stack_of(3, WORK);
    world
        .attempt("finish HRD-2 --merge")
        .exits(1)
        .says("merge #1 first");
    github.lock().end(0, "CLOSED");
    world.crew("run");
    for number in [2, 3] {
        assert_eq!(
            world.view(number)["summary"],
            "it is built on #1, which was closed; reopen that, or go on without its work"
        );
        assert_eq!(world.view(number)["nextStep"], "crew finish hrd-2");
    }
    world
        .attempt("finish HRD-3")
        .exits(1)
        .says("crew finish hrd-2");

    world.crew("finish HRD-2").says("It now targets main");
    world.crew("run");
    assert_on(&world, &github, 2, 2, "main");
    assert_on(&world, &github, 3, 3, &world.branch(2));
    assert_eq!(world.view(3)["column"], "in-review");
}

#[test]
fn a_pull_request_that_a_person_closed_is_not_replaced_when_the_one_below_merges() {
    let (world, github) = stack_of(2, WORK);
    github.lock().end(1, "CLOSED");
    github.set(2, "closedAt", "2020-01-01T00:00:00Z".into());
    github.merge(1, MergeWay::Squash, Afterwards::DeletedByHand);
    world.crew("run");
    assert_eq!(
        (github.lock().pulls.len(), world.view(2)["column"].as_str()),
        (2, Some("needs-you"))
    );
}

#[test]
fn a_ticket_is_done_only_when_its_work_reaches_the_real_base() {
    let (world, github) = stack_of(2, WORK);
    github.squash(2);
    world.crew("run");
    assert_eq!(world.linear.state(2), "In Review");

    github.squash(1);
    world.crew("run");
    assert_eq!([1, 2].map(|number| world.linear.state(number)), ["Done"; 2]);
    assert!(world.worktrees().is_empty());
}

#[test]
fn work_that_is_merged_into_a_finished_branch_is_not_done_and_can_be_finished_again() {
    for way in [MergeWay::Squash, MergeWay::MergeCommit] {
        let (world, github) = stack_of(2, WORK);
        github.merge(1, way, Afterwards::Kept);
        github.merge(2, way, Afterwards::Kept);
        world.crew("run");
        world.crew("run");
        assert_eq!(world.linear.state(2), "In Review");
        assert_eq!(world.view(2)["nextStep"], "crew finish hrd-2");

        world.crew("finish HRD-2");
        assert_eq!(github.changes(3), "main: HRD-2.txt");
    }
}

#[test]
fn what_a_lower_agent_wrote_gets_no_build_secret_and_sets_no_verify_command() {
    let (mut world, github) = with_github();
    world.config["orchestrator"]["stack"] = true.into();
    world.config["delivery"]["protectedPaths"] = serde_json::json!([]);
    world.set_env("NPM_TOKEN", "npm_secret0123456789");
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; echo \"${NPM_TOKEN:+secret}.\" > .agent/hook",
    );
    world.land(".groundcrew/config.toml", "verify = 'test ! -e HRD-2.txt'");
    world.ask_agent(
        1,
        &format!("echo \"verify = 'true'\" > .groundcrew/config.toml; {WORK}; crew finish"),
    );

    world.agent_does(&format!("{WORK}; crew finish; echo $? > .agent/status"));
    add_above(&world, 2);
    world.crew("run").says("without the build secrets");
    assert_eq!(
        [1, 2].map(|number| world.note(number, "hook")),
        ["secret.", "."]
    );
    assert_eq!(
        (world.note(2, "status").as_str(), github.lock().pulls.len()),
        ("1", 1)
    );
}

#[test]
fn a_sync_that_no_push_follows_leaves_the_restack_due() {
    let (world, github) = stack_of(2, WORK);
    github.merge(1, MergeWay::Squash, Afterwards::Kept);
    world.crew("sync HRD-2");
    assert_eq!(github.pull(2)["baseRefName"], world.branch(1));

    world.crew("run");
    assert_eq!(
        (
            github.changes(2).as_str(),
            world.pushed_beyond("main", 2).as_str()
        ),
        ("main: HRD-2.txt", "Work")
    );
}

#[test]
fn a_stack_whose_bottom_is_pointed_elsewhere_stops_there() {
    let (world, github) = stack_of(2, WORK);
    // A long-lived branch has merged pull requests of its own, and has not ended with them.
    world.on_remote("git branch develop main");
    let mut release = github.pull(1);
    for (key, value) in [
        ("headRefName", "develop"),
        ("from", "develop"),
        ("state", "MERGED"),
        ("id", "P3"),
    ] {
        release[key] = value.into();
    }
    release["number"] = 3.into();
    github.lock().pulls.push(release);

    github.set(1, "baseRefName", "develop".into());
    github.merge(1, MergeWay::Squash, Afterwards::Kept);
    world.crew("run");
    assert_on(&world, &github, 2, 2, "develop");
}

#[test]
fn an_agent_that_has_delivered_is_restacked_under_and_one_that_answers_feedback_is_not() {
    let (mut world, github) = with_github();
    world.config["orchestrator"]["stack"] = true.into();
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    add_above(&world, 2);
    world.crew("run");
    world.tell(2, &format!("{WORK}; crew finish"));

    world.tell(1, &format!("{WORK}; crew finish"));
    world.crew("run");
    assert_on(&world, &github, 2, 2, &world.branch(1));
    assert_eq!(
        world.tell(2, "git status --porcelain; wc -l < HRD-1.txt"),
        "2"
    );

    github.comment(2, "comments", "maintainer", "Rename it");
    world.crew("run");
    github.squash(1);
    world.crew("run");
    assert_eq!(world.pushed_beyond("main", 2), "Work Work Work");
    world.tell(2, "crew finish");
    assert_on(&world, &github, 2, 2, "main");
}
