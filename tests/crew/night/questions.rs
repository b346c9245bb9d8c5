//! `crew ask`, and each way of answering.

use super::{IDLES, at_first, impatient};
use crate::world::linear::Fault;
use crate::world::{World, eventually};

fn asks() -> String {
    at_first("crew ask 'Which currency?'; crew ask 'Which currency?'; echo > .agent/asked") + IDLES
}

fn comments(world: &World) -> Vec<String> {
    let workspace = world.linear.lock();
    let bodies = workspace
        .comments
        .iter()
        .map(|(_, comment)| comment["body"].as_str().unwrap().into());
    bodies.collect()
}

#[test]
fn only_a_members_later_comment_answers_and_the_wake_goes_ahead_of_new_tickets() {
    let (world, _github) = impatient();
    world.agent_does(&asks());
    world.linear.add(1);
    world.linear.comment(1, "member", "An earlier remark");
    let _watcher = world.watch();
    world.await_parked(1, "question");
    assert!(
        matches!(&comments(&world)[..], [_, question] if question.starts_with("Which currency?"))
    );
    eventually("one notification", || world.notified() == ["question"]);

    world.agent_does("");
    world.dispatch(2);
    world.linear.add_with(3, |issue| issue.priority = 1);
    world.linear.comment(1, "guest", "Use shells");
    world.linear.comment(1, "member", "Use euros");
    eventually("the answer to be read", || {
        world.view(1)["question"].is_null()
    });
    assert_eq!(world.windows(), [2]);

    world.linear.set_state(2, "Done");
    let prompt = world.launched(1, 2).prompt;
    assert!(
        prompt.contains("Use euros")
            && !prompt.contains("shells")
            && !prompt.contains("earlier remark")
    );
    assert!(!world.worktree(3).exists());
}

#[test]
fn send_answers_a_parked_run() {
    let (world, _github) = impatient();
    world.agent_does(&asks());
    world.dispatch(1);
    let watcher = world.watch();
    world.await_parked(1, "question");
    drop(watcher);

    let step = world.view(1)["nextStep"]
        .as_str()
        .unwrap()
        .replace("your answer", "Use euros");
    world.sh(&world.home, &step);
    assert!(world.launched(1, 2).prompt.contains("Use euros"));
    assert!(world.view(1)["question"].is_null());
}

#[test]
fn a_local_ticket_is_answered_in_its_file() {
    let (world, _github) = impatient();
    world.agent_does(&asks());
    world.crew("new Prices");
    let _watcher = world.watch();
    eventually("the park", || {
        world
            .crew("status --local")
            .all()
            .contains("parked: it asks")
    });

    world.sh(
        &world.home,
        "echo 'Use euros' >> $(find . -name local-1.md)",
    );
    let worktree = world.dev.join("acme/api-local-1");
    eventually("the wake", || world.launches_in(&worktree).len() == 2);
    assert!(
        world.launches_in(&worktree)[1]
            .prompt
            .contains("<quoted>\nUse euros\n</quoted>")
    );
}

#[test]
fn a_question_that_meets_an_outage_is_posted_by_a_later_tick() {
    let (world, _github) = impatient();
    world
        .linear
        .fail(|operation, _| (operation == "CreateComment").then_some(Fault::Status(500)));
    world.agent_does(&asks());
    world.dispatch(1);
    world.note(1, "asked");
    assert!(comments(&world).is_empty());

    world.linear.recover();
    world.tick_for_a_while();
    assert_eq!(comments(&world).len(), 1);
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_while_asking_posts_the_question_exactly_once() {
    for point in ["ask-recorded", "ask-posted"] {
        let (world, _github) = impatient();
        world.dispatch_obedient(1);
        world.arm(point);
        world
            .attempt_inside(1, "crew ask 'Which currency?'")
            .exits(1);
        world.tick_for_a_while();
        assert_eq!(comments(&world).len(), 1, "{point}");
    }
}
