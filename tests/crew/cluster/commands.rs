//! Every command does for a run on the cluster what it does for a local one.

use std::io::{Read, Write};
use std::net::TcpListener;

use serde_json::json;

use super::OnCluster;
use crate::environments::describe;
use crate::night::{END_TURN, WORK, at_first};
use crate::world::rig::WORKERS;
use crate::world::{eventually, write};

/// Serves "from the host" on a port of this machine's loopback.
fn serve_on_host() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let _ = client.read(&mut [0; 4096]);
            let _ = client.write_all(b"HTTP/1.0 200 OK\r\n\r\nfrom the host");
        }
    });
    port
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_ticket_goes_through_hook_verify_and_review_to_a_pull_request() {
    let mut world = OnCluster::new();
    world.set_env("NPM_TOKEN", "a-build-secret");
    world.land(
        ".groundcrew/setup.sh",
        "mkdir -p .agent; test \"$NPM_TOKEN\" = a-build-secret; echo $? > .agent/hook",
    );
    describe(
        &world,
        "verify = 'test -e landed.txt && echo $CREW_NODE > .agent/verified'",
    );
    world.install("critic", "#!/bin/bash\ntest -e fix.txt && exec crew review --approve; crew review --changes 'Add a fix'\n");
    world.config["models"]["definitions"]["critic"] = json!({"cmd": world.bin.join("critic")});
    world.config["delivery"]["review"] = json!({"model": "critic"});

    world.dispatch_obedient(1);
    assert_eq!(world.note(1, "hook"), "0");
    assert!(!world.launched(1, 1).env.contains_key("NPM_TOKEN"));
    let node = world.node(1);
    assert!(WORKERS.contains(&node.as_str()));
    world.crew("status --local").says(&format!("node {node}"));
    world.await_report(1, &format!("Node ({node})"));

    world.land("landed.txt", "the base has moved\n");
    world
        .attempt_inside(1, &format!("{WORK}; crew finish"))
        .exits(1)
        .says("Add a fix");
    world.tell(1, &format!("touch fix.txt; {WORK}; crew finish"));
    assert_eq!(world.github.changes(1), "main: HRD-1.txt fix.txt");
    assert!(world.github.body(1).contains("critic approved this commit"));
    assert_eq!(world.note(1, "verified"), node);

    world.crew("cleanup HRD-1");
    assert_eq!(world.worktrees(), [0; 0]);
    world.await_no_job();
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_person_sees_the_terminal_types_in_it_and_runs_commands() {
    let world = OnCluster::new();
    world.agent_does(
        "echo draft > draft.txt; trap 'echo \"size $(stty size)\"' WINCH; echo listening
        while true; do if read -rt 0.2 line; then echo \"heard $line\"; fi; done",
    );
    world.dispatch(1);
    let await_shown = |words: &str| eventually(words, || world.screen("hrd-1").contains(words));
    await_shown("listening");

    world.crew("send HRD-1 hello");
    await_shown("heard hello");
    world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "by hand", "Enter"]);
    await_shown("heard by hand");
    world.tmux(&[
        "resize-window",
        "-t",
        "groundcrew:hrd-1",
        "-x",
        "101",
        "-y",
        "33",
    ]);
    await_shown("size 33 101");
    world.crew("logs HRD-1").says("heard by hand");

    let said = world
        .attempt_exec(1, "echo out; echo errors >&2; exit 7")
        .exits(7);
    assert_eq!(
        (said.stdout.as_str(), said.stderr.as_str()),
        ("out\n", "errors\n")
    );
    let piped =
        "head -c 3000000 /dev/urandom > in; crew exec HRD-1 -- cat < in | cmp - in; echo same";
    assert_eq!(world.sh(&world.home, piped), "same");
    assert_eq!(
        world.sh(&world.home, "crew exec HRD-1 -- yes | head -1"),
        "y"
    );

    world.exec(
        1,
        "(sleep 0.5; echo just now >> README.md) > /dev/null 2>&1 & wait",
    );
    world.crew("diff HRD-1").says("+just now");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_services_ports_focus_and_the_allowlist_work() {
    let mut world = OnCluster::new();
    let [listed, other] = [serve_on_host(), serve_on_host()];
    let usual = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    world.config["sandbox"]["hostPorts"] = json!([listed]);
    describe(
        &world,
        &format!(
            "[ports]\nweb = {{ canonical = {usual} }}\n[services.web]\n\
             command = 'httpd -f -p 127.0.0.1:$CREW_PORT_WEB'\nready = {{ port = 'web' }}"
        ),
    );
    world.dispatch(1);

    let get = |port: &str| {
        world.sh(
            &world.home,
            &format!("curl -sm9 http://127.0.0.1:{port}/README.md"),
        )
    };
    assert_eq!(get(&world.launched(1, 1).env["CREW_PORT_WEB"]), "hello");
    world.crew("focus HRD-1");
    assert_eq!(get(&usual.to_string()), "hello");
    assert_eq!(
        world.exec(1, &format!("curl -s http://127.0.0.1:{listed}/")),
        "from the host"
    );

    let through_proxy = format!("curl -s --noproxy '' http://127.0.0.1:{other}/");
    assert!(!world.exec(1, &through_proxy).contains("from the host"));
    world.await_report(1, &format!("crew allow 127.0.0.1:{other}"));
    world.crew(&format!("allow 127.0.0.1:{other}"));
    assert_eq!(world.exec(1, &through_proxy), "from the host");
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_a_parked_run_has_no_job_and_wakes_with_its_home_and_its_files() {
    let mut world = OnCluster::new();
    world.be_impatient();
    let first = "mkdir ~/.claude; echo said > ~/.claude/talk; echo a > staged; git add staged; echo b > draft";
    let later =
        "cat ~/.claude/talk draft > .agent/found; git diff --cached --name-only >> .agent/found";
    world.agent_does(&format!(
        "{}{later}",
        at_first(&format!(
            "{first}; crew ask Why; {END_TURN}; exec sleep 600"
        ))
    ));
    world.linear.add(1);
    let _watcher = world.watch();
    world.await_parked(1, "question");
    world.await_no_job();
    assert_eq!(world.view(1)["node"], json!(null));

    world.crew("send HRD-1 Because");
    assert!(world.launched(1, 2).prompt.contains("Because"));
    eventually("what it found", || {
        world.note(1, "found") == "said\nb\nstaged"
    });
}

#[test]
#[ignore = "run by scripts/test-cluster"]
fn needs_cluster_an_interrupt_brings_back_the_last_edit_and_a_person_can_finish() {
    let mut world = OnCluster::new();
    // No round is made in time, but for the last.
    world.config["cluster"]["lostAfterMilliseconds"] = 60_000.into();
    describe(&world, "verify = 'test -e last.txt'");
    world.agent_does(&format!(
        "trap 'echo dying words > last.txt; exit' TERM HUP; {WORK}; sleep 600 & wait"
    ));
    let worktree = world.dispatch(1);
    world.await_commit(1, "Work");

    world.crew("interrupt HRD-1");
    assert_eq!(world.on_swarm("service"), [""; 0]);
    assert_eq!(world.sh(&worktree, "cat last.txt"), "dying words");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("uncommitted changes")
        .never_says("last edits");

    write(worktree.join("mine.txt"), "a person's\n");
    world.sh(&worktree, "git add -A; git commit -qm Mine");
    world.crew("finish HRD-1");
    assert_eq!(world.github.changes(1), "main: HRD-1.txt last.txt mine.txt");
}
