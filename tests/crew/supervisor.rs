//! The window, the setup hook, and the processes below the supervisor.

use crate::world::{World, eventually, write};

/// Runs a test under each runner that this platform has.
pub fn on_each_runner(test: impl Fn(World)) {
    test(World::new());
    if cfg!(target_os = "linux") {
        test(World::sandboxed());
    }
}

#[test]
fn keys_size_and_signals_pass_through_the_window() {
    on_each_runner(|world| {
        world.agent_does(
            "trap 'stty size > .agent/size' WINCH; trap 'echo yes > .agent/interrupted' INT; tty > .agent/tty
             while :; do read -rt 0.1 line && echo \"$line\" > .agent/heard && echo \"heard $line\"; done",
        );
        world.dispatch(1);
        assert!(world.note(1, "tty").starts_with("/dev/"));
        world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "héllo", "Enter"]);
        eventually("the echo", || world.screen("hrd-1").contains("heard héllo"));
        world
            .tmux(&[
                "resize-window",
                "-t",
                "groundcrew:hrd-1",
                "-x",
                "101",
                "-y",
                "33",
            ])
            .exits(0);
        assert_eq!(world.note(1, "size"), "33 101");
        world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "C-c"]);
        assert_eq!(world.note(1, "interrupted"), "yes");
        world.assert_verdict(1, "in-flight");
    });
}

#[test]
fn stopping_ends_daemons_that_ignore_signals_and_shed_their_environment() {
    on_each_runner(|world| {
        world.agent_does(
            "(env -i perl -e 'use POSIX; setsid; $SIG{$_} = q(IGNORE) for qw(TERM HUP);
            open my $lock, q(>), q(.agent/lock); flock $lock, 2; `echo yes > .agent/up`; sleep 600' &)",
        );
        let worktree = world.dispatch(1);
        world.note(1, "up");
        let lock = std::fs::File::open(worktree.join(".agent/lock")).unwrap();
        assert!(lock.try_lock().is_err());
        world.crew("interrupt HRD-1");
        assert!(lock.try_lock().is_ok());
    });
}

#[test]
fn closing_the_window_ends_the_agent() {
    on_each_runner(|world| {
        world.dispatch(1);
        eventually("the agent", || world.agents(1) == 1);
        world.tmux(&["kill-window", "-t", "groundcrew:hrd-1"]);
        world.assert_verdict(1, "interrupted: its window was closed");
        assert_eq!(world.agents(1), 0);
    });
}

#[test]
fn build_secrets_reach_the_hook_and_nothing_else() {
    on_each_runner(|mut world| {
        world.config["setup"]["secrets"] = "PIP_TOKEN".into();
        world.set_env("NPM_TOKEN", "npm-s3cret'$x");
        world.set_env("PIP_TOKEN", "pip-s3cret");
        world.land(
            ".groundcrew/setup.sh",
            "mkdir .agent; echo \"$1 $NPM_TOKEN $PIP_TOKEN\" | tee .agent/setup; sleep 599 & exit 3",
        );
        world.dispatch(1);
        assert_eq!(
            world.note(1, "setup"),
            "--deps-only npm-s3cret'$x pip-s3cret"
        );
        assert!(
            !world
                .launched(1, 1)
                .env
                .values()
                .any(|value| value.contains("s3cret"))
        );
        assert_eq!(world.processes(1, "sleep 599"), 0);
        world
            .attempt("doctor --ticket HRD-1")
            .says("the setup hook exited with status 3: --deps-only [redacted] [redacted]");
        world.crew("interrupt HRD-1");
        assert_eq!(world.files_holding("s3cret"), [""; 0]);
    });
}

#[test]
fn a_hook_that_the_agent_edited_gets_no_secrets() {
    let mut world = World::new();
    world.set_env("NPM_TOKEN", "npm-s3cret");
    let hook = "mkdir -p .agent; echo \"[$NPM_TOKEN]\" >> .agent/setup\n";
    world.land(".groundcrew/setup.sh", hook);
    let worktree = world.dispatch(1);
    for (launch, edit) in [(2, ""), (3, "# edited")] {
        world.crew("interrupt HRD-1");
        write(
            worktree.join(".groundcrew/setup.sh"),
            format!("{hook}{edit}"),
        );
        world.crew("resume HRD-1");
        world.launched(1, launch);
    }
    assert_eq!(world.note(1, "setup"), "[npm-s3cret]\n[npm-s3cret]\n[]");
}

#[test]
fn a_hung_hook_is_ended_and_the_agent_starts() {
    let mut world = World::new();
    world.config["setup"]["timeoutMilliseconds"] = 200.into();
    world.land(".groundcrew/setup.sh", "sleep 599");
    world.dispatch(1);
    assert_eq!(world.processes(1, "sleep 599"), 0);
    world
        .attempt("doctor --ticket HRD-1")
        .says("the setup hook was ended after 0.2 s");
}

#[test]
fn a_dead_window_is_kept_on_request_and_replaced_on_resume() {
    let mut world = World::new();
    world.set_env("GROUNDCREW_KEEP_DEAD_WINDOWS", "1");
    world.agent_does("echo; echo it-broke; exit 7");
    world.dispatch(1);
    world.await_verdict(1, "failed-launch");
    eventually("the dead window", || {
        world.windows().is_empty() && world.screen("hrd-1").contains("it-broke")
    });
    world.agent_does("");
    world.crew("resume HRD-1");
    assert_eq!(
        world.tmux(&["list-windows", "-F", "#W"]).stdout,
        "_groundcrew_idle\nhrd-1\n"
    );
}

#[test]
fn a_state_folder_too_deep_for_a_socket_works() {
    let mut world = World::new();
    world.set_env(
        "XDG_STATE_HOME",
        world.root.join("deep ".repeat(30) + "state"),
    );
    world.dispatch(1);
    world.crew("interrupt HRD-1 --reason because");
    world.assert_verdict(1, "interrupted: because");
}
