//! `crew status`, and the commands that reach one run: attach, send and logs.

use serde_json::Value;

use crate::world::linear::Fault;
use crate::world::{World, eventually, write};

fn tickets(list: &Value) -> Vec<&str> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item["ticket"].as_str().unwrap())
        .collect()
}

/// One at work, one interrupted and one waiting for a slot.
fn mixed() -> World {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 2.into();
    world.linear.add_with(1, |issue| {
        issue.title = format!("\x1b]0;owned\x07{}", "とても長い題 ".repeat(40))
    });
    world.commit(&world.dispatch(2), "work.txt", "one\ntwo\n");
    world.crew("interrupt HRD-2");
    world.linear.add(3);
    world
}

#[test]
fn what_needs_a_person_comes_first_and_the_queue_says_why_it_waits() {
    let world = mixed();
    let status = world.crew("status --json").json();
    assert_eq!(
        (tickets(&status["runs"]), tickets(&status["queue"])),
        (vec!["HRD-2", "HRD-1"], vec!["HRD-3"])
    );
    assert_eq!(
        (
            &status["runs"][0]["changes"]["commits"],
            &status["runs"][0]["changes"]["added"]
        ),
        (&1.into(), &2.into())
    );
    assert!(
        status["queue"][0]["reason"]
            .as_str()
            .unwrap()
            .contains("cap is full"),
        "{}",
        status["queue"]
    );
    assert_eq!(
        tickets(&world.crew("status hrd-1 --json").json()["runs"]),
        ["HRD-1"]
    );
    world
        .attempt("status HRD-9")
        .exits(1)
        .says("crew doctor --ticket hrd-9");

    let plain = world
        .crew("status")
        .says("Needs you (1)")
        .never_says("\x1b");
    assert!(
        plain
            .stdout
            .lines()
            .all(|line| unicode_width::UnicodeWidthStr::width(line) <= 80),
        "{}",
        plain.stdout
    );
}

#[test]
fn a_ticket_that_holds_a_slot_with_no_run_is_named() {
    let world = World::new();
    world.dispatch(1);
    world.crew("status").never_says("no run here");
    world.crew("cleanup HRD-1");
    world
        .crew("status")
        .says("1/4 slots")
        .says("no run here:\nHRD-1");
}

#[test]
fn with_linear_down_the_last_board_is_shown_and_local_asks_nobody() {
    let world = mixed();
    world.crew("status");
    world.linear.fail(|_, _| Some(Fault::Status(503)));
    let status = world.crew("status --json").json();
    assert!(
        tickets(&status["queue"]) == ["HRD-3"] && status["board"]["error"].is_string(),
        "{status}"
    );

    world.linear.lock().asked.clear();
    world.install("gh", "#!/bin/sh\ntouch \"$HOME/asked\"");
    world.crew("status --local").says("HRD-3");
    assert!(world.linear.lock().asked.is_empty() && !world.home.join("asked").exists());
}

#[test]
fn looking_leaves_the_index_alone() {
    let world = World::new();
    let worktree = world.dispatch(1);
    let index = || world.sh(&worktree, "cksum < \"$(git rev-parse --git-path index)\"");
    world.sh(&worktree, "touch -t 200101010000 README.md");
    let before = index();
    for line in ["status", "diff HRD-1", "doctor --ticket HRD-1"] {
        world.attempt(line);
        assert_eq!(index(), before, "{line}");
    }
}

#[test]
fn a_message_arrives_as_one_paste_and_the_transcript_outlives_cleanup() {
    let world = World::new();
    world.agent_does(
        "printf '\\e[?2004hfirst words\\n'; stty raw; echo > .agent/ready; exec cat > .agent/typed",
    );
    let typed = world.dispatch(1).join(".agent/typed");
    world.note(1, "ready");
    // The supervisor knows that the agent wants marked pastes only once it has read this far.
    eventually("its output", || {
        world.screen("hrd-1").contains("first words")
    });
    world
        .crew_in(&world.home, &["send", "HRD-1", "-n $(a);\nb\x1b[201~c"])
        .exits(0);
    eventually("Enter", || {
        std::fs::read_to_string(&typed).is_ok_and(|text| text.ends_with("~\r"))
    });
    let typed = std::fs::read_to_string(typed).unwrap();
    assert!(
        typed.starts_with("\x1b[200~-n $(a);") && typed.matches("\x1b[201~").count() == 1,
        "{typed:?}"
    );

    let following = world.spawn("logs HRD-1 -f");
    following.await_words("first words");
    world.crew("interrupt HRD-1 --reason lunch");
    following.await_words("lunch");
    world
        .attempt("send HRD-1 hello")
        .exits(1)
        .says("crew resume");
    world.crew("cleanup HRD-1");
    world
        .crew("logs HRD-1")
        .says("first words")
        .says("lunch")
        .never_says("\x1b");
    world
        .crew("logs HRD-1 --level error")
        .never_says("first words");
}

#[test]
fn attach_shows_the_window_from_outside_tmux_and_from_inside() {
    let world = World::new();
    world.agent_does("echo \"agent of ${PWD##*/}\"");
    world.dispatch(1);
    world.dispatch(2);
    let crew = world.program.display();
    write(
        world.root.join("inside"),
        format!("read -r _; {crew} attach HRD-2"),
    );
    world
        .tmux(&[
            "new-session",
            "-d",
            "-s",
            "outside",
            &format!("TMUX= {crew} attach HRD-1"),
        ])
        .exits(0);
    let shows = |session, words| {
        world
            .tmux(&["capture-pane", "-p", "-t", session])
            .stdout
            .contains(words)
    };
    eventually("the first agent", || {
        shows("outside:", "agent of api-hrd-1")
    });

    world.tmux(&["kill-session", "-t", "outside"]).exits(0);
    let client = format!(
        "TMUX= tmux new-session -s mine 'sh {}; sleep 60'",
        world.root.join("inside").display()
    );
    world
        .tmux(&["new-session", "-d", "-s", "terminal", &client])
        .exits(0);
    eventually("a client", || shows("terminal:", "[mine]"));
    world.tmux(&["send-keys", "-t", "mine:", "Enter"]).exits(0);
    eventually("the second agent", || {
        shows("terminal:", "agent of api-hrd-2")
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_service_holds_no_secret_and_leaves_agents_running() {
    let world = World::new();
    world.install(
        "systemctl",
        "#!/bin/sh\necho \"$@\" >> \"$HOME/systemctl.log\"",
    );
    world
        .attempt("service status")
        .exits(1)
        .says("not installed");
    world.crew("service install").says("linear.apiKey");
    let path = world.home.join(".config/systemd/user/crew.service");
    let unit = std::fs::read_to_string(&path).unwrap();
    assert!(
        unit.contains("run --watch") && unit.contains("KillMode=process"),
        "{unit}"
    );
    assert!(!unit.contains(crate::world::linear::API_KEY));
    assert_eq!(world.crew("service status --json").json()["running"], true);
    world.crew("service uninstall");
    assert!(
        !path.exists()
            && world
                .sh(&world.home, "cat systemctl.log")
                .contains("--user disable --now crew.service")
    );
}

#[test]
fn an_empty_board_says_how_to_begin_and_nothing_else() {
    let world = World::new();
    std::fs::remove_file(world.bin.join("codexbar")).unwrap();
    assert_eq!(
        world
            .crew("status")
            .says("Run `crew run --watch` and label a ticket")
            .stderr,
        ""
    );
    let watcher = world.spawn("run --watch");
    watcher.await_words("slots in use");
    world
        .crew("status")
        .says("Label a ticket")
        .never_says("--watch");
}
