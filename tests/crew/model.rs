//! Random boards, and random sequences of ticks, commands, people's edits and faults, held against
//! the promises.
//!
//! Each seed is one history. `CREW_MODEL_SEEDS=100..200` tries others.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use rustix::process::{Signal, kill_process};

use crate::crashes::{CLEANING, DISPATCHER_STARTING, STOPPING, SUPERVISOR_STARTING};
use crate::world::linear::Fault;
use crate::world::{World, eventually, write};

const TICKETS: u32 = 5;
const CAP: usize = 2;
const STEPS: usize = 24;

#[derive(Clone, Debug)]
enum Step {
    Tick,
    TicksSideBySide,
    /// A command, killed at a fail point if it gets there.
    Crash(String, &'static str),
    TickWithout(&'static str),
    Command(String),
    Move(u32, &'static str),
    Relabel(u32, Vec<&'static str>),
    Block(u32, u32),
    Work(u32, bool),
    Usage(u8),
    Reboot,
}

fn labels() -> impl Strategy<Value = Vec<&'static str>> {
    select(vec![
        vec!["agent-claude"],
        vec!["agent-claude"],
        vec!["agent-codex"],
        vec!["agent-any"],
        vec![],
    ])
}

fn step() -> impl Strategy<Value = Step> {
    let ticket = || 1..=TICKETS;
    let command = |verbs: &'static [&str]| {
        (select(verbs), ticket()).prop_map(|(verb, number)| format!("{verb} HRD-{number}"))
    };
    let starting = [&DISPATCHER_STARTING[..], &SUPERVISOR_STARTING[..2]].concat();
    prop_oneof![
        6 => Just(Step::Tick),
        1 => Just(Step::TicksSideBySide),
        3 => select(starting).prop_map(|point| Step::Crash("run".into(), point)),
        2 => (command(&["cleanup", "cleanup --force", "interrupt"]), select([&CLEANING[..], &STOPPING].concat())).prop_map(|(line, point)| Step::Crash(line, point)),
        1 => select(vec!["MoveTicket", "Summaries", "Details"]).prop_map(Step::TickWithout),
        3 => command(&["interrupt", "cleanup", "cleanup --force"]).prop_map(Step::Command),
        1 => Just(Step::Command("resume --all".into())),
        5 => (ticket(), select(vec!["Todo", "Todo", "Done", "Backlog", "In Review"])).prop_map(|(number, state)| Step::Move(number, state)),
        1 => (ticket(), labels()).prop_map(|(number, labels)| Step::Relabel(number, labels)),
        1 => (ticket(), ticket()).prop_map(|(blocker, blocked)| Step::Block(blocker, blocked)),
        3 => (ticket(), any::<bool>()).prop_map(|(number, commit)| Step::Work(number, commit)),
        1 => select(vec![0, 99]).prop_map(Step::Usage),
        1 => Just(Step::Reboot),
    ]
}

struct History {
    world: World,
    /// Every piece of work that a person has left in a worktree.
    work: Vec<String>,
}

impl History {
    /// The tickets whose agents take a slot: those that are alive, and not handed in.
    fn working(&self) -> BTreeSet<u32> {
        let is_handed_in =
            |number: &u32| ["In Review", "Done"].contains(&self.world.linear.state(*number));
        self.world
            .windows()
            .into_iter()
            .filter(|number| !is_handed_in(number))
            .collect()
    }

    fn apply(&mut self, step: &Step) {
        let world = &self.world;
        match step {
            Step::Tick => self.tick_as_promised(),
            Step::TicksSideBySide => [world.spawn("run"), world.spawn("run"), world.spawn("run")]
                .iter_mut()
                .for_each(|run| _ = run.finish()),
            Step::Crash(line, point) => {
                world.arm(point);
                world.attempt(line);
                world.disarm();
            }
            &Step::TickWithout(failing) => {
                world
                    .linear
                    .fail(move |operation, _| (operation == failing).then_some(Fault::Status(403)));
                world.attempt("run");
                world.linear.recover();
            }
            Step::Command(line) => drop(world.attempt(line)),
            Step::Move(number, state) => world.linear.set_state(*number, state),
            Step::Relabel(number, labels) => world
                .linear
                .edit(*number, |issue| issue.labels = labels.clone()),
            Step::Block(blocker, blocked) => world
                .linear
                .edit(*blocked, |issue| issue.relations.push(("blocks", *blocker))),
            Step::Work(number, commit) => self.leave_work(*number, *commit),
            Step::Usage(percent) => write(world.bin.join("usage-claude"), percent.to_string()),
            Step::Reboot => {
                world
                    .supervisors()
                    .into_iter()
                    .for_each(|pid| _ = kill_process(pid, Signal::KILL));
                world.tmux(&["kill-server"]);
                eventually("the supervisors to die", || world.supervisors().is_empty());
            }
        }
    }

    fn leave_work(&mut self, number: u32, commit: bool) {
        let worktree = self.world.worktree(number);
        let name = format!("work-{}.txt", self.work.len());
        if worktree.join("README.md").exists() {
            write(worktree.join(&name), "work");
            if commit {
                self.world.commit(&worktree, &name, "work");
            }
            self.work.push(name);
        }
    }

    fn tick_as_promised(&self) {
        let world = &self.world;
        // A back-off that ran out between doctor and the tick would make them differ through no
        // fault of theirs.
        if let Ok(database) = rusqlite::Connection::open(world.state_dir().join("crew.db")) {
            let _ = database.execute("DELETE FROM setbacks", []);
        }
        let promised: Vec<_> = (1..=TICKETS)
            .filter(|&number| world.verdict(number).starts_with("would be"))
            .collect();
        let said = world.crew("run").all();
        let started: Vec<_> = (1..=TICKETS)
            .filter(|number| said.contains(&format!("HRD-{number}: started")))
            .collect();
        assert_eq!(promised, started, "{said}");
        world.assert_tidy();
        for number in world.worktrees() {
            assert!(
                world.worktree(number).join("README.md").exists(),
                "HRD-{number} has half a checkout"
            );
        }
        let live = world.windows();
        eventually("no orphan", || {
            (1..=TICKETS).all(|number| world.agents(number) == usize::from(live.contains(&number)))
        });
    }

    fn check(&self, before: &BTreeSet<u32>, step: &Step) {
        let world = &self.world;
        // A window whose dispatcher died closes by itself, and one that was told to stop may still
        // be stopping.
        eventually("every window to have one agent", || {
            world
                .windows()
                .iter()
                .all(|&number| world.agents(number) == 1)
        });
        assert!((1..=TICKETS).all(|number| world.agents(number) <= 1));
        let now = self.working();
        let is_crews_doing = !matches!(step, Step::Move(..));
        assert!(
            !is_crews_doing || now.len() <= CAP || now.is_subset(before),
            "{now:?} exceed the cap"
        );
        let everywhere = world.sh(
            &world.clone,
            "git log --all -m --name-only --format=; ls ../*",
        );
        assert!(
            self.work.iter().all(|name| everywhere.contains(name)),
            "some of {:?} is lost",
            self.work
        );
    }
}

fn play(seed: u8) {
    let mut runner = TestRunner::new_with_rng(
        Config::default(),
        TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]),
    );
    let tickets = prop::collection::vec((labels(), 0..5_u8), TICKETS as usize);
    let (tickets, steps) = (tickets, prop::collection::vec(step(), STEPS))
        .new_tree(&mut runner)
        .unwrap()
        .current();
    let mut world = if seed % 2 == 1 && cfg!(target_os = "linux") {
        World::sandboxed()
    } else {
        World::new()
    };
    world.config["orchestrator"]["maximumInProgress"] = CAP.into();
    for (number, (labels, priority)) in (1..).zip(tickets) {
        world.linear.add_with(number, |issue| {
            (issue.labels, issue.priority) = (labels, priority)
        });
    }
    world.crew("run --dry-run");
    let mut history = History {
        world,
        work: Vec::new(),
    };
    for step in steps.iter().chain([&Step::Tick]) {
        println!("seed {seed}: {step:?}");
        let before = history.working();
        history.apply(step);
        history.check(&before, step);
    }
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn the_promises_hold_through_random_histories() {
    let range = std::env::var("CREW_MODEL_SEEDS").unwrap_or_else(|_| "0..4".into());
    let (first, end) = range.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap()).for_each(play);
}
