//! Random nights: agents that finish, forget, ask, err and crash, reviewers who ask for changes,
//! and a watcher that is killed. With nobody acting, the queue must empty within the cap.
//!
//! Each seed is one night. `CREW_MODEL_SEEDS=100..200` tries others.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use rustix::process::{Signal, kill_process};
use serde_json::Value;

use super::{END_TURN, WORK, impatient};
use crate::world::github::Github;
use crate::world::{Background, World, write};

const TICKETS: u32 = 6;
const CAP: usize = 2;

/// Far longer than a patience and all of the back-offs that follow it.
const LONGEST_IDLE_IN_A_SLOT: Duration = Duration::from_secs(30);

/// What an agent does in one turn. After its list of turns, it delivers in each.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Turn {
    Forgets,
    Errs,
    SitsAtADialog,
    Crashes,
    Asks,
    Exits,
}

/// Something that happens to the night from outside.
#[derive(Clone, Debug)]
enum Upset {
    Feedback(usize),
    KillWatcherAt(&'static str),
    KillSupervisors,
    GithubOutage,
}

fn turns() -> impl Strategy<Value = Vec<Turn>> {
    use Turn::*;
    let turn = select(vec![
        Forgets,
        Forgets,
        Errs,
        SitsAtADialog,
        Crashes,
        Crashes,
        Asks,
        Exits,
    ]);
    prop::collection::vec(turn, 0..=2)
}

fn upset() -> impl Strategy<Value = Upset> {
    let points = vec![
        "prompt-claimed",
        "prompt-staged",
        "prompt-pasted",
        "prompt-stopped",
        "park-recorded",
        "stop-asked",
        "resume-launched",
    ];
    prop_oneof![
        3 => (0..TICKETS as usize).prop_map(Upset::Feedback),
        3 => select(points).prop_map(Upset::KillWatcherAt),
        1 => Just(Upset::KillSupervisors),
        1 => Just(Upset::GithubOutage),
    ]
}

/// An agent that takes its turns from the file for its ticket.
fn agent(world: &World) -> String {
    let plans = world.bin.display();
    format!(
        "stty -icanon
        while :; do
          echo >> .agent/turns
          case $(sed -n \"$(wc -l < .agent/turns)p\" {plans}/$CREW_TICKET) in
            Forgets) {WORK}; {END_TURN};;
            Errs) crew report failed < /dev/null;;
            SitsAtADialog) crew report asking < /dev/null;;
            Crashes) kill -9 $$;;
            Asks) crew ask Why; {END_TURN};;
            Exits) exit 0;;
            *) {WORK}; crew finish; {END_TURN};;
          esac
          read -r line; echo \"$line\" >> .agent/heard
        done"
    )
}

struct Night {
    world: World,
    github: Github,
    watcher: Background,
    /// Since when each run has held a slot without working.
    idle_since: HashMap<String, Instant>,
    /// Each remark on a pull request, with the number of its ticket.
    remarks: Vec<(u32, String)>,
}

impl Night {
    fn apply(&mut self, upset: &Upset) {
        self.github.lock().is_down = matches!(upset, Upset::GithubOutage);
        match upset {
            Upset::Feedback(index) => {
                let pulls = self.github.lock().pulls.len();
                let Some(index) = index.checked_rem(pulls) else {
                    return;
                };
                let branch = self.github.pull(index + 1)["headRefName"].to_string();
                let ticket = branch
                    .trim_matches('"')
                    .rsplit('-')
                    .next()
                    .unwrap()
                    .parse()
                    .unwrap();
                let remark = format!("Remark {}.", self.remarks.len());
                self.github
                    .comment(index + 1, "comments", "maintainer", &remark);
                self.remarks.push((ticket, remark));
            }
            Upset::KillWatcherAt(point) => self.world.arm(point),
            Upset::KillSupervisors => {
                self.world
                    .supervisors()
                    .into_iter()
                    .for_each(|pid| _ = kill_process(pid, Signal::KILL));
            }
            Upset::GithubOutage => {}
        }
    }

    /// Checks what must hold at every moment, and returns the runs.
    fn look(&mut self) -> Vec<Value> {
        if self.watcher.child.try_wait().unwrap().is_some() {
            self.watcher = self.world.watch();
        }
        let status = self.world.crew("status --local --json").json();
        let runs = status["runs"].as_array().unwrap().clone();

        let is_at_work = |run: &Value| {
            ["starting", "working", "finishing"].contains(&run["phase"].as_str().unwrap())
        };
        let in_slots = runs
            .iter()
            .filter(|run| run["holdsSlot"] == true && is_at_work(run));
        assert!(in_slots.count() <= CAP, "the cap is exceeded: {status:#}");
        for run in &runs {
            let ticket = run["ticket"].to_string();
            if run["holdsSlot"] == false || is_at_work(run) {
                self.idle_since.remove(&ticket);
                continue;
            }
            let since = self.idle_since.entry(ticket).or_insert_with(Instant::now);
            assert!(since.elapsed() < LONGEST_IDLE_IN_A_SLOT, "{run:#}");
        }
        runs
    }

    fn is_morning(&mut self) -> bool {
        let runs = self.look();
        let is_at_rest = |run: &Value| {
            run["state"] != "running"
                && (run["phase"] == "in-review" || run["nextStep"].is_string())
        };
        let is_heard =
            |(ticket, remark): &(u32, String)| self.world.heard(*ticket).contains(remark);
        runs.len() == TICKETS as usize
            && runs.iter().all(is_at_rest)
            && self.remarks.iter().all(is_heard)
    }
}

fn play(seed: u8) {
    let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let strategy = (
        prop::collection::vec(turns(), TICKETS as usize),
        prop::collection::vec(upset(), 10),
    );
    let tree = strategy.new_tree(&mut TestRunner::new_with_rng(Config::default(), rng));
    let (mut plans, upsets) = tree.unwrap().current();
    // Two tickets that are sure to deliver keep the fruitless runs below five.
    plans[2].clear();
    plans[3].clear();
    println!("seed {seed}: {plans:?} {upsets:?}");

    let (mut world, github) = impatient();
    world.config["orchestrator"]["maximumInProgress"] = CAP.into();
    world.config["orchestrator"]["maximumNudges"] = 9.into();
    world.config["delivery"]["maximumRounds"] = 99.into();
    for (number, plan) in (1..).zip(&plans) {
        write(
            world.bin.join(format!("HRD-{number}")),
            plan.iter()
                .map(|turn| format!("{turn:?}\n"))
                .collect::<String>(),
        );
        world.linear.add(number);
    }
    world.agent_does(&agent(&world));
    let watcher = world.watch();
    let mut night = Night {
        world,
        github,
        watcher,
        idle_since: HashMap::new(),
        remarks: Vec::new(),
    };

    for upset in &upsets {
        night.apply(upset);
        let start = Instant::now();
        while start.elapsed() < Duration::from_millis(700) {
            night.look();
        }
    }
    night.github.lock().is_down = false;
    let start = Instant::now();
    while !night.is_morning() {
        assert!(
            start.elapsed() < Duration::from_secs(120),
            "{}",
            night.world.crew("status").all()
        );
        std::thread::sleep(Duration::from_millis(100));
    }
    check_the_morning(&night, &plans);
}

fn check_the_morning(night: &Night, plans: &[Vec<Turn>]) {
    let world = &night.world;
    for (number, plan) in (1..).zip(plans) {
        let view = world.view(number);
        let needs_nobody = !plan.contains(&Turn::Asks) && !plan.contains(&Turn::Exits);
        assert!(view["phase"] == "in-review" || !needs_nobody, "{view:#}");

        let is_its = |pull: &&Value| pull["headRefName"] == world.branch(number);
        let pulls = night.github.lock().pulls.clone();
        assert!(pulls.iter().filter(is_its).count() <= 1);
    }
    let asking = plans
        .iter()
        .filter(|plan| plan.contains(&Turn::Asks))
        .count();
    assert!(
        world.linear.lock().comments.len() <= asking,
        "a question was posted twice"
    );
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn the_queue_empties_through_random_nights() {
    let range = std::env::var("CREW_MODEL_SEEDS").unwrap_or_else(|_| "0..3".into());
    let (first, end) = range.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap()).for_each(play);
}
