//! The one way to run a subprocess: an argv, a time limit, a log line, and no secrets.

mod pipes;
pub mod terminal;
pub mod tree;
mod watchdog;

use std::ffi::{OsStr, OsString};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use self::pipes::Pipes;
use self::watchdog::Watchdog;
use crate::error::{Context, Error, Kind, Result};
use crate::sys::lock::Lock;
use crate::sys::{printable, secret, shutdown, wait};

const DEFAULT_LIMIT: Duration = Duration::from_secs(60);

/// Long enough for git to remove its lock files.
const GRACE: Duration = Duration::from_secs(1);

/// Set inside a git hook or alias, these would point any git that crew starts at the wrong repository.
pub const REPOSITORY_VARIABLES: [&str; 17] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_NAMESPACE",
    "GIT_PREFIX",
    "GIT_CONFIG",
    "GIT_SHALLOW_FILE",
    "GIT_GRAFT_FILE",
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];

static NEVER_INHERITED: OnceLock<&[&str]> = OnceLock::new();

/// Keeps these variables of this process from every [`Command`] from now on. Only the first call counts.
pub fn never_inherit(names: &'static [&'static str]) {
    let _ = NEVER_INHERITED.set(names);
}

pub struct Command {
    inner: std::process::Command,
    /// What to call it in an error.
    name: String,
    input: Vec<u8>,
    limit: Duration,
    silence: Option<Duration>,
    is_slow: bool,
    is_logged: bool,
}

pub struct Output {
    /// Shell-style: 128 plus the number for a signal.
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
    name: String,
}

impl Command {
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        let mut inner = std::process::Command::new(&program);
        inner
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        for name in NEVER_INHERITED.get().copied().unwrap_or_default() {
            inner.env_remove(name);
        }
        let name = program.as_ref().to_string_lossy().into_owned();
        Self {
            inner,
            name,
            input: Vec::new(),
            limit: DEFAULT_LIMIT,
            silence: None,
            is_slow: false,
            is_logged: true,
        }
    }

    /// A whole command line, the program first.
    pub fn from_argv(argv: &[OsString]) -> Self {
        Self::new(argv.first().cloned().unwrap_or_default()).args(argv.iter().skip(1))
    }

    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    pub fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.args([arg])
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.inner.args(args);
        self
    }

    pub fn in_dir(mut self, folder: &Path) -> Self {
        self.inner.current_dir(folder);
        self
    }

    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.inner.env(name, value);
        self
    }

    pub fn without_env(mut self, names: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        for name in names {
            self.inner.env_remove(name);
        }
        self
    }

    /// Gives the program these variables and no others.
    pub fn only_env(
        mut self,
        variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Self {
        self.inner.env_clear().envs(variables);
        self
    }

    pub fn input(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.input = input.into();
        self.inner.stdin(Stdio::piped());
        self
    }

    /// Keeps `lock` held for as long as the program runs, even if crew is killed. It takes the place of input.
    pub fn holding(mut self, lock: &Lock) -> Result<Self> {
        self.inner.stdin(lock.shared_with_child()?);
        Ok(self)
    }

    pub fn stdout_to(mut self, file: std::fs::File) -> Self {
        self.inner.stdout(file);
        self
    }

    /// Marks work that can hang or take long. It has no terminal to prompt on, it stops on a signal, and it
    /// ends with this process even after `kill -9`. Any other command is left to finish, locks and all.
    pub fn slow(mut self, limit: Duration) -> Self {
        self.limit = limit;
        self.is_slow = true;
        self
    }

    /// Logs its name only, for a command line that the user wrote and that may hold a secret.
    pub fn unlogged(mut self) -> Self {
        self.is_logged = false;
        self
    }

    /// Also gives up once the program has printed nothing for this long.
    pub fn silence(mut self, limit: Duration) -> Self {
        self.silence = Some(limit);
        self
    }

    /// Runs it to its end, whatever its exit status.
    pub fn output(mut self) -> Result<Output> {
        let start = Instant::now();
        let mut watchdog = self.is_slow.then(Watchdog::new).transpose()?;
        if self.is_slow {
            in_new_session(&mut self.inner);
        } else {
            self.inner.process_group(0);
        }
        let mut child = self.start()?;
        if let Some(watchdog) = &mut watchdog {
            watchdog.hold(&child);
        }
        let result = self
            .collect(&mut child, start)
            .inspect_err(|_| end_group(&mut child));
        let outcome = result.as_ref().map_or_else(ToString::to_string, |output| {
            format!("status {}", output.status)
        });
        tracing::debug!(
            "ran {} ({outcome}, {} ms)",
            self.line(),
            start.elapsed().as_millis()
        );
        result
    }

    /// Runs it, and fails unless it succeeds.
    pub fn run(self) -> Result<Output> {
        let output = self.output()?;
        if output.status == 0 {
            Ok(output)
        } else {
            Err(output.failure())
        }
    }

    /// Runs it, and returns what it printed.
    pub fn text(self) -> Result<String> {
        self.run().map(|output| output.text())
    }

    /// Runs it on this process's own terminal, for as long as the person likes.
    pub fn interactive(mut self) -> Result<()> {
        self.inner
            .stdin(Stdio::inherit())
            .stdout(Stdio::inherit())
            .stderr(Stdio::inherit());
        match shell_status(self.start()?.wait()?) {
            0 => Ok(()),
            status => Err(Error::new(format!(
                "{} exited with status {status}",
                self.name
            ))),
        }
    }

    /// Starts a process that the caller looks after, in a session of its own.
    pub fn spawn(mut self, stdin: Stdio, stdout: Stdio, stderr: Stdio) -> Result<Child> {
        in_new_session(self.inner.stdin(stdin).stdout(stdout).stderr(stderr));
        self.start()
    }

    /// Like [`Self::spawn`], with `terminal` as its output and its controlling terminal.
    pub fn spawn_on_terminal(
        mut self,
        stdin: Stdio,
        terminal: std::os::fd::OwnedFd,
    ) -> Result<Child> {
        in_new_session(
            self.inner
                .stdin(stdin)
                .stdout(terminal.try_clone()?)
                .stderr(terminal),
        );
        // SAFETY: the closure makes one system call and allocates nothing, as the time between fork and exec requires.
        unsafe {
            self.inner
                .pre_exec(|| Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stdout())?))
        };
        self.start()
    }

    fn start(&mut self) -> Result<Child> {
        self.inner
            .spawn()
            .context(|| format!("cannot run {}", self.inner.get_program().display()))
    }

    fn collect(&mut self, child: &mut Child, start: Instant) -> Result<Output> {
        let mut pipes = Pipes::of(child, std::mem::take(&mut self.input))?;
        let status = loop {
            pipes
                .pump(Duration::from_millis(25))
                .context(|| format!("cannot read from {}", self.name))?;
            let patience = Duration::from_millis(if pipes.are_closed() { 25 } else { 0 });
            // The pipes can outlive the program, in a daemon that it started.
            if let Some(status) = wait::for_value(patience, || child.try_wait().transpose()) {
                while pipes.pump(Duration::ZERO)? && start.elapsed() < self.limit {}
                break status?;
            }
            self.check_limits(start, pipes.last_output())?;
        };
        let (stdout, stderr) = pipes.into_output();
        let stderr = String::from_utf8_lossy(&stderr).into_owned();
        Ok(Output {
            status: shell_status(status),
            stdout,
            stderr,
            name: self.name.clone(),
        })
    }

    fn check_limits(&self, start: Instant, last_output: Instant) -> Result<()> {
        let late = |what: &str, limit: Duration| {
            Err(Error::of(
                Kind::Unavailable,
                format!("{} {what} {} s", self.name, limit.as_secs()),
            ))
        };
        match self.silence {
            _ if start.elapsed() > self.limit => late("did not finish within", self.limit),
            Some(limit) if last_output.elapsed() > limit => late("made no progress for", limit),
            _ if self.is_slow => shutdown::check(),
            _ => Ok(()),
        }
    }

    fn line(&self) -> String {
        if !self.is_logged {
            return self.name.clone();
        }
        let words = std::iter::once(self.inner.get_program()).chain(self.inner.get_args());
        printable::shorten(&shell_words::join(words.map(OsStr::to_string_lossy)), 600).into_owned()
    }
}

impl Output {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout)
            .trim_end_matches('\n')
            .to_owned()
    }

    /// The error that this output amounts to.
    pub fn failure(&self) -> Error {
        let said = if self.stderr.trim().is_empty() {
            self.text()
        } else {
            self.stderr.clone()
        };
        let said = printable::line(&printable::last_lines(&secret::redact(&said), 6));
        let failed = format!("{} exited with status {}", self.name, self.status);
        if said.is_empty() {
            Error::new(failed)
        } else {
            Error::new(printable::shorten(&said, 600)).within(failed)
        }
    }
}

pub fn shell_status(status: ExitStatus) -> i32 {
    status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap_or(0))
}

fn in_new_session(command: &mut std::process::Command) {
    // SAFETY: the closure makes one system call and allocates nothing, as the time between fork and exec requires.
    unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
}

fn end_group(child: &mut Child) {
    let group = Pid::from_child(child);
    let _ = kill_process_group(group, Signal::TERM);
    wait::until(GRACE, || !matches!(child.try_wait(), Ok(None)));
    let _ = kill_process_group(group, Signal::KILL);
    let _ = child.wait();
}

/// The folders on `PATH`. A relative one would name a different place in every worktree, so it is left out.
pub fn path_folders() -> Vec<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .filter(|folder| folder.is_absolute())
        .collect()
}

/// Finds a program as a shell would.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
    };
    path_folders()
        .iter()
        .map(|folder| folder.join(name))
        .find(is_program)
}

/// The command that installs `package` on this machine.
pub fn install_command(package: &str) -> String {
    let managers = [
        ("apt-get", "sudo apt-get install"),
        ("dnf", "sudo dnf install"),
        ("pacman", "sudo pacman -S"),
    ];
    let found = managers
        .into_iter()
        .find(|(program, _)| find_program(program).is_some());
    format!(
        "{} {package}",
        found.map_or("brew install", |(_, command)| command)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Command {
        Command::new("sh").args(["-c", script])
    }

    #[test]
    fn large_input_and_output_do_not_deadlock() {
        let input = vec![b'x'; 1 << 20];
        assert_eq!(
            Command::new("cat")
                .input(input.clone())
                .run()
                .unwrap()
                .stdout,
            input
        );
    }

    #[test]
    fn a_program_may_ignore_its_input() {
        assert_eq!(
            shell("exec <&-; echo fine")
                .input(vec![0; 1 << 20])
                .text()
                .unwrap(),
            "fine"
        );
    }

    #[test]
    fn a_failure_carries_the_programs_last_words() {
        let error = shell("echo no such thing >&2; exit 3").text().unwrap_err();
        assert_eq!(error.to_string(), "sh exited with status 3: no such thing");
    }

    #[test]
    fn a_silent_program_is_ended() {
        let error = shell("sleep 60")
            .slow(DEFAULT_LIMIT)
            .silence(Duration::from_millis(50))
            .text()
            .unwrap_err();
        assert_eq!(error.kind(), Kind::Unavailable);
    }
}
