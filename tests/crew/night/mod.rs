//! Runs that go on with nobody awake: nudges, wakes, parks, questions, spend and the recap.

mod history;
mod liveness;
mod messages;
mod persons;
mod questions;
mod recap;
mod slots;
mod spend;

use serde_json::{Value, json};

use crate::delivery::with_github;
use crate::world::github::Github;
use crate::world::{Background, World, eventually};

pub const WORK: &str = "echo $RANDOM >> $CREW_TICKET.txt; git add -A; git commit -qm Work";
pub const END_TURN: &str = "crew report finished < /dev/null";

/// Ends its turn, and again after each message, which it writes down.
pub const IDLES: &str = "stty -icanon; while crew report finished < /dev/null; read -r line; do echo \"$line\" >> .agent/heard; done";

/// A world with one slot, in which crew acts on a run almost at once.
pub fn impatient() -> (World, Github) {
    let (mut world, github) = with_github();
    world.config["orchestrator"] = json!({
        "maximumInProgress": 1,
        "patienceMilliseconds": 200,
        "pollIntervalMilliseconds": 300,
    });
    world.config["notify"]["command"] = "cat >> ~/notifications".into();
    (world, github)
}

/// What an agent does at its first launch, and not when it is woken.
pub fn at_first(script: &str) -> String {
    format!("if mkdir .agent/began 2> /dev/null; then {script}\nfi\n")
}

impl World {
    pub fn watch(&self) -> Background {
        self.spawn("run --watch")
    }

    /// The ticket's run as the views have it, or null.
    pub fn view(&self, number: u32) -> Value {
        let status = self.crew("status --local --json").json();
        let mut runs = status["runs"].as_array().unwrap().iter();
        runs.find(|run| run["ticket"] == self.id(number))
            .cloned()
            .unwrap_or_default()
    }

    #[track_caller]
    pub fn await_parked(&self, number: u32, reason: &str) {
        eventually(&format!("HRD-{number} to be parked for {reason}"), || {
            let view = self.view(number);
            view["parkedFor"] == reason
                && view["state"] != "running"
                && !self.windows().contains(&number)
        });
    }

    /// What the agent has been told since its first prompt, in its window or at a launch.
    pub fn heard(&self, number: u32) -> String {
        let pasted = std::fs::read_to_string(self.worktree(number).join(".agent/heard"));
        let prompts = self
            .launches(number)
            .into_iter()
            .skip(1)
            .map(|launch| launch.prompt);
        pasted.unwrap_or_default() + &prompts.collect::<String>()
    }

    #[track_caller]
    pub fn await_heard(&self, number: u32, words: &str) {
        eventually(words, || self.heard(number).contains(words));
    }

    /// How many events of this kind the ticket's run has.
    pub fn count_events(&self, number: u32, kind: &str) -> usize {
        let report = self
            .attempt(&format!(
                "doctor --ticket HRD-{number} --no-linear --no-fetch --json"
            ))
            .json();
        report["events"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|event| event["kind"] == kind)
            .count()
    }

    /// The events that `notify.command` has been given.
    pub fn notified(&self) -> Vec<String> {
        let lines = std::fs::read_to_string(self.home.join("notifications")).unwrap_or_default();
        let event = |line| {
            serde_json::from_str::<Value>(line).unwrap()["event"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        lines.lines().map(event).collect()
    }

    /// Ticks for as long as several patiences take, for a test that nothing happens.
    pub fn tick_for_a_while(&self) {
        for _ in 0..4 {
            self.crew("run");
            std::thread::sleep(std::time::Duration::from_millis(250));
        }
    }

    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.state_dir().join("crew.db")).unwrap()
    }
}
