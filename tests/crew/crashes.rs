//! `kill -9` at every step. After the next tick or command there is one agent, and nothing is lost
//! or left over.

use crate::supervisor::on_each_runner;
use crate::world::{World, eventually, write};

pub const DISPATCHER_STARTING: [&str; 8] = [
    "start-claimed",
    "start-fetched",
    "start-registered",
    "start-checked-out",
    "launch-window-opened",
    "launch-handed-over",
    "start-launched",
    "status-written",
];
pub const SUPERVISOR_STARTING: [&str; 4] = [
    "supervisor-locked",
    "supervisor-recorded",
    "supervisor-hook-started",
    "supervisor-agent-started",
];
pub const STOPPING: [&str; 3] = ["stop-asked", "stop-closed", "supervisor-agent-ended"];
pub const CLEANING: [&str; 4] = [
    "cleanup-checked",
    "cleanup-set-aside",
    "cleanup-removed",
    "cleanup-refs-deleted",
];

impl World {
    pub fn arm(&self, point: &str) {
        write(self.home.join(".crew-failpoint"), point);
    }

    /// Disarms the fail point, and says whether it had been reached.
    pub fn disarm(&self) -> bool {
        std::fs::remove_file(self.home.join(".crew-failpoint")).is_err()
    }

    #[track_caller]
    fn crash(&self, point: &str, line: &str) {
        self.arm(point);
        self.attempt(line);
        eventually(point, || !self.home.join(".crew-failpoint").exists());
    }

    #[track_caller]
    pub fn assert_tidy(&self) {
        // A live agent's git holds a lock for a moment. One that was left behind stays.
        let leftovers = "find . -name '*.lock' -o -name '*.crew-removing'";
        eventually("the locks to go", || {
            self.sh(&self.dev, leftovers).is_empty()
        });
        assert_eq!(
            self.sh(&self.clone, "git worktree list | wc -l").parse(),
            Ok(1 + self.worktrees().len())
        );
    }

    #[track_caller]
    fn assert_one_agent(&self, point: &str) {
        eventually(&format!("one agent after {point}"), || {
            self.agents(1) == 1 && self.windows() == [1] && self.supervisors().len() == 1
        });
        self.assert_tidy();
    }
}

fn fresh(runner: &World) -> World {
    let mut world = World::new();
    world.config["local"] = runner.config["local"].clone();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world.land(".groundcrew/setup.sh", "true");
    world
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_dispatcher_killed_while_starting_is_made_good_by_the_next_tick() {
    on_each_runner(|runner| {
        for point in DISPATCHER_STARTING {
            let world = fresh(&runner);
            world.linear.add(1);
            world.linear.add(2);
            world.crash(point, "run");
            world.crew("run");
            world.assert_one_agent(point);
            assert_eq!(
                (
                    world.launches(1).len(),
                    world.linear.state(1),
                    world.worktrees()
                ),
                (1, "In Progress", vec![1]),
                "{point}"
            );
            assert_eq!(
                world.sh(&world.worktree(1), "git status --porcelain; cat README.md"),
                "hello",
                "{point}"
            );
        }
    });
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_supervisor_killed_while_starting_leaves_a_ticket_that_doctor_can_place() {
    on_each_runner(|runner| {
        for point in SUPERVISOR_STARTING {
            let world = fresh(&runner);
            world.linear.add(1);
            world.crash(point, "run");
            eventually("the supervisor to die", || world.supervisors().is_empty());
            let verdict = world.verdict(1);
            assert_eq!(world.processes(1, ""), 0, "{point}");
            world.crew(if verdict.starts_with("interrupted") {
                "resume HRD-1"
            } else {
                "run --ticket HRD-1"
            });
            world.assert_one_agent(point);
        }
    });
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_while_interrupting_or_resuming_loses_nothing() {
    on_each_runner(|runner| {
        let world = fresh(&runner);
        world.agent_does("git commit -qm Work --allow-empty; echo unsaved >> unsaved.txt");
        world.dispatch(1);
        let resuming = [
            "launch-window-opened",
            "launch-handed-over",
            "resume-launched",
            "supervisor-locked",
            "supervisor-recorded",
        ];
        for point in STOPPING.into_iter().chain(resuming) {
            world.assert_one_agent(point);
            if STOPPING.contains(&point) {
                world.crash(point, "interrupt HRD-1");
                world.crew("interrupt HRD-1");
            } else {
                world.crew("interrupt HRD-1");
                world.crash(point, "resume HRD-1");
            }
            world.attempt("resume HRD-1");
        }
        world.assert_one_agent("the last");
        world.crew("interrupt HRD-1");
        let launches = world.launches(1).len();
        assert_eq!(
            world.sh(
                &world.worktree(1),
                "git log --format=%s | grep -c Work; grep -c . unsaved.txt"
            ),
            format!("{launches}\n{launches}")
        );
    });
}

#[test]
#[cfg(target_os = "linux")]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_while_publishing_loses_no_commit() {
    let world = World::sandboxed();
    world.arm("publish-moved");
    world.ask_agent(1, "echo a > a; git add a; git commit -qm Work");
    let status = "git --no-optional-locks status --porcelain; git log -1 --format=%s";
    eventually("the second try", || {
        world.sh(&world.worktree(1), status) == "Work"
    });
    assert!(world.disarm());
    rustix::process::kill_process(world.supervisors()[0], rustix::process::Signal::KILL).unwrap();
    eventually("the supervisor to die", || world.supervisors().is_empty());
    world.assert_verdict(1, "recoverable: clean worktree with un-pushed local branch");
    world.assert_tidy();
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_killed_cleanup_is_finished_by_the_next() {
    on_each_runner(|runner| {
        let world = fresh(&runner);
        for (number, point) in (1..).zip(CLEANING.into_iter().chain(["stop-asked", "stop-closed"]))
        {
            world.dispatch(number);
            world.linear.set_state(number, "Done");
            world.crash(point, "run");
            world.crew("run");
            assert_eq!(
                (
                    world.worktrees(),
                    world.windows(),
                    world.processes(number, "")
                ),
                (vec![], vec![], 0),
                "{point}"
            );
            assert_eq!(
                world.sh(
                    &world.clone,
                    "git for-each-ref --format='%(refname)' refs/heads refs/crew"
                ),
                "refs/heads/main",
                "{point}"
            );
            world.assert_tidy();
        }
    });
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_killed_forced_cleanup_has_saved_the_work() {
    on_each_runner(|runner| {
        let world = fresh(&runner);
        for (number, point) in (1..).zip(CLEANING.into_iter().chain(["cleanup-rescued"])) {
            world.ask_agent(
                number,
                "echo committed > a; git add a; git commit -qm Work; echo unsaved > b",
            );
            world.crash(point, &format!("cleanup HRD-{number} --force"));
            world.crew(&format!("cleanup HRD-{number} --force"));
            let saved = world.sh(
                &world.clone,
                &format!("git log -p -m --glob='refs/crew/hrd-{number}-*/rescued'"),
            );
            assert!(
                saved.contains("+committed")
                    && saved.contains("+unsaved")
                    && world.worktrees().is_empty(),
                "{point}"
            );
            world.assert_tidy();
            world.linear.set_state(number, "Done");
        }
    });
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn an_abandoned_checkout_that_a_person_has_worked_in_stays() {
    let world = World::new();
    world.linear.add(1);
    world.crash("start-checked-out", "run");
    write(world.worktree(1).join("mine.txt"), "mine");
    world.assert_verdict(1, "recoverable: dirty worktree");
    world.crew("run");
    assert!(world.worktree(1).join("mine.txt").exists());
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_kill_while_undoing_is_undone_again() {
    let world = World::new();
    world.linear.add(1);
    world.crash("start-registered", "run");
    world.crash("undo-set-aside", "run");
    world.assert_verdict(1, "would be dispatched");
    world.crew("run");
    world.assert_one_agent("the undo");
}
