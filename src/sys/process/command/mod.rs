//! Builds and runs a subprocess, and ends it when it passes its limits.

use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use super::output::{Output, shell_status};
use super::pipes::Pipes;
use super::watchdog::Watchdog;
use crate::error::{Context, Error, Kind, Result};
use crate::sys::lock::Lock;
use crate::sys::{printable, shutdown, wait};

const DEFAULT_LIMIT: Duration = Duration::from_secs(60);

const LARGEST_OUTPUT: usize = 256 << 20;

/// Long enough for git to remove its lock files.
const GRACE: Duration = Duration::from_secs(1);

static NEVER_INHERITED: OnceLock<&[&str]> = OnceLock::new();

/// Keeps these variables of this process from every [`Command`] from now on. Only the first call
/// counts.
pub fn never_inherit(names: &'static [&'static str]) {
    let _ = NEVER_INHERITED.set(names);
}

/// A subprocess to run. By default it has no input, its output is captured, and it gets a minute.
pub struct Command {
    inner: std::process::Command,
    /// What to call the program in an error.
    name: String,
    input: Vec<u8>,
    limit: Duration,
    silence: Option<Duration>,
    largest_output: usize,
    is_slow: bool,
    is_logged: bool,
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
            largest_output: LARGEST_OUTPUT,
            is_slow: false,
            is_logged: true,
        }
    }

    /// Takes a whole command line, the program first.
    pub fn from_argv(argv: &[OsString]) -> Self {
        Self::new(argv.first().cloned().unwrap_or_default()).args(argv.iter().skip(1))
    }

    /// Sets what to call the program in an error.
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

    /// Keeps `lock` held for as long as the program runs, even if crew is killed. The lock takes
    /// the place of its input.
    pub fn holding(mut self, lock: &Lock) -> Result<Self> {
        self.inner.stdin(lock.shared_with_child()?);
        Ok(self)
    }

    pub fn stdout_to(mut self, file: std::fs::File) -> Self {
        self.inner.stdout(file);
        self
    }

    /// Marks work that can hang or take long. The program has no terminal to prompt on, it stops on
    /// a signal, and it ends with this process even after `kill -9`. Any other command is left to
    /// finish, locks and all.
    pub fn slow(mut self, limit: Duration) -> Self {
        self.limit = limit;
        self.is_slow = true;
        self
    }

    /// Logs only the program's name, for a command line that the user wrote and that may hold a
    /// secret.
    pub fn unlogged(mut self) -> Self {
        self.is_logged = false;
        self
    }

    /// Gives up once the program has printed more than this many bytes.
    pub fn printing_at_most(mut self, bytes: usize) -> Self {
        self.largest_output = bytes;
        self
    }

    /// Also gives up once the program has printed nothing for this long.
    pub fn silence(mut self, limit: Duration) -> Self {
        self.silence = Some(limit);
        self
    }

    /// Runs the program to its end, whatever its exit status.
    pub fn output(mut self) -> Result<Output> {
        let start = Instant::now();
        let mut watchdog = None;
        if self.is_slow {
            watchdog = Some(Watchdog::new()?);
            in_new_session(&mut self.inner);
        } else {
            self.inner.process_group(0);
        }

        let mut child = self.start()?;
        if let Some(watchdog) = &mut watchdog {
            watchdog.watch(&child);
        }
        let result = self
            .collect(&mut child, start)
            .inspect_err(|_| end_group(&mut child));

        let outcome = match &result {
            Ok(output) => format!("status {}", output.status),
            Err(error) => error.to_string(),
        };
        tracing::debug!(
            "ran {} ({outcome}, {} ms)",
            self.log_line(),
            start.elapsed().as_millis()
        );
        result
    }

    /// Runs the program, and fails unless it succeeds.
    pub fn run(self) -> Result<Output> {
        let output = self.output()?;
        if output.status == 0 {
            Ok(output)
        } else {
            Err(output.failure())
        }
    }

    /// Runs the program, and returns what it printed.
    pub fn text(self) -> Result<String> {
        self.run().map(|output| output.text())
    }

    /// Runs the program on this process's own terminal, for as long as the person likes.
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
        // SAFETY: the closure makes one system call and allocates nothing, as the time between fork
        // and exec requires.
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
        let mut pipes = Pipes::of(child, std::mem::take(&mut self.input), self.largest_output)?;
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
                format!("{} {what} {} s", self.name, limit.as_secs_f64()),
            ))
        };

        if start.elapsed() > self.limit {
            return late("did not finish within", self.limit);
        }
        if let Some(limit) = self.silence
            && last_output.elapsed() > limit
        {
            return late("made no progress for", limit);
        }
        if self.is_slow {
            shutdown::check()?;
        }
        Ok(())
    }

    fn log_line(&self) -> String {
        if !self.is_logged {
            return self.name.clone();
        }
        let words = std::iter::once(self.inner.get_program()).chain(self.inner.get_args());
        printable::shorten(&shell_words::join(words.map(OsStr::to_string_lossy)), 600).into_owned()
    }
}

fn in_new_session(command: &mut std::process::Command) {
    // SAFETY: the closure makes one system call and allocates nothing, as the time between fork and
    // exec requires.
    unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
}

fn end_group(child: &mut Child) {
    let group = Pid::from_child(child);
    let _ = kill_process_group(group, Signal::TERM);
    wait::until(GRACE, || !matches!(child.try_wait(), Ok(None)));
    let _ = kill_process_group(group, Signal::KILL);
    let _ = child.wait();
}

#[cfg(test)]
mod tests;
