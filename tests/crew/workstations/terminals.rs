//! Windows as people use them, in tmux and in kitty.

use std::process::{Child, Stdio};

use crate::delivery::{WORK, with_github};
use crate::world::{World, eventually};

#[test]
fn agents_start_and_stay_when_tmux_destroys_unattached_sessions() {
    let world = World::new();
    world.sh(
        &world.home,
        "echo 'set -g destroy-unattached on' > .tmux.conf",
    );
    world.dispatch(1);
    world.dispatch(2);
    assert_eq!(world.windows(), [1, 2]);
}

#[test]
fn an_upgrade_that_removes_the_old_folder_breaks_neither_the_watcher_nor_a_live_run() {
    for runner in ["bwrap", "none"] {
        let (world, github) = with_github();
        let mut world = world.with_runner(runner);
        world.config["orchestrator"]["pollIntervalMilliseconds"] = 200.into();
        let built = std::mem::replace(&mut world.program, world.root.join("current/crew"));
        let install = |version: u32| {
            let script = format!(
                "mkdir -p {version} current; cp {} {version}/crew; ln -sf ../{version}/crew current/crew",
                built.display()
            );
            world.sh(&world.root, &script);
        };

        install(1);
        world.agent_does(&format!(
            "until test -e .agent/go; do sleep 0.05; done; {WORK}; crew finish"
        ));
        let _watcher = world.watch();
        world.linear.add(1);
        world.launched(1, 1);
        install(2);
        world.sh(&world.root, "rm -r 1");

        world.linear.add(2);
        world.launched(2, 1);
        world.sh(&world.worktree(1), "touch .agent/go");
        eventually("the old run's pull request", || {
            github.lock().pulls.len() == 1
        });
    }
}

#[test]
fn ctrl_z_does_not_reach_the_agent() {
    let world = World::sandboxed();
    world.agent_does("stty raw; echo > .agent/ready; head -c 2 | od -An -c > .agent/keys");
    world.dispatch(1);
    world.note(1, "ready");
    world.tmux(&["send-keys", "-t", "=groundcrew:=hrd-1", "a", "C-z", "b"]);
    assert_eq!(world.note(1, "keys"), "a   b");
}

#[test]
fn logs_read_as_the_screen_did_across_launches() {
    let world = World::sandboxed();
    world.agent_does(r"printf '\033[?1049h\033[2;1Hgit\033[1Cadd\033[1;1HWorking 1s\033[1;9H2'; echo > .agent/drawn");
    world.dispatch(1);
    world.note(1, "drawn");
    let follower = world.spawn("logs HRD-1 -f");
    world.crew("interrupt HRD-1");
    world.agent_does("echo again");
    world.crew("resume HRD-1");

    follower.await_words("\nagain\n");
    for log in [follower.output(), world.crew("logs HRD-1").stdout] {
        assert_eq!(log.matches("\nWorking 2s\ngit add\n").count(), 1, "{log}");
    }
}

/// Runs a command in a terminal of its own, which is a session of a second tmux server.
fn in_terminal(world: &World, name: &str, command: &str) {
    let command = format!("unset TMUX; {command}; echo 'back at the prompt'; read");
    world
        .tmux(&[
            "-L",
            "desk",
            "new-session",
            "-d",
            "-s",
            name,
            "bash",
            "-c",
            &command,
        ])
        .exits(0);
}

fn await_shown(world: &World, terminal: &str, words: &str) {
    eventually(words, || {
        world
            .tmux(&["-L", "desk", "capture-pane", "-p", "-t", terminal])
            .stdout
            .contains(words)
    });
}

fn with_two_agents() -> World {
    let mut world = World::new();
    world.last_script = Some("tmux -L desk kill-server");
    world.agent_does("echo \"this is $CREW_TICKET\"");
    world.dispatch(1);
    world.dispatch(2);
    world
}

#[test]
fn two_attached_terminals_keep_their_windows_and_leave_when_theirs_ends() {
    let world = with_two_agents();
    for number in [1, 2] {
        in_terminal(
            &world,
            &format!("t{number}"),
            &format!("{} attach HRD-{number}", world.program.display()),
        );
        await_shown(
            &world,
            &format!("t{number}"),
            &format!("this is HRD-{number}"),
        );
    }
    await_shown(&world, "t1", "this is HRD-1");

    world.crew("interrupt HRD-1");
    await_shown(&world, "t1", "back at the prompt");
    await_shown(&world, "t2", "this is HRD-2");
    world.tmux(&["detach-client"]);
    eventually("the view to go", || {
        world.tmux(&["ls", "-F", "#S"]).stdout == "groundcrew\n"
    });
    assert_eq!(world.windows(), [2]);
}

#[test]
fn attaching_from_inside_tmux_goes_back_there_when_the_run_ends() {
    let world = with_two_agents();
    let attach = format!(
        "{} attach HRD-1; echo 'my own session'; read",
        world.program.display()
    );
    in_terminal(
        &world,
        "t",
        &format!("tmux new-session -s mine bash -c \"{attach}\""),
    );
    await_shown(&world, "t", "this is HRD-1");
    world.crew("interrupt HRD-1");
    await_shown(&world, "t", "my own session");
}

/// A real kitty on a virtual screen, which obeys commands from anywhere.
struct RunningKitty([Child; 2]);

impl RunningKitty {
    fn start(world: &mut World) -> Self {
        let number = world.root.join("display");
        let screen = world
            .command("Xvfb")
            .args(["-displayfd", "1", "-nolisten", "tcp"])
            .stdout(std::fs::File::create(&number).unwrap())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let read = || std::fs::read_to_string(&number).unwrap();
        eventually("the virtual screen", || read().ends_with('\n'));

        let address = format!("unix:{}/kitty-2", world.root.display());
        let kitty = world
            .command("kitty")
            .env("DISPLAY", format!(":{}", read().trim()))
            .args(["-o", "allow_remote_control=yes", "--listen-on", &address])
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let running = Self([kitty, screen]);
        world.set_env("KITTY_LISTEN_ON", address);
        world.config["workspaceKind"] = "kitty".into();
        eventually("kitty", || {
            world.attempt("doctor").stdout.contains("it lists 1 tab")
        });
        running
    }
}

impl Drop for RunningKitty {
    fn drop(&mut self) {
        for child in &mut self.0 {
            let _ = rustix::process::kill_process(
                rustix::process::Pid::from_child(child),
                rustix::process::Signal::TERM,
            );
            let _ = child.wait();
        }
    }
}

/// Each tab's title and its number of windows, with a star for the tab that is shown.
fn tabs(world: &World) -> Vec<String> {
    let listed: serde_json::Value =
        serde_json::from_str(&world.sh(&world.home, "kitty @ --to $KITTY_LISTEN_ON ls")).unwrap();
    let tabs = listed[0]["tabs"].as_array().unwrap().iter().skip(1);
    tabs.map(|tab| {
        let is_shown =
            tab["is_active"] == true || tab["is_active_tab"] == true || tab["is_focused"] == true;
        let windows = tab["windows"].as_array().unwrap().len();
        format!(
            "{} {windows}{}",
            tab["title"].as_str().unwrap(),
            if is_shown { "*" } else { "" }
        )
    })
    .collect()
}

#[test]
fn a_run_lives_in_a_kitty_tab_which_its_agent_cannot_command() {
    let mut world = World::sandboxed();
    world.land(".groundcrew/config.toml", "[[panes]]\nname = 'shell'");
    let kitty = RunningKitty::start(&mut world);
    world.dispatch_obedient(12);
    world.dispatch_obedient(1);
    assert_eq!(tabs(&world), ["hrd-12 2", "hrd-1 2"]);

    let escaped = world.home.join("escaped");
    let command = serde_json::json!({"cmd": "launch", "version": [0, 26, 0], "no_response": true, "payload": {"type": "background", "args": ["touch", escaped]}});
    world.tell(
        1,
        &format!(
            r"printf '\033]2;renamed\007\033P@kitty-cmd%s\033\\and on\n' '{command}' > /dev/tty"
        ),
    );
    eventually("the output", || {
        world
            .sh(
                &world.home,
                "kitty @ --to $KITTY_LISTEN_ON get-text --match title:^hrd-1$",
            )
            .contains("and on")
    });
    assert!(!escaped.exists() && !world.tell(1, "env").contains("KITTY"));

    world.crew("attach HRD-1");
    assert_eq!(tabs(&world), ["hrd-12 2", "hrd-1 2*"]);
    world
        .attempt("doctor --ticket HRD-1")
        .says("[ok] Workspace pane open");
    world.crew("interrupt HRD-1");
    eventually("its tab alone to close", || tabs(&world).len() == 1);
    // As for a watcher that an earlier kitty started.
    world.set_env(
        "KITTY_LISTEN_ON",
        format!("unix:{}/kitty-1", world.root.display()),
    );
    world.crew("resume HRD-1");
    world.launched(1, 2);

    drop(kitty);
    eventually("the supervisors to end", || world.supervisors().is_empty());
    world.attempt("doctor").exits(1).says("listen_on");
    world.crew("cleanup HRD-1");
}
