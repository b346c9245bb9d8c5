//! `crew recap` after a short night.

use super::{IDLES, WORK, impatient};
use crate::world::github::Github;
use crate::world::{World, eventually};

/// HRD-1 is red, HRD-2 is green, HRD-3 asks, HRD-4 never finishes, and HRD-5 is blocked.
fn after_a_night() -> (World, Github) {
    let (mut world, github) = impatient();
    world.config["delivery"]["maximumRounds"] = 9.into();
    world.agent_does(&format!(
        "case $CREW_TICKET in HRD-[12]) {WORK}; crew finish;; HRD-3) crew ask 'Euros or ![x](http://a.example/x)?';; HRD-4) {WORK};; esac; {IDLES}"
    ));
    (1..=4).for_each(|number| world.linear.add(number));
    world
        .linear
        .add_with(5, |issue| issue.relations = vec![("blocks", 3)]);
    let watcher = world.watch();
    world.await_parked(4, "no-progress");
    drop(watcher);

    // With its model spent, HRD-1 cannot be woken for its failed check.
    crate::world::write(world.bin.join("usage-claude"), "99");
    github.fail_check(1);
    eventually("the check", || {
        world.crew("run");
        world.view(1)["checks"] == "failing"
    });

    (world, github)
}

#[test]
fn the_recap_says_what_to_merge_answer_and_rescue_in_each_form() {
    let (world, _github) = after_a_night();
    let recap = world.crew("recap --json").json();
    let tickets = |section: &str| -> Vec<_> {
        recap[section]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["ticket"].as_str().unwrap())
            .collect()
    };
    assert_eq!(
        ["ready", "questions", "parked", "neverStarted"].map(tickets),
        [
            vec!["HRD-2", "HRD-1"],
            vec!["HRD-3"],
            vec!["HRD-4"],
            vec!["HRD-5"]
        ]
    );
    assert_eq!(
        (&recap["version"], &recap["nudges"]),
        (&1.into(), &2.into())
    );
    world
        .crew("recap")
        .says("/pull/2")
        .says("crew send hrd-3")
        .says("blocked by hrd-3");
    world
        .crew("recap --markdown")
        .says("## Questions (1)")
        .says(r"!\[x\]");
    world
        .crew("recap --since 2999-01-01")
        .never_says("HRD-2")
        .says("4 older open runs");
    world
        .attempt("recap --since dusk")
        .exits(2)
        .says("hint: give an age");

    world.sh(
        &world.home,
        recap["parked"][0]["nextStep"].as_str().unwrap(),
    );
    assert_eq!(world.view(4)["phase"], "in-review");
}
