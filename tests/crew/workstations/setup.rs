//! A setup hook that fails, or whose work a new base has outdated.

use crate::delivery::{WORK, with_github};
use crate::world::World;

#[test]
fn a_failed_setup_hook_is_told_to_the_agent_and_shown_until_it_works() {
    let world = World::sandboxed();
    world.land(".groundcrew/setup.sh", "test -e .agent/fixed && exit; echo 'cannot install left-pad'; seq 200; echo 'See the log.'; exit 1");
    world.dispatch(1);
    let prompt = world.launched(1, 1).prompt;
    assert!(
        prompt.contains("cannot install left-pad") && prompt.contains("See the log."),
        "{prompt}"
    );
    world
        .crew("status")
        .says("setup hook exited with status 1: cannot install left-pad");

    world.sh(&world.worktree(1), "touch .agent/fixed");
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    assert!(!world.launched(1, 2).prompt.contains("left-pad"));
    world.crew("status").never_says("setup hook");
}

/// A repository whose verify passes only if the hook has installed what `needs.txt` lists.
fn with_dependencies(world: &World) {
    world.land("needs.txt", "a\n");
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; echo \"run$NPM_TOKEN\" >> .agent/runs; grep broken needs.txt && exit 1; cp needs.txt .agent/installed",
    );
    world.land(
        ".groundcrew/config.toml",
        "verify = 'cmp needs.txt .agent/installed'",
    );
}

#[test]
fn verify_has_the_dependencies_of_the_base_that_was_brought_in() {
    let (world, _github) = with_github();
    with_dependencies(&world);
    world.dispatch_obedient(1);
    world.tell(1, &format!("{WORK}; crew finish"));

    world.land("needs.txt", "broken\n");
    world
        .attempt_inside(1, "crew finish")
        .exits(1)
        .says("the setup hook failed after main was brought in");
    world.land("needs.txt", "a\nb\n");
    world.tell(1, &format!("crew sync; crew finish; {WORK}; crew finish"));
    assert_eq!(world.tell(1, "wc -l < .agent/runs"), "3");
    world.crew("status").never_says("setup hook");
}

#[test]
fn a_hook_that_needs_secrets_is_not_run_beside_the_agent_and_the_refusal_says_so() {
    let (mut world, _github) = with_github();
    world.set_env("NPM_TOKEN", "npm_secret0123456789");
    with_dependencies(&world);
    world.dispatch_obedient(1);
    world.land("needs.txt", "a\nb\n");
    let refusal = world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("needs the build secrets");
    assert_eq!(world.tell(1, "wc -l < .agent/runs"), "1");

    world.agent_does("crew finish; echo $? > .agent/again");
    world.sh(&world.home, refusal.stdout.rsplit('`').nth(1).unwrap());
    assert_eq!(world.note(1, "again"), "0");
}
