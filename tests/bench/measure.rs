//! Measures the release binary on a scratch workstation. `docs/performance.md` describes the work
//! and the method.

#![allow(clippy::unwrap_used)]

mod cluster;
#[allow(dead_code)]
#[path = "../crew/world/mod.rs"]
mod world;

use std::time::{Duration, Instant};

use world::{World, eventually, write};

const RUNS: usize = 5;

type Figures = Vec<(&'static str, f64)>;
type Work = fn() -> Figures;

fn main() {
    let all: [(&str, Work); 13] = [
        ("tick", || tick(50, 500)),
        ("tick-10x", || tick(500, 5000)),
        ("doctor", doctor),
        ("dispatch", dispatch),
        ("pickup", pickup),
        ("flood", flood),
        ("forty", forty),
        ("parked", parked),
        ("large-start", large_start),
        ("large", large),
        ("cluster-start", cluster::start),
        ("cluster-large", cluster::large),
        ("cluster-forty", cluster::forty),
    ];
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let is_wanted = |name: &str| {
        let is_named = |name: &str| wanted.iter().any(|word| word == name);
        if name.starts_with("cluster-") {
            is_named(name) || is_named("cluster")
        } else {
            is_named(name) || wanted.is_empty()
        }
    };
    for (name, work) in all.into_iter().filter(|(name, _)| is_wanted(name)) {
        let runs: Vec<Figures> = (0..RUNS).map(|_| work()).collect();
        let median = |index: usize| {
            let mut values: Vec<f64> = runs.iter().map(|run| run[index].1).collect();
            values.sort_by(f64::total_cmp);
            format!(
                "{} {}",
                (values[RUNS / 2] * 100.0).round() / 100.0,
                runs[0][index].0
            )
        };
        println!(
            "{name:13} {}",
            (0..runs[0].len())
                .map(median)
                .collect::<Vec<_>>()
                .join(", ")
        );
    }
}

fn milliseconds(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1000.0
}

/// The MiB that a process holds for itself. The pages of its binary, which every crew process
/// shares, are left out.
fn private_memory(pid: impl std::fmt::Display) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status
        .lines()
        .find(|line| line.starts_with("RssAnon"))
        .unwrap()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}

/// One command, after a run that is not counted.
fn command(world: &World, line: &str) -> Figures {
    world.crew(line);
    world.linear.lock().asked.clear();
    let peak = world.root.join("peak");
    let start = Instant::now();
    world
        .said(
            world
                .command("/usr/bin/time")
                .args(["-qf%M", "-o"])
                .arg(&peak)
                .arg(&world.program)
                .args(line.split(' ')),
        )
        .exits(0);
    let time = milliseconds(start);
    let asked = &world.linear.lock().asked;
    let peak: f64 = std::fs::read_to_string(peak)
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    let bytes: usize = asked.iter().map(|asked| asked.bytes).sum();
    vec![
        ("ms", time),
        ("MiB resident at the peak", peak / 1024.0),
        ("requests", asked.len() as f64),
        ("KiB", bytes as f64 / 1024.0),
    ]
}

fn tick(waiting: u32, done: u32) -> Figures {
    let world = World::new();
    for number in 0..4 + waiting + done {
        world.linear.add_with(number + 1, |issue| {
            issue.state = if number < 4 {
                "In Progress"
            } else if number < 4 + waiting {
                "Todo"
            } else {
                "Done"
            };
            issue.description =
                format!("In acme/api: {}", "The sync job should retry. ".repeat(60));
        });
    }
    command(&world, "run")
}

fn parked() -> Figures {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 20.into();
    world.config["orchestrator"]["patienceMilliseconds"] = 1.into();
    world.agent_does("crew ask Why; crew report finished < /dev/null");
    (1..=200).for_each(|number| world.linear.add(number));
    let watcher = world.spawn("run --watch");
    for number in (10..=200).step_by(10) {
        watcher.await_words(&format!("HRD-{number}: parked"));
    }
    eventually("the last park", || world.supervisors().is_empty());
    drop(watcher);

    let mut figures = command(&world, "run");
    figures.push((
        "ms for status --local",
        command(&world, "status --local")[0].1,
    ));
    figures
}

fn doctor() -> Figures {
    let world = World::new();
    world.linear.add(1);
    command(&world, "doctor --ticket HRD-1")
}

fn dispatch() -> Figures {
    let mut world = World::new();
    for number in 0..1000 {
        write(
            world
                .clone
                .join(format!("src/{}/file{number}.txt", number % 40)),
            format!("{number}\n").repeat(200),
        );
    }
    world.land("README.md", "large\n");
    world.install(
        "slow-upload-pack",
        "#!/bin/sh\nsleep 0.3; exec git upload-pack \"$@\"\n",
    );
    world.sh(
        &world.clone,
        "git config remote.origin.uploadpack slow-upload-pack",
    );
    world.config["orchestrator"]["maximumInProgress"] = 8.into();
    world.linear.lock().latency = Duration::from_millis(100);
    (1..=8).for_each(|number| world.linear.add(number));
    let start = Instant::now();
    let mut dispatcher = world.spawn("run");
    (1..=8).for_each(|number| drop(world.launched(number, 1)));
    let time = milliseconds(start);
    dispatcher.finish();

    let start = Instant::now();
    world.sh(
        &world.clone,
        "sleep 0.1; git fetch -q origin main
        for n in $(seq 8); do git worktree add -q --no-checkout --detach ~/floor$n origin/main; done
        seq 8 | xargs -P $(nproc) -I @ git -C ~/floor@ reset -q --hard",
    );
    let floor = milliseconds(start);
    vec![
        ("ms", time),
        ("ms floor", floor),
        ("× the floor", time / floor),
    ]
}

/// A sandboxed workstation whose clone has 30,000 files.
fn with_large_clone() -> World {
    let world = World::sandboxed();
    // So many loose objects would have git pack them in the background, under the measurement.
    world.sh(&world.clone, "git config gc.auto 0");
    write_files(&world.clone.join("src"), 30_000);
    world.land("README.md", "large\n");
    world.sh(&world.clone, "git gc -q; sync");
    world
}

/// Starts take turns with the floor, since a checkout's time depends on what was written before.
fn large_start() -> Figures {
    const TURNS: u32 = 3;
    let world = with_large_clone();
    let mut start = 0.0;
    let mut floor = 0.0;
    for number in 1..=TURNS {
        start += timed(|| world.dispatch(number));
        world.sh(&world.home, "sleep 1; sync");

        let least = format!(
            "git fetch -q origin main; git worktree add -q --detach ~/floor{number} origin/main"
        );
        floor += timed(|| world.sh(&world.clone, &least));
        world.sh(&world.home, "sleep 1; sync");
    }
    vec![
        ("ms", start / f64::from(TURNS)),
        ("ms floor", floor / f64::from(TURNS)),
        ("× the floor", start / floor),
    ]
}

/// Ten runs of a large clone, each of which has committed.
fn large() -> Figures {
    let mut world = with_large_clone();
    world.config["orchestrator"]["maximumInProgress"] = 10.into();
    world.agent_does("echo work > work.txt; git add work.txt; git commit -qm Work; touch draft.txt; echo > .agent/done");
    (1..=10).for_each(|number| world.linear.add(number));
    world.crew("run");
    (1..=10).for_each(|number| drop(world.note(number, "done")));

    write_files(&world.worktree(1).join(".agent/node_modules"), 100_000);
    world.sh(
        &world.worktree(1),
        "rm draft.txt; git push -q origin HEAD; sync",
    );
    let status = command(&world, "status")[0].1;
    let local_status = command(&world, "status --local")[0].1;
    let cleanup = timed(|| world.crew("cleanup HRD-1"));
    let has_trash = || {
        std::fs::read_dir(world.state_dir().join("trash"))
            .unwrap()
            .count()
            > 0
    };
    let deletion = timed(|| eventually("the deletion", || !has_trash()));
    vec![
        ("ms for status", status),
        ("ms for status --local", local_status),
        ("ms for cleanup", cleanup),
        ("ms more in the background", deletion),
    ]
}

fn timed<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    work();
    milliseconds(start)
}

/// Writes files of about a kibibyte, ten to a folder.
fn write_files(folder: &std::path::Path, count: usize) {
    for number in 0..count {
        let path = format!("{}/{}/file{number}.txt", number / 1000, number / 10 % 100);
        write(folder.join(path), format!("{number}\n").repeat(200));
    }
}

fn pickup() -> Figures {
    let world = World::new();
    let watcher = world.spawn("run --watch");
    watcher.await_words("slots in use");
    let idle = private_memory(watcher.child.id());
    let start = Instant::now();
    world.linear.add(1);
    world.launched(1, 1);
    vec![
        ("s", milliseconds(start) / 1000.0),
        ("MiB private when idle", idle),
    ]
}

fn flood() -> Figures {
    let world = World::sandboxed();
    world.ask_agent(
        1,
        "git commit -qm Work --allow-empty; yes \"$(seq -s ' ' 25)\" | head -c 50000000 > /dev/tty",
    );
    vec![(
        "MiB private to the supervisor",
        private_memory(world.supervisors()[0].as_raw_nonzero()),
    )]
}

fn forty() -> Figures {
    let mut world = World::sandboxed();
    world.config["orchestrator"]["maximumInProgress"] = 40.into();
    world.agent_does("git commit -qm Work --allow-empty");
    (1..=40).for_each(|number| world.linear.add(number));
    let start = Instant::now();
    world.crew("run");
    eventually("forty commits", || {
        world.sh(
            &world.clone,
            "git branch --format='%(subject)' | grep -c Work || true",
        ) == "40"
    });
    let time = milliseconds(start);
    let private: f64 = world
        .supervisors()
        .iter()
        .map(|pid| private_memory(pid.as_raw_nonzero()))
        .sum();
    vec![
        ("ms to 40 published commits", time),
        ("MiB private to the supervisors", private),
        ("ms a tick", command(&world, "run")[0].1),
        (
            "ms for status --local",
            command(&world, "status --local")[0].1,
        ),
    ]
}
