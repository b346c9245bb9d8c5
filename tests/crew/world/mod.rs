//! A scratch workstation: its own home, clones, bare remotes, tmux server, agent and Linear.

pub mod github;
pub mod jira;
pub mod linear;
mod observe;
pub mod rig;
mod served;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use serde_json::{Value, json};

use self::linear::{API_KEY, Linear, PROJECT};

/// Records its launch in the git-ignored `.agent/`, does what the test asked, and stays. It reads
/// what to do first, since a test that has seen the launch may go on to write the next agent's.
pub const AGENT: &str = r#"#!/bin/bash
behaviour=$(< "${0%/*}/behaviour")
record=.agent/$(date +%s%N)
mkdir -p "$record.draft"
printf %s "${!#}" > "$record.draft/prompt"; env -0 > "$record.draft/env"; echo "${0##*/}" > "$record.draft/name"
printf '%s\n' "${@:1:$#-1}" > "$record.draft/flags"
mv "$record.draft" "$record.launch"
eval "$behaviour"
exec sleep 600
"#;

const CODEXBAR: &str = r#"#!/bin/sh
printf '[{"provider":"%s","source":"%s","usage":{"primary":{"usedPercent":%s}}}]' "$3" "$5" "$(cat "${0%/*}/usage-$3" 2> /dev/null || echo 0)"
"#;

const GH: &str = r#"#!/bin/sh
test "$1 $2" = "pr list" || { echo "the stand-in does not model gh $*" >&2; exit 1; }
cat "${0%/*}/pulls.json" 2> /dev/null || echo '[]'
"#;

/// Waits for a condition, and fails the test if it does not come.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(45),
            "still waiting for {what}"
        );
        std::thread::sleep(Duration::from_millis(15));
    }
}

/// A program on the `PATH` that the tests were started with. The test fails without it.
#[track_caller]
pub fn installed(program: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap();
    std::env::split_paths(&path)
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("{program} is not installed"))
}

pub fn write(path: impl AsRef<Path>, text: impl AsRef<[u8]>) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

/// A request to a stand-in for a REST API, and its answer.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub method: String,
    /// With its query.
    pub path: String,
    pub request: Value,
    pub status: u16,
    pub answer: Value,
}

#[derive(Debug)]
pub struct Said {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Said {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.all().contains(words),
            "{words:?} is not in:\n{}",
            self.all()
        );
        self
    }

    #[track_caller]
    pub fn never_says(self, words: &str) -> Self {
        assert!(
            !self.all().contains(words),
            "{words:?} is in:\n{}",
            self.all()
        );
        self
    }

    pub fn all(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {}", self.all()))
    }
}

/// A crew process in the background, killed when the test ends.
pub struct Background {
    pub child: Child,
    log: PathBuf,
}

impl Background {
    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn output(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn await_words(&self, words: &str) {
        eventually(words, || self.output().contains(words));
    }

    #[track_caller]
    pub fn finish(&mut self) -> Option<i32> {
        eventually("crew to end", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct World {
    pub root: PathBuf,
    pub home: PathBuf,
    pub dev: PathBuf,
    pub bin: PathBuf,
    pub clone: PathBuf,
    pub env: BTreeMap<String, String>,
    /// Saved before each command, unless it is null.
    pub config: Value,
    pub linear: Linear,
    /// What the id of a ticket starts with, where a test names one by its number.
    pub team: &'static str,
    pub program: PathBuf,
    /// The account that commands run as, where that is not the test's own.
    pub user: Option<u32>,
    /// Run in `root` once every supervisor has ended.
    pub last_script: Option<&'static str>,
    _scratch: tempfile::TempDir,
}

fn default_env(root: &Path, home: &Path, bin: &Path, linear: &Linear) -> BTreeMap<String, String> {
    let text = |path: &Path| path.to_str().unwrap().to_owned();
    let env = [
        ("HOME", text(home)),
        ("PATH", format!("{}:{}", text(bin), observe::system_path())),
        ("LANG", "C.UTF-8".into()),
        ("SHELL", "/bin/sh".into()),
        ("TERM", "xterm".into()),
        ("TZ", "UTC".into()),
        ("TMUX_TMPDIR", text(root)),
        ("GIT_CONFIG_NOSYSTEM", "1".into()),
        ("GROUNDCREW_CONFIG", text(&root.join("crew.config.json"))),
        ("GROUNDCREW_LINEAR_API_KEY", API_KEY.into()),
        ("GROUNDCREW_LINEAR_API_URL", linear.url()),
    ];
    env.map(|(name, value)| (name.to_owned(), value)).into()
}

impl World {
    pub fn new() -> Self {
        Self::under("dev")
    }

    pub fn sandboxed() -> Self {
        Self::new().with_runner("bwrap")
    }

    pub fn with_runner(mut self, runner: &str) -> Self {
        self.config["local"]["runner"] = runner.into();
        self
    }

    /// A world whose project folder has the given name.
    pub fn under(project_dir: &str) -> Self {
        // Not /tmp, which a sandbox replaces, and short, for tmux's socket.
        let scratch = tempfile::Builder::new()
            .prefix("crew")
            .tempdir_in("/var/tmp")
            .unwrap();
        let root = scratch.path().canonicalize().unwrap();
        let home = root.join("home");
        let bin = root.join("bin");
        let linear = Linear::start();
        let dev = home.join(project_dir);
        let env = default_env(&root, &home, &bin, &linear);
        let config = json!({
            "linear": {"projects": [{"projectSlug": format!("ai-strategy-{PROJECT}")}]},
            "workspace": {"projectDir": dev, "knownRepositories": []},
            "models": {"definitions": {"claude": {"cmd": "agent-a"}, "codex": {"cmd": "agent-b"}}},
            "workspaceKind": "tmux",
            "local": {"runner": "none"},
        });
        let clone = dev.join("acme/api");
        let program = env!("CARGO_BIN_EXE_crew").into();
        let mut world = Self {
            root,
            home,
            dev,
            bin,
            clone,
            env,
            config,
            linear,
            team: "HRD",
            program,
            user: None,
            last_script: None,
            _scratch: scratch,
        };
        write(
            world.home.join(".gitconfig"),
            "[user]\nname = Dev\nemail = dev@example.com\n[protocol \"file\"]\nallow = always\n",
        );
        world.install_stand_ins();
        world.add_repository("acme/api", "main");
        world
    }

    fn install_stand_ins(&self) {
        for (name, script) in [
            ("agent-a", AGENT),
            ("agent-b", AGENT),
            ("codexbar", CODEXBAR),
            ("gh", GH),
            ("behaviour", ""),
        ] {
            self.install(name, script);
        }
    }

    pub fn set_env(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.env
            .insert(name.into(), value.as_ref().to_str().unwrap().into());
    }

    /// Puts a program on `PATH`. Another process writes it, since a file that this one had open
    /// while some other test's thread forked could not be run ("text file busy").
    pub fn install(&self, name: &str, script: &str) {
        fs::create_dir_all(&self.bin).unwrap();
        let path = self.bin.join(name);
        let _ = fs::remove_file(&path);
        assert!(
            Command::new("sh")
                .args(["-c", r#"printf %s "$1" > "$2""#, "sh", script])
                .arg(&path)
                .status()
                .unwrap()
                .success()
        );
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub fn agent_does(&self, script: &str) {
        write(self.bin.join("behaviour.draft"), script);
        fs::rename(self.bin.join("behaviour.draft"), self.bin.join("behaviour")).unwrap();
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .envs(&self.env)
            .current_dir(&self.home)
            .stdin(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn said(&self, command: &mut Command) -> Said {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        let status = output
            .status
            .code()
            .unwrap_or_else(|| 128 + output.status.signal().unwrap());
        Said {
            status,
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
        .never_says("panicked at")
    }

    /// Runs a shell script that must succeed, and returns what it printed.
    #[track_caller]
    pub fn sh(&self, folder: &Path, script: &str) -> String {
        self.save_config();
        let mut command = self.command("bash");
        command.args(["-euc", script]).current_dir(folder).env(
            "PATH",
            format!(
                "{}:{}",
                self.env["PATH"],
                self.program.parent().unwrap().display()
            ),
        );
        self.said(&mut command).exits(0).stdout.trim().to_owned()
    }

    pub fn tmux(&self, arguments: &[&str]) -> Said {
        self.said(self.command("tmux").args(arguments))
    }

    pub fn remote(&self, name: &str) -> PathBuf {
        self.root.join(format!("remotes/{name}.git"))
    }

    pub fn add_repository(&mut self, name: &str, branch: &str) -> PathBuf {
        let clone = self.dev.join(name);
        let remote = self.remote(name);
        write(clone.join("README.md"), "hello\n");
        write(clone.join(".gitignore"), ".agent/\n.env*\n");
        let remote = remote.display();
        self.sh(
            &clone,
            &format!(
                "git init -q --bare -b {branch} {remote}; git init -q -b {branch}; git remote add origin {remote}
             git add -A; git commit -qm Start; git push -q origin HEAD; git remote set-head origin {branch}"
            ),
        );
        self.config["workspace"]["knownRepositories"]
            .as_array_mut()
            .unwrap()
            .push(name.into());
        clone
    }

    /// Commits a file in `tree`, and returns the commit.
    #[track_caller]
    pub fn commit(&self, tree: &Path, name: &str, text: &str) -> String {
        write(tree.join(name), text);
        self.sh(
            tree,
            "git add -A; git commit -qm Change; git rev-parse HEAD",
        )
    }

    /// Puts a file on the remote's default branch.
    pub fn land(&self, name: &str, text: &str) {
        self.commit(&self.clone, name, text);
        self.sh(&self.clone, "git push -q origin HEAD");
    }

    pub fn save_config(&self) {
        let path = self.root.join("crew.config.json");
        let text = self.config.to_string();
        if !self.config.is_null() && fs::read_to_string(&path).ok().as_ref() != Some(&text) {
            write(self.root.join("config.draft"), text);
            fs::rename(self.root.join("config.draft"), path).unwrap();
        }
    }

    pub fn crew_in(&self, folder: &Path, arguments: &[&str]) -> Said {
        self.save_config();
        self.said(
            self.command(&self.program)
                .args(arguments)
                .current_dir(folder),
        )
    }

    /// Runs crew, whatever comes of it. The words are split at spaces.
    pub fn attempt(&self, line: &str) -> Said {
        self.crew_in(&self.home, &line.split(' ').collect::<Vec<_>>())
    }

    /// Runs crew, which must succeed.
    #[track_caller]
    pub fn crew(&self, line: &str) -> Said {
        self.attempt(line).exits(0)
    }

    pub fn spawn(&self, line: &str) -> Background {
        self.save_config();
        let (file, log) = tempfile::NamedTempFile::new_in(&self.root)
            .unwrap()
            .keep()
            .unwrap();
        let mut command = self.command(&self.program);
        command
            .args(line.split(' '))
            .stdout(file.try_clone().unwrap())
            .stderr(file)
            .process_group(0);
        Background {
            child: command.spawn().unwrap(),
            log,
        }
    }

    /// Adds a ticket, ticks, and waits for its agent.
    #[track_caller]
    pub fn dispatch(&self, number: u32) -> PathBuf {
        self.linear.add(number);
        self.crew("run");
        self.launched(number, 1);
        self.worktree(number)
    }

    /// Dispatches a ticket whose agent runs `script`, and returns what that printed once it has
    /// succeeded.
    #[track_caller]
    pub fn ask_agent(&self, number: u32, script: &str) -> String {
        self.agent_does(&format!(
            "(set -e\n{script}\n) > .agent/said 2>&1; echo $? > .agent/status\n"
        ));
        let worktree = self.dispatch(number);
        let status = self.note(number, "status");
        let said = fs::read_to_string(worktree.join(".agent/said")).unwrap();
        assert_eq!(status, "0", "{said}");
        said.trim().to_owned()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        let _ = self.command("tmux").arg("kill-server").output();
        let start = Instant::now();
        while !self.supervisors().is_empty() && start.elapsed() < Duration::from_secs(10) {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.last_script.map(|script| {
            self.command("sh")
                .args(["-c", script])
                .current_dir(&self.root)
                .output()
        });
    }
}
