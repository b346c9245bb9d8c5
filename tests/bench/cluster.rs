//! Measures runs on the Swarm of `scripts/swarm-rig`, whose machines share this one's clock.

use std::time::{Duration, Instant, SystemTime};

use crate::world::github::Github;
use crate::world::rig::{bytes_moved, docker};
use crate::world::{World, eventually, installed};
use crate::{Figures, command, milliseconds, private_memory, with_large_clone};

const COMMITS: &str = "date +%s%N > .agent/began; sleep 1; echo work > work.txt; git add work.txt
    git commit -qm Work; date +%s%N > .agent/committed";

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64() * 1000.0
}

/// Reads what `date +%s%N` printed, as milliseconds.
fn time_of(printed: &str) -> f64 {
    printed.parse::<f64>().unwrap() / 1e6
}

/// Returns the milliseconds from `crew run` to the agent, and from its commit to the clone.
fn start_and_commit(world: &World, number: u32) -> (f64, f64) {
    world.linear.add(number);
    let start = now();
    world.crew("run");
    let last = format!("git log -1 --format=%s {}", world.branch(number));
    eventually("the commit", || world.sh(&world.clone, &last) == "Work");
    let published = now();

    let [began, committed] = ["began", "committed"].map(|name| time_of(&world.note(number, name)));
    (began - start, published - committed)
}

/// The milliseconds that Swarm takes to start a job that does nothing, on the jobs' network.
fn empty_job(world: &World) -> f64 {
    let image = world.config["cluster"]["image"].as_str().unwrap();
    let start = now();
    docker(
        "manager",
        &format!(
            "service create --detach --name empty --mode replicated-job --no-resolve-image \
             --network crew-jobs --constraint node.hostname==worker-1 {image} date +%s%N"
        ),
    );

    let state = || docker("manager", "service ps --format {{.CurrentState}} empty");
    std::thread::sleep(Duration::from_secs(2));
    eventually("the empty job", || state().starts_with("Complete"));
    let began = time_of(&docker("manager", "service logs --raw empty"));
    docker("manager", "service rm empty");
    began - start
}

fn await_no_job() {
    eventually("the jobs to go", || {
        !docker("manager", "service ls").contains("crew-hrd")
    });
}

/// One run in bwrap, and a first and a second on one node, in a repository of 2,000 files.
pub fn start() -> Figures {
    let mut world = World::new();
    world.use_rig();
    world.config["cluster"]["constraints"] = serde_json::json!(["node.hostname==worker-1"]);
    world.crew("cluster init");
    world.sh(
        &world.clone,
        "mkdir src; head -c 12000000 /dev/urandom | base64 | split -a 4 -n r/2000 - src/file-",
    );
    world.land("README.md", "large\n");
    let size: f64 = world
        .sh(
            &world.clone,
            "git gc -q; cat .git/objects/pack/*.pack | wc -c",
        )
        .parse()
        .unwrap();
    world.agent_does(COMMITS);

    let (cold, _) = start_and_commit(&world, 1);
    world.crew("interrupt HRD-1");
    let floor = empty_job(&world);

    let before = bytes_moved();
    let (warm, commit) = start_and_commit(&world, 2);
    world.crew("interrupt HRD-2");
    let moved = (bytes_moved() - before) as f64;
    await_no_job();

    world.config["local"]["runner"] = "bwrap".into();
    let (local, local_commit) = start_and_commit(&world, 3);
    vec![
        ("ms on a warm node", warm),
        ("ms for an empty job", floor),
        ("ms more", warm - floor),
        ("ms on a cold node", cold),
        ("ms in bwrap", local),
        ("ms to publish", commit),
        ("ms to publish in bwrap", local_commit),
        ("% of the pack moved", 100.0 * moved / size),
    ]
}

/// A second run on one node, in a repository of 30,000 files.
pub fn large() -> Figures {
    let mut world = with_large_clone();
    world.use_rig();
    world.config["cluster"]["constraints"] = serde_json::json!(["node.hostname==worker-1"]);
    world.crew("cluster init");
    world.agent_does(COMMITS);
    start_and_commit(&world, 1);
    world.crew("interrupt HRD-1");

    let (start, commit) = start_and_commit(&world, 2);
    let mut figures = vec![("ms on a warm node", start), ("ms to publish", commit)];
    std::thread::sleep(Duration::from_secs(2));
    figures.extend(at_rest(&world, 1));
    drop(world);
    await_no_job();
    figures
}

/// Forty runs on two workers, and then the same in bwrap.
pub fn forty() -> Figures {
    let mut world = World::new();
    let github = Github::start(&mut world);
    world.use_rig();
    world.crew("cluster init");
    let real = installed("docker");
    let counting = format!(
        "#!/bin/sh\necho >> ~/docker-calls\nexec {} \"$@\"\n",
        real.display()
    );
    world.install("docker", &counting);

    let mut figures = vec![("ms to 40 published commits", start_forty(&mut world))];
    figures.extend(at_rest(&world, 40));
    world.sh(&world.home, ": > docker-calls");
    figures.push(("ms a tick", command(&world, "run")[0].1));
    let calls = world.sh(&world.home, "wc -l < docker-calls");
    figures.push(("docker calls in two", calls.parse().unwrap()));

    finish_forty(&world, &github);
    figures.push(("ms with 40 pull requests", command(&world, "run")[0].1));
    drop(world);
    await_no_job();

    let mut world = World::sandboxed();
    let github = Github::start(&mut world);
    figures.push(("ms to the commits in bwrap", start_forty(&mut world)));
    figures.push(("ms a tick there", command(&world, "run")[0].1));
    finish_forty(&world, &github);
    figures.push(("ms with its pull requests", command(&world, "run")[0].1));
    figures
}

/// Returns the milliseconds until all have a commit in the clone.
fn start_forty(world: &mut World) -> f64 {
    world.config["orchestrator"]["maximumInProgress"] = 40.into();
    world.agent_does(
        "mkfifo /tmp/go; echo work > $CREW_TICKET.txt; git add -A; git commit -qm Work
        read -r < /tmp/go; crew finish",
    );
    (1..=40).for_each(|number| world.linear.add(number));

    let start = Instant::now();
    world.crew("run");
    let count = "git branch --format='%(subject)' | grep -c Work || true";
    patiently(world, || world.sh(&world.clone, count) == "40");
    let time = milliseconds(start);

    std::thread::sleep(Duration::from_secs(5));
    time
}

fn finish_forty(world: &World, github: &Github) {
    for number in 1..=40 {
        let go = [
            "exec",
            &world.id(number),
            "--",
            "sh",
            "-c",
            "echo > /tmp/go",
        ];
        world.crew_in(&world.home, &go).exits(0);
    }
    patiently(world, || github.lock().pulls.len() == 40);
    std::thread::sleep(Duration::from_secs(3));
}

fn patiently(world: &World, condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        let is_in_time = start.elapsed() < Duration::from_secs(300);
        assert!(is_in_time, "{}", world.crew("status --local").stdout);
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// What each run costs this machine while its agent does nothing.
fn at_rest(world: &World, runs: u8) -> Figures {
    const SECONDS: f64 = 20.0;

    let links = world.sh(
        &world.home,
        &format!("pgrep -f '[c]luster-link {}/'", world.root.display()),
    );
    let supervisors = world
        .supervisors()
        .into_iter()
        .map(|pid| pid.as_raw_nonzero().to_string());
    let processes: Vec<String> = links
        .lines()
        .map(str::to_owned)
        .chain(supervisors)
        .collect();
    assert_eq!(processes.len(), 2 * usize::from(runs));
    let runs = f64::from(runs);

    let threads = |pid| {
        std::fs::read_dir(format!("/proc/{pid}/task"))
            .unwrap()
            .flatten()
    };
    let all_threads = || processes.iter().flat_map(threads);
    let busy = || -> f64 {
        let nanoseconds = |thread: std::fs::DirEntry| {
            let figures = std::fs::read_to_string(thread.path().join("schedstat")).ok()?;
            figures.split(' ').next()?.parse::<f64>().ok()
        };
        all_threads().filter_map(nanoseconds).sum::<f64>() / 1e9
    };

    let before = (busy(), bytes_moved());
    std::thread::sleep(Duration::from_secs_f64(SECONDS));
    vec![
        (
            "% of a core a run",
            100.0 * (busy() - before.0) / SECONDS / runs,
        ),
        (
            "bytes a second a run",
            (bytes_moved() - before.1) as f64 / SECONDS / runs,
        ),
        (
            "MiB private a run",
            processes.iter().map(private_memory).sum::<f64>() / runs,
        ),
        ("threads a run", all_threads().count() as f64 / runs),
    ]
}
