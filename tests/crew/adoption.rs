//! Taking over from groundcrew, and from a lost database.

use serde_json::json;

use crate::world::{World, write};

fn leave_worktree(world: &World, number: u32, branch: &str) {
    world.sh(
        &world.clone,
        &format!("git worktree add -q -b {branch} ../api-hrd-{number} origin/main"),
    );
}

#[test]
fn a_run_file_is_adopted_with_its_model_and_reason() {
    let world = World::new();
    leave_worktree(&world, 1, &world.branch(1));
    let file = world.state_dir().join("runs/hrd-1.json");
    write(&file, json!({"task": "hrd-1", "repository": "acme/api", "agent": "codex", "state": "interrupted", "reason": "lunch", "resumeCount": 2}).to_string());
    assert!(
        world
            .verdict_of("HRD-1 --no-linear")
            .starts_with("interrupted: lunch")
    );
    world.crew("resume HRD-1");
    assert_eq!(world.launched(1, 1).agent, "agent-b");
    world
        .attempt("doctor --ticket HRD-1")
        .says("Resume count (3)");
    world.crew("cleanup HRD-1");
    assert!(!file.exists());
}

#[test]
fn a_worktree_with_no_record_takes_its_model_from_linear() {
    let world = World::new();
    leave_worktree(&world, 1, &world.branch(1));
    world
        .attempt("resume HRD-1")
        .exits(1)
        .says("no recorded model");
    world
        .linear
        .add_with(1, |issue| issue.labels = vec!["agent-codex"]);
    world.crew("run");
    assert!(world.launches(1).is_empty());
    world.crew("resume HRD-1");
    assert_eq!(world.launched(1, 1).agent, "agent-b");
}

#[test]
fn a_live_groundcrew_window_is_in_flight_until_its_ticket_closes() {
    let world = World::new();
    leave_worktree(&world, 1, &world.branch(1));
    world
        .tmux(&[
            "new-session",
            "-d",
            "-s",
            "groundcrew",
            "-n",
            "hrd-1",
            "sleep 600",
        ])
        .exits(0);
    world
        .linear
        .add_with(1, |issue| issue.state = "In Progress");
    world.assert_verdict(1, "in-flight");
    world
        .attempt("resume HRD-1")
        .exits(1)
        .says("already running");
    world.linear.set_state(1, "Done");
    world.crew("run");
    assert_eq!((world.worktrees(), world.windows()), (vec![], vec![]));
}

#[test]
fn a_persons_own_worktree_with_a_like_name_is_not_adopted() {
    let world = World::new();
    leave_worktree(&world, 1, "my-experiment");
    world.linear.add_with(1, |issue| issue.state = "Done");
    world.attempt("doctor --ticket HRD-1");
    world.crew("run");
    world.crew("cleanup --all --force");
    assert_eq!(world.worktrees(), [1]);
}

#[test]
fn the_way_out_of_a_damaged_database_works_and_starts_nothing_twice() {
    let world = World::new();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.linear.set_state(1, "Todo");
    write(world.state_dir().join("crew.db"), "garbage ".repeat(1000));
    let said = world.attempt("run").exits(1).says("is damaged");
    world.sh(&world.home, said.stderr.split('`').nth(1).unwrap());
    world.crew("run").says("adopted");
    assert_eq!(world.launches(1).len(), 1);
}

#[test]
fn a_database_from_a_newer_release_is_refused_untouched() {
    let world = World::new();
    world.crew("run");
    let path = world.state_dir().join("crew.db");
    rusqlite::Connection::open(&path)
        .unwrap()
        .pragma_update(None, "user_version", 999)
        .unwrap();
    let before = std::fs::read(&path).unwrap();
    world.attempt("run").exits(1).says("from a newer release");
    assert_eq!(std::fs::read(&path).unwrap(), before);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_clear_error_and_starts_nothing() {
    let world = World::new();
    world.linear.add(1);
    std::fs::create_dir_all(world.state_dir()).unwrap();
    let script = "crew run --dry-run; cat /dev/zero > $0/filler; crew run; echo status $?; rm $0/filler; crew run --dry-run";
    let said = world.sh(
        &world.home,
        &format!(
            "bwrap --dev-bind / / --size 1000000 --tmpfs {0} sh -c '{script}' {0} 2>&1",
            world.state_dir().display()
        ),
    );
    let (full, freed) = said
        .split_once("status 1")
        .unwrap_or_else(|| panic!("{said}"));
    assert!(
        full.contains("hint:") && full.contains("space") && freed.contains("start   HRD-1"),
        "{said}"
    );
    assert!(world.worktrees().is_empty());
}

#[test]
fn a_live_agent_is_still_tracked_after_the_database_is_lost() {
    crate::supervisor::on_each_runner(|world| {
        world.ask_agent(1, "git commit -qm Work --allow-empty");
        world.sh(&world.state_dir(), "rm crew.db*");
        world.assert_verdict(1, "in-flight");
        world.crew("interrupt HRD-1");
        assert_eq!(world.processes(1, ""), 0);
        world
            .attempt("cleanup HRD-1")
            .exits(1)
            .says("1 unpushed commit");
    });
}
