//! Runs on a real Docker Swarm of three machines. `scripts/test-cluster` starts one and runs these.

mod commands;
mod faults;
mod files;
mod isolation;
mod later_jobs;
mod placement;
mod setup;

use std::ops::{Deref, DerefMut};
use std::sync::{Once, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use crate::world::github::Github;
use crate::world::rig::{WORKERS, docker, rig};
use crate::world::{Said, World, eventually};

/// A test that breaks a machine, or counts what is on one, has the Swarm to itself.
static SWARM: RwLock<()> = RwLock::new(());

/// A world whose runs go to the Swarm. When a test ends, none of its jobs or secrets may be left.
pub struct OnCluster {
    world: Option<World>,
    pub github: Github,
    shared: Option<RwLockReadGuard<'static, ()>>,
    _alone: Option<RwLockWriteGuard<'static, ()>>,
}

impl OnCluster {
    pub fn new() -> Self {
        Self::with(
            Some(SWARM.read().unwrap_or_else(PoisonError::into_inner)),
            None,
        )
    }

    pub fn alone() -> Self {
        Self::with(
            None,
            Some(SWARM.write().unwrap_or_else(PoisonError::into_inner)),
        )
    }

    fn with(
        shared: Option<RwLockReadGuard<'static, ()>>,
        alone: Option<RwLockWriteGuard<'static, ()>>,
    ) -> Self {
        static SET_UP: Once = Once::new();

        let mut world = World::new();
        let github = Github::start(&mut world);
        world.use_rig();
        // Files then go back and forth every 2 s.
        world.config["cluster"]["lostAfterMilliseconds"] = 12_000.into();
        SET_UP.call_once(|| drop(world.crew("cluster init")));
        Self {
            world: Some(world),
            github,
            shared,
            _alone: alone,
        }
    }

    /// Has crew act on a run almost at once.
    fn be_impatient(&mut self) {
        self.config["orchestrator"]["patienceMilliseconds"] = 300.into();
        self.config["orchestrator"]["pollIntervalMilliseconds"] = 500.into();
    }

    /// Runs a script in a ticket's sandbox.
    fn attempt_exec(&self, number: u32, script: &str) -> Said {
        self.crew_in(
            &self.home,
            &["exec", &self.id(number), "--", "bash", "-ec", script],
        )
    }

    #[track_caller]
    fn exec(&self, number: u32, script: &str) -> String {
        self.attempt_exec(number, script)
            .exits(0)
            .stdout
            .trim()
            .into()
    }

    fn node(&self, number: u32) -> String {
        self.view(number)["node"].as_str().unwrap().into()
    }

    #[track_caller]
    fn await_summary(&self, number: u32, words: &str) {
        eventually(words, || {
            self.view(number)["summary"].to_string().contains(words)
        });
    }

    /// The names of this world's services or secrets on the Swarm.
    fn on_swarm(&self, kind: &str) -> Vec<String> {
        self.own(&docker(
            "manager",
            &format!("{kind} ls --format {{{{.Name}}}}"),
        ))
    }

    /// The names of this world's containers on a worker, whether or not they run.
    fn on_worker(&self, worker: &str) -> Vec<String> {
        self.own(&docker(worker, "ps --all --format {{.Names}}"))
    }

    /// Kills and removes this world's containers, as an administrator of their node might.
    fn kill_containers(&self) {
        for worker in WORKERS {
            for container in self.on_worker(worker) {
                docker(worker, &format!("rm --force {container}"));
            }
        }
    }

    /// The lines of `names` that have one of this world's runs in them.
    fn own(&self, names: &str) -> Vec<String> {
        let runs = std::fs::read_dir(self.state_dir().join("run"))
            .into_iter()
            .flatten();
        let runs: Vec<_> = runs
            .map(|run| run.unwrap().file_name().into_string().unwrap())
            .collect();

        names
            .lines()
            .filter(|name| runs.iter().any(|run| name.contains(run)))
            .map(str::to_owned)
            .collect()
    }

    #[track_caller]
    fn await_no_job(&self) {
        eventually("the jobs and secrets to go", || {
            self.on_swarm("service").is_empty() && self.on_swarm("secret").is_empty()
        });
        eventually("their containers to go", || {
            WORKERS
                .iter()
                .all(|worker| self.on_worker(worker).is_empty())
        });
    }
}

/// Like `eventually`, for what takes Swarm half a minute to notice.
#[track_caller]
fn in_the_end(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(150),
            "still waiting for {what}"
        );
        std::thread::sleep(Duration::from_millis(250));
    }
}

/// Switches every machine on and plugs it in, and waits until the Swarm is whole.
fn mend_rig() {
    for machine in ["manager", "laptop", WORKERS[0], WORKERS[1]] {
        rig(&["heal", machine]);
        if machine != "laptop" {
            rig(&["boot", machine]);
        }
    }
    let all_ready = || {
        let listed = std::process::Command::new("docker")
            .args(["node", "ls", "--format", "{{.Status}}"])
            .output();
        listed.unwrap().stdout == b"Ready\nReady\nReady\n"
    };
    in_the_end("every node", all_ready);
}

impl Deref for OnCluster {
    type Target = World;

    fn deref(&self) -> &World {
        self.world.as_ref().unwrap()
    }
}

impl DerefMut for OnCluster {
    fn deref_mut(&mut self) -> &mut World {
        self.world.as_mut().unwrap()
    }
}

impl Drop for OnCluster {
    fn drop(&mut self) {
        if self.shared.is_none() {
            mend_rig();
        }
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.state_dir().join("groundcrew.log"))
                .unwrap_or_default();
            let log: Vec<_> = log
                .lines()
                .filter(|line| !line.contains(r#""debug""#))
                .collect();
            println!("{}\n{}", self.screen("hrd-1").trim(), log.join("\n"));
        } else {
            self.tmux(&["kill-server"]);
            self.await_no_job();
        }
        self.world = None;
    }
}
