//! `crew finish --merge` merges one commit, and only when its checks have passed.

use serde_json::json;

use super::WORK;
use crate::delivery::with_github;
use crate::world::World;
use crate::world::github::Github;

fn in_review() -> (World, Github) {
    let (world, github) = with_github();
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));
    (world, github)
}

#[track_caller]
fn assert_waits(world: &World, github: &Github, why: &str) {
    world.crew("run");
    assert_eq!(github.pull(1)["state"], "OPEN");
    let summary = world.view(1)["summary"].to_string();
    assert!(summary.contains(why), "{summary}");
}

#[test]
fn nothing_is_merged_until_it_has_checks_and_all_have_passed() {
    let (mut world, github) = in_review();
    world.config["delivery"]["maximumRounds"] = 0.into();
    let approved = world.tell(1, "git rev-parse HEAD");
    world.crew("finish HRD-1 --merge").says("no check has run");
    assert_waits(&world, &github, "no check has run");

    github.check(1, "lint", "SUCCESS");
    github.check(1, "tests", "");
    assert_waits(&world, &github, "its checks are running");
    github.lock().checks.get_mut(&approved).unwrap().pop();
    github.fail_check(1);
    world.crew("run");
    assert_eq!(github.pull(1)["state"], "OPEN");

    github.check(1, "tests", "SUCCESS");
    world.crew("run");
    let asked = &github.pull(1)["mergedWith"];
    assert_eq!(
        [&asked["mergeMethod"], &asked["expectedHeadOid"]],
        [&json!("SQUASH"), &json!(approved)]
    );
    assert_eq!(world.linear.state(1), "Done");
}

#[test]
fn a_commit_that_is_green_already_is_merged_at_once_unless_it_is_a_draft() {
    let (world, github) = in_review();
    github.check(1, "tests", "SUCCESS");
    github.set(1, "isDraft", true.into());
    world.crew("finish HRD-1 --merge").says("gh pr ready");

    github.set(1, "isDraft", false.into());
    world.crew("finish HRD-1 --merge").says("It is merged.");
    assert_eq!(github.pull(1)["state"], "MERGED");
}

#[test]
fn no_later_commit_is_merged_whoever_pushes_it() {
    for is_the_agents in [true, false] {
        let (world, github) = in_review();
        world.crew("finish HRD-1 --merge");
        if is_the_agents {
            world.tell(1, &format!("{WORK}; crew finish"));
        } else {
            let branch = world.branch(1);
            world.as_a_colleague(&format!(
                "git switch -q {branch}; git commit -qm Later --allow-empty; git push -q"
            ));
        }

        github.check(1, "tests", "SUCCESS");
        assert_waits(&world, &github, "checks passing");
    }
}

#[test]
fn checks_that_cannot_be_read_do_not_count_as_passed() {
    let (world, github) = in_review();
    world.crew("finish HRD-1 --merge");
    github.check(1, "tests", "SUCCESS");
    github.lock().hides_checks = true;
    assert_waits(&world, &github, "not merged yet");
}

#[test]
fn skipped_checks_are_no_checks_and_closing_a_pull_request_ends_its_approval() {
    let (world, github) = in_review();
    github.check(1, "tests", "SKIPPED");
    world
        .crew("finish HRD-1 --merge")
        .says("all of its checks were skipped");

    github.set(1, "state", "CLOSED".into());
    world.crew("run");
    github.set(1, "state", "OPEN".into());
    github.check(1, "tests", "SUCCESS");
    assert_waits(&world, &github, "checks passing");
}
