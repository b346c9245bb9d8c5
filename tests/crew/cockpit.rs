//! The cockpit, driven by keys in a real tmux.

use crate::world::linear::Fault;
use crate::world::{World, eventually};

struct Terminal<'a>(&'a World);

impl<'a> Terminal<'a> {
    /// Around the cockpit, the shell records the terminal's modes.
    fn open(world: &'a World) -> Self {
        world.save_config();
        let script = format!(
            "stty -g > before; sh -c 'echo $$ > pid; exec {} cockpit'; stty -g > after; echo left; sleep 600",
            world.program.display()
        );
        world
            .tmux(&[
                "new-session",
                "-d",
                "-s",
                "desk",
                "-x",
                "120",
                "-y",
                "36",
                &script,
            ])
            .exits(0);
        Self(world)
    }

    fn press(&self, keys: &[&str]) {
        self.0
            .tmux(&[&["send-keys", "-t", "desk:"], keys].concat())
            .exits(0);
    }

    fn text(&self) -> String {
        self.0.tmux(&["capture-pane", "-p", "-t", "desk:"]).stdout
    }

    #[track_caller]
    fn shows(&self, words: &str) {
        eventually(words, || self.text().contains(words));
    }

    #[track_caller]
    fn is_restored(&self) {
        self.shows("left");
        self.0.sh(&self.0.home, "cmp before after");
        assert_eq!(
            self.0
                .tmux(&[
                    "display",
                    "-p",
                    "-t",
                    "desk:",
                    "#{alternate_on}#{cursor_flag}"
                ])
                .stdout
                .trim(),
            "01"
        );
    }
}

#[test]
fn the_cockpit_shows_a_run_and_steers_it() {
    let world = World::new();
    world.agent_does("echo thinking hard; while read -r line; do echo \"heard $line\"; done");
    world.commit(&world.dispatch(1), "work.txt", "a new line\n");
    let terminal = Terminal::open(&world);
    terminal.shows("thinking hard");
    terminal.press(&["s", "hello", "Enter"]);
    terminal.shows("heard hello");
    for (key, words) in [
        ("2", "+a new line"),
        ("3", "in-flight"),
        ("?", "attach to the agent's window"),
    ] {
        terminal.press(&[key]);
        terminal.shows(words);
    }
    terminal.press(&["Space", "i", "lunch", "Enter"]);
    terminal.shows("HRD-1 is interrupted");
    terminal.press(&["r"]);
    terminal.shows("running again");
    assert!(world.launched(1, 2).prompt.contains("lunch"));

    terminal.press(&["x"]);
    terminal.shows("It has 1 unpushed commit");
    terminal.press(&["n"]);
    eventually("the question to go", || {
        !terminal.text().contains("remove its worktree?")
    });
    assert_eq!(world.worktrees(), [1]);
    terminal.press(&["x"]);
    terminal.shows("remove its worktree?");
    terminal.press(&["y"]);
    terminal.shows("refs/crew/");
    assert!(world.worktrees().is_empty());

    terminal.press(&["n", "Tidy the readme", "Enter"]);
    terminal.shows("LOCAL-1 is running");
    terminal.press(&["q"]);
    terminal.is_restored();
}

#[test]
fn the_cockpit_outlasts_a_hung_linear_any_size_and_a_signal() {
    let world = World::new();
    world.dispatch(1);
    world
        .linear
        .fail(|_, _| Some(Fault::Slow(std::time::Duration::from_secs(50))));
    let terminal = Terminal::open(&world);
    terminal.shows("HRD-1");
    terminal.press(&["?"]);
    for (width, height) in [("2", "2"), ("20", "5"), ("60", "20"), ("200", "50")] {
        world
            .tmux(&["resize-window", "-t", "desk:", "-x", width, "-y", height])
            .exits(0);
        eventually("a drawing", || !terminal.text().trim().is_empty());
    }
    terminal.shows("this help");
    world.sh(&world.home, "kill -TERM \"$(cat pid)\"");
    terminal.is_restored();
}

#[test]
fn without_a_terminal_the_cockpit_points_to_status() {
    assert_ne!(
        World::new().attempt("cockpit").says("crew status").status,
        0
    );
}
