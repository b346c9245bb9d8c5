//! The promises hold when machines, networks and processes fail.

use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::{OnCluster, in_the_end, mend_rig};
use crate::night::{WORK, at_first};
use crate::world::eventually;
use crate::world::rig::{WORKERS, docker, rig};

/// Prints the numbers from 1 on, and writes them down.
const COUNTS: &str =
    "for n in $(seq 9999); do echo \"line $n\" | tee -a count.txt; sleep 0.1; done";

impl OnCluster {
    /// Checks that the first launch's agent still counts, and that no line of its went missing or
    /// came twice.
    #[track_caller]
    fn assert_undisturbed(&self) {
        let count = |text: &str| {
            text.lines()
                .filter(|line| line.starts_with("line "))
                .count()
        };
        let transcript = || {
            self.sh(
                &self.state_dir(),
                "cat run/hrd-1-*/transcript | grep -ao 'line [0-9]*'",
            )
        };
        in_the_end("the link", || self.view(1)["summary"] == "working");
        let written = count(&self.exec(1, "cat count.txt"));
        eventually("more lines", || count(&transcript()) > written + 5);

        let transcript = transcript();
        let lines: Vec<_> = transcript.lines().take(written).collect();
        assert_eq!(
            lines,
            (1..=written)
                .map(|number| format!("line {number}"))
                .collect::<Vec<_>>()
        );
        assert_eq!(self.launches(1).len(), 1);
    }

    /// The supervisor and the host's end of the link, which are what sleeps with a laptop.
    fn host_processes(&self) -> Vec<Pid> {
        let supervisor = self.supervisors()[0];
        let children = self.sh(
            &self.home,
            &format!("pgrep -P {} -f cluster-link", supervisor.as_raw_nonzero()),
        );
        vec![
            supervisor,
            Pid::from_raw(children.parse().unwrap()).unwrap(),
        ]
    }

    fn signal_host(&self, processes: &[Pid], signal: Signal) {
        for &pid in processes {
            kill_process(pid, signal).unwrap();
        }
    }

    /// How many containers of this world's jobs run on the workers.
    fn containers(&self) -> usize {
        let count = |worker| {
            docker(worker, "ps --quiet --filter name=crew-hrd")
                .lines()
                .count()
        };
        WORKERS.map(count).iter().sum()
    }
}

fn relays_node() -> String {
    docker(
        "manager",
        "service ps --filter desired-state=running --format {{.Node}} crew-relay",
    )
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_short_cut_a_restart_or_a_closed_laptop_disturbs_no_agent() {
    let mut world = OnCluster::alone();
    world.config["cluster"]["lostAfterMilliseconds"] = 60_000.into();
    world.be_impatient();
    world.agent_does(COUNTS);
    let mut watcher = world.watch();
    world.dispatch(1);
    let node = world.node(1);

    rig(&["cut", &node]);
    world.await_summary(1, &format!("its job on {node} cannot be reached"));
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("cannot be reached");
    world
        .attempt("send HRD-1 Hello")
        .exits(1)
        .says("nothing was sent");
    world.crew("diff HRD-1").says("this is what has come back");
    rig(&["heal", &node]);
    world.assert_undisturbed();

    docker("manager", "service update --detach --force crew-relay");
    world.await_summary(1, "cannot be reached");
    world.assert_undisturbed();

    watcher.signal(Signal::KILL);
    watcher.finish();
    let _watcher = world.watch();
    rig(&["kill", "manager"]);
    world.assert_undisturbed();
    mend_rig();
    world.assert_undisturbed();

    let processes = world.host_processes();
    world.signal_host(&processes[1..], Signal::STOP);
    rig(&["cut", "laptop"]);
    std::thread::sleep(Duration::from_secs(9));
    rig(&["heal", "laptop"]);
    world.signal_host(&processes[1..], Signal::CONT);
    world.assert_undisturbed();
    assert_eq!(world.containers(), 1);
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_killed_worker_loses_no_commit_and_the_run_goes_on_elsewhere() {
    let mut world = OnCluster::alone();
    world.be_impatient();
    // The relay goes down with the job.
    let node = relays_node();
    world.config["cluster"]["args"] =
        serde_json::json!([format!("--constraint=node.hostname=={node}")]);
    let first = at_first(&format!("{WORK}; echo draft > draft.txt; exec sleep 600"));
    world.agent_does(&format!(
        "{first}git add -A; git commit -qm Rest; crew finish"
    ));
    let worktree = world.dispatch(1);
    eventually("the draft", || worktree.join("draft.txt").exists());

    world.config["cluster"]["args"] = serde_json::json!([]);
    let _watcher = world.watch();
    rig(&["kill", &node]);
    in_the_end("a pull request", || {
        world.view(1)["pullRequest"].is_object()
    });
    assert_eq!(world.github.changes(1), "main: HRD-1.txt draft.txt");
    assert_ne!(world.launched(1, 2).env["CREW_NODE"], node);
    world
        .attempt("doctor --ticket HRD-1 --json")
        .says(&format!("its job on {node} was lost"));

    mend_rig();
    world.crew("cleanup HRD-1");
    in_the_end("every container to go", || {
        WORKERS
            .iter()
            .all(|worker| docker(worker, "ps --all --quiet --filter name=crew-hrd").is_empty())
    });
    for worker in WORKERS {
        assert!(
            docker(worker, "volume ls --quiet")
                .lines()
                .all(|name| name.ends_with("-cache"))
        );
    }
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_an_agent_that_was_cut_off_for_long_can_deliver_nothing_when_it_is_back() {
    let mut world = OnCluster::alone();
    world.be_impatient();
    let node = WORKERS
        .into_iter()
        .find(|worker| *worker != relays_node())
        .unwrap();
    world.config["cluster"]["args"] =
        serde_json::json!([format!("--constraint=node.hostname=={node}")]);
    let stale = "until test -e /tmp/go; do sleep 0.1; done; touch stale.txt; git add -A; git commit -qm Stale
        while true; do crew finish; sleep 0.1; done";
    world.agent_does(&at_first(stale));
    let worktree = world.dispatch(1);
    world.exec(1, "test -d .agent/began");
    let container = docker(node, "ps --quiet --filter name=crew-hrd");

    world.config["cluster"]["args"] = serde_json::json!([]);
    let _watcher = world.watch();
    rig(&["cut", node]);
    docker(node, &format!("exec {container} touch /tmp/go"));
    in_the_end("a second launch", || world.launches(1).len() == 2);
    assert_eq!(world.containers(), 2);

    mend_rig();
    eventually("the old job to go", || world.containers() == 1);
    assert!(!worktree.join("stale.txt").exists());
    assert!(
        !world
            .sh(&world.clone, "git log --all --format=%s")
            .contains("Stale")
    );

    world.exec(1, &format!("{WORK}; crew finish"));
    assert_eq!(world.github.changes(1), "main: HRD-1.txt");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_cleanup_keeps_a_run_whose_job_never_answered_and_a_tick_removes_the_job() {
    let mut world = OnCluster::alone();
    world.config["orchestrator"]["unattended"] = false.into();
    world.dispatch(1);
    let node = world.node(1);

    // As when this machine loses power while the manager is away.
    rig(&["kill", "manager"]);
    let processes = world.host_processes();
    world.signal_host(&[processes[1], processes[0]], Signal::KILL);
    world.attempt("cleanup HRD-1").exits(1).says(&format!(
        "a job on {node} that did not hand its last edits back"
    ));

    mend_rig();
    assert_eq!(world.on_swarm("service").len(), 1);
    eventually("a tick to remove the job", || {
        world.crew("run");
        world.on_swarm("service").is_empty()
    });
    world.crew("cleanup HRD-1 --force");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_killed_supervisor_leaves_no_job_and_loses_no_edit() {
    let world = OnCluster::new();
    world.agent_does(
        "trap 'echo last > last.txt; exit' TERM HUP; echo > .agent/ready; sleep 600 & wait",
    );
    let worktree = world.dispatch(1);
    world.note(1, "ready");

    world.signal_host(&world.supervisors(), Signal::KILL);
    world.await_no_job();
    assert_eq!(world.sh(&worktree, "cat last.txt; rm last.txt"), "last");
    world.crew("cleanup HRD-1");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_job_ends_itself_when_its_host_sleeps_for_long_and_the_run_is_woken() {
    let mut world = OnCluster::alone();
    world.config["cluster"]["lostAfterMilliseconds"] = 10_000.into();
    world.be_impatient();
    world.agent_does(&at_first(WORK));
    world.dispatch(1);
    world.await_commit(1, "Work");

    let link = &world.host_processes()[1..];
    world.signal_host(link, Signal::STOP);
    in_the_end("the job to end itself", || world.containers() == 0);
    // Before Docker 23.0.2, Swarm leaves the container of a job that has ended by itself.
    world.kill_containers();
    world.signal_host(link, Signal::CONT);

    let _watcher = world.watch();
    world.launched(1, 2);
    assert_eq!(world.exec(1, "git log -1 --format=%s"), "Work");
    assert_eq!(world.on_swarm("service").len(), 1);
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_resume_waits_for_the_last_files_of_a_killed_supervisors_job() {
    let world = OnCluster::new();
    world.agent_does(&at_first(
        "trap 'truncate -s 300M large; exit' TERM HUP; echo > .agent/ready; sleep 600 & wait",
    ));
    world.dispatch(1);
    world.note(1, "ready");

    world.signal_host(&world.supervisors(), Signal::KILL);
    eventually("its end", || world.supervisors().is_empty());
    world.crew("resume HRD-1");
    world.launched(1, 2);
    assert_eq!(world.exec(1, "stat -c %s large"), (300 << 20).to_string());
}
