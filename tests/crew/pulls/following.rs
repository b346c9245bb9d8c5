//! Following pull requests, on a GitHub that pages, times out and withholds.

use crate::feedback::in_review;

#[test]
fn a_merge_and_a_comment_are_seen_when_the_request_for_checks_fails() {
    for is_forbidden in [true, false] {
        let (world, github) = in_review(|_| {});
        github.lock().hides_checks = is_forbidden;
        github.lock().times_out = !is_forbidden;
        github.comment(1, "comments", "maintainer", "Rename it");
        let said = world.crew("run");
        assert_eq!(
            said.all().contains("let the token read Checks"),
            is_forbidden
        );
        world.await_heard(1, "Rename it");

        github.squash(1);
        world.crew("run");
        assert_eq!(world.linear.state(1), "Done");
    }
}

#[test]
fn the_agent_gets_the_failing_part_of_a_log_and_no_superseded_failure() {
    let (world, github) = in_review(|_| {});
    github.check(1, "lint", "FAILURE");
    github.check(1, "lint", "SUCCESS");
    github.fail_check(1);
    world.crew("run");

    world.await_heard(1, "noise assertion failed: 1 == 2 ##[error]");
    let heard = world.heard(1);
    assert!(
        ["lint", "cleanup", "2026-01-01"]
            .iter()
            .all(|word| !heard.contains(word)),
        "{heard}"
    );
}

#[test]
fn a_log_is_read_with_a_gh_that_guards_against_escape_sequences() {
    let (world, github) = in_review(|_| {});
    world.sh(&world.bin, "mv gh real-gh");
    world.install(
        "gh",
        r#"#!/bin/bash
        case "$*" in */logs) exit 1 ;; */logs\ --allow-escape-sequences) set -- "$1" "$2" ;; esac
        exec real-gh "$@""#,
    );
    github.fail_check(1);
    world.crew("run");
    world.await_heard(1, "assertion failed");
}

#[test]
fn every_page_arrives_and_an_approval_brings_only_its_line_comments() {
    let (world, github) = in_review(|_| {});
    // The stranger's are dropped, which keeps the message short.
    let filler = vec![String::from("Filler"); 120];
    github.approve(1, "stranger", &filler);
    github.approve(1, "maintainer", &["Guard against an empty list".into()]);
    for remark in &filler {
        github.comment(1, "comments", "stranger", remark);
    }
    github.comment(1, "comments", "maintainer", "On the second page");
    world.crew("run").never_says("warning");

    world.await_heard(1, "Guard against an empty list");
    world.await_heard(1, "On the second page");
    assert!(!world.heard(1).contains("Looks good"));
}

#[test]
fn a_named_bot_is_trusted_and_a_person_of_its_name_is_not() {
    let (world, github) = in_review(|world| {
        world.config["delivery"]["trustedReviewers"] =
            ["CodeRabbitAI[bot]", "cursor"].as_slice().into();
    });
    github.comment(1, "reviews", "coderabbitai[bot]", "From the named bot");
    github.approve(1, "coderabbitai[bot]", &["On a line".into()]);
    github.comment(1, "comments", "other[bot]", "From an unnamed bot");
    github.comment(1, "comments", "cursor", "From a namesake");
    world.crew("run");

    world.await_heard(1, "From the named bot");
    let heard = world.heard(1);
    assert!(
        heard.contains("On a line") && heard.matches("From ").count() == 1,
        "{heard}"
    );
}

#[test]
fn a_ticket_that_its_tracker_moves_back_takes_no_slot() {
    let (world, _github) =
        in_review(|world| world.config["orchestrator"]["maximumInProgress"] = 1.into());
    world.linear.set_state(1, "In Progress");
    world.agent_does("");
    world.dispatch(2);
    assert_eq!(world.view(1)["holdsSlot"], false);
}
