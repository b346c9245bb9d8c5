//! Builds a scratch workstation for `crew demo`, with its own home, clone, tickets and tmux
//! server. All of it is removed when the workstation is dropped.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::error::{Context, Error, Result};
use crate::sys::process::{self, Command, Output};
use crate::sys::{files, paths, shutdown, wait};

const CONFIG: &str = r#"
workspaceKind = "tmux"
localTickets.dir = "~/tickets"
workspace = { projectDir = "~/dev", knownRepositories = ["demo/shop"] }
orchestrator = { maximumInProgress = 2, patienceMilliseconds = 1000, keepAwake = false }

[models]
default = "scripted"
definitions.scripted.cmd = "scripted-agent"
definitions.claude.disabled = true
definitions.codex.disabled = true
"#;

/// Each ticket's title and the rest of its front matter.
const TICKETS: [(&str, &str); 3] = [
    ("Add a price column to the orders table", "priority: high"),
    (
        "Show prices on the order page",
        "priority: urgent\nblockers: [LOCAL-1]",
    ),
    ("Retry the sync job", "priority: low"),
];

/// The tickets of the demo's night. A word in each tells the scripted agent how to behave.
const NIGHT: [(&str, &str); 2] = [
    ("Which currency should prices show in?", "priority: high"),
    ("Fix the rounding, and forget to finish", "priority: medium"),
];

/// More tickets for the dashboard. A word in each tells the scripted agent how to behave.
const BACKLOG: [(&str, &str); 7] = [
    ("Which currency should prices show in?", "priority: high"),
    ("Fix the flaky checkout test, and ship it", "priority: high"),
    (
        "Upgrade the payment library, and ship it",
        "priority: medium",
    ),
    ("Move the mailer to the broken queue", "priority: medium"),
    (
        "Cache the product list, and forget to finish",
        "priority: medium",
    ),
    ("Export orders as CSV, and ship it", "blockers: [LOCAL-5]"),
    ("Write the release notes", "blockers: [LOCAL-2]"),
];

pub struct DemoWorkstation {
    root: TempDir,
    environment: Vec<(&'static str, OsString)>,
}

impl DemoWorkstation {
    pub fn build() -> Result<Self> {
        // Not under /tmp, which a sandbox replaces, and short, for the sake of tmux's socket.
        let root = tempfile::Builder::new()
            .prefix("crew-demo-")
            .tempdir_in("/var/tmp")
            .context(|| "cannot make a scratch folder".into())?;

        let home = files::real(root.path()).join("home");
        let path =
            std::env::join_paths(std::iter::once(home.join("bin")).chain(process::path_folders()))?;
        let mut environment = vec![
            ("HOME", home.clone().into()),
            ("PATH", path),
            ("TMUX_TMPDIR", root.path().into()),
        ];
        environment.push(("GROUNDCREW_CONFIG", home.join("crew.config.toml").into()));
        for name in ["LANG", "TERM", "TZ"] {
            if let Some(value) = std::env::var_os(name) {
                environment.push((name, value));
            }
        }

        let workstation = Self { root, environment };
        workstation.write_files(&home)?;
        workstation.create_repository(&home)?;
        Ok(workstation)
    }

    fn write_files(&self, home: &Path) -> Result<()> {
        files::write(&home.join("crew.config.toml"), CONFIG)?;
        files::write(
            &home.join(".gitconfig"),
            "[user]\nname = crew demo\nemail = demo@example.com\n",
        )?;
        files::write(
            &home.join("private-notes.txt"),
            "No agent should see this.\n",
        )?;
        files::write_program(&home.join("bin/scripted-agent"), include_str!("agent.sh"))?;
        files::write_program(&home.join("bin/gh"), include_str!("gh.sh"))?;
        self.add_tickets(1, &TICKETS)
    }

    /// Makes the clone, with one commit, and a bare repository as its remote.
    fn create_repository(&self, home: &Path) -> Result<()> {
        files::write(
            &self.clone_dir().join("README.md"),
            "A shop that exists for crew's demo.\n",
        )?;
        let remote = home.join("remote.git");
        self.git(&["init", "--quiet", "--initial-branch=main"])?;
        self.git(&[
            "init",
            "--quiet",
            "--bare",
            "--initial-branch=main",
            &remote.to_string_lossy(),
        ])?;
        self.git(&["remote", "add", "origin", &remote.to_string_lossy()])?;

        self.git(&["add", "--all"])?;
        self.git(&["commit", "--quiet", "--message", "Open the shop"])?;
        self.git(&["push", "--quiet", "origin", "main"]).map(drop)
    }

    fn add_tickets(&self, first: u32, tickets: &[(&str, &str)]) -> Result<()> {
        for (number, (title, keys)) in (first..).zip(tickets) {
            let text = format!(
                "---\nstatus: Todo\nlabels: [agent-scripted]\nrepository: demo/shop\n{keys}\n---\n\
                 \n{title}\n"
            );
            files::write(&self.ticket_file(number), text)?;
        }
        Ok(())
    }

    /// Adds two tickets, and runs a watcher until one is parked and the other delivered. Returns
    /// what the watcher printed.
    pub fn pass_a_night(&self) -> Result<String> {
        self.add_tickets(4, &NIGHT)?;
        files::write(
            &self.home().join("crew.config.toml"),
            CONFIG.replace("maximumInProgress = 2", "maximumInProgress = 3"),
        )?;

        let log = self.home().join("watcher.log");
        let watch = self
            .command(paths::this_program()?)
            .args(["run", "--watch"]);
        let mut watcher = watch.spawn(
            Stdio::null(),
            Stdio::null(),
            std::fs::File::create(&log)?.into(),
        )?;
        let is_morning = wait::until(Duration::from_secs(60), || {
            shutdown::requested() || self.count_parked() == NIGHT.len()
        });
        let _ = watcher.kill();
        let _ = watcher.wait();

        shutdown::check()?;
        let printed = files::read_text(&log)?;
        if !is_morning {
            return Err(Error::new("the scripted agents were not parked").with_output(&printed));
        }
        Ok(printed)
    }

    /// How many runs crew has stopped.
    fn count_parked(&self) -> usize {
        let status = self.crew(&["status", "--local", "--json"]).ok();
        let status: Value = status
            .and_then(|it| serde_json::from_slice(&it.stdout).ok())
            .unwrap_or_default();
        let runs = status["runs"].as_array().into_iter().flatten();
        runs.filter(|run| run["parkedFor"].is_string() && run["state"] != "running")
            .count()
    }

    /// Runs a watcher with its dashboard until a signal. `show` gets the line with the address.
    pub fn serve(&self, show: impl FnOnce(String)) -> Result<()> {
        self.add_tickets(4, &BACKLOG)?;
        files::write(
            &self.home().join("crew.config.toml"),
            CONFIG
                .replace("maximumInProgress = 2", "maximumInProgress = 5")
                .replace("= 1000", "= 6000"),
        )?;

        let watch = self
            .command(paths::this_program()?)
            .args(["run", "--watch", "--serve"]);
        let mut watcher = watch.spawn(Stdio::null(), Stdio::piped(), Stdio::null())?;
        let address = watcher
            .stdout
            .take()
            .and_then(|output| BufReader::new(output).lines().next()?.ok());
        let shown = address.map(show).ok_or_else(|| {
            Error::new("the demo's watcher did not start").hint("run `crew demo` to see why")
        });

        wait::until(Duration::MAX, || {
            shown.is_err() || shutdown::requested() || !matches!(watcher.try_wait(), Ok(None))
        });
        let _ = watcher.kill();
        let _ = watcher.wait();
        shown
    }

    pub fn home(&self) -> PathBuf {
        files::real(self.root.path()).join("home")
    }

    fn clone_dir(&self) -> PathBuf {
        self.home().join("dev/demo/shop")
    }

    fn ticket_file(&self, number: u32) -> PathBuf {
        self.home().join(format!("tickets/local-{number}.md"))
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        Command::new(program)
            .only_env(self.environment.iter().cloned())
            .in_dir(&self.clone_dir())
    }

    /// Runs git in the demo's clone, and returns what it printed.
    pub fn git(&self, arguments: &[&str]) -> Result<String> {
        self.command("git").args(arguments).text()
    }

    /// Runs this program in the demo's clone, with the demo's environment.
    pub fn crew(&self, arguments: &[&str]) -> Result<Output> {
        self.command(paths::this_program()?)
            .named("crew")
            .args(arguments)
            .output()
    }

    /// Waits until a commit whose subject starts with `subject` is on a branch of the clone.
    pub fn await_commit(&self, subject: &str) -> Result<()> {
        let is_there = || {
            self.git(&["log", "--branches", "--format=%s"])
                .is_ok_and(|log| log.lines().any(|line| line.starts_with(subject)))
        };
        let arrived = wait::until(Duration::from_secs(30), || {
            shutdown::requested() || is_there()
        });
        shutdown::check()?;

        if arrived {
            Ok(())
        } else {
            Err(Error::new(format!(
                "the scripted agent made no commit {subject:?}"
            )))
        }
    }

    /// Does what a person does with a good pull request: merges it, and closes its ticket.
    pub fn merge_and_close(&self, number: u32) -> Result<()> {
        let branch = self.git(&[
            "branch",
            "--format=%(refname:short)",
            "--list",
            &format!("*-local-{number}"),
        ])?;
        self.git(&["push", "--quiet", "origin", &format!("{branch}:main")])?;
        files::write(
            &self.ticket_file(number),
            files::read_text(&self.ticket_file(number))?.replace("In Progress", "Done"),
        )
    }
}

impl Drop for DemoWorkstation {
    fn drop(&mut self) {
        let _ = self.crew(&["cleanup", "--all", "--force"]);
        let _ = self.command("tmux").arg("kill-server").output();
    }
}
