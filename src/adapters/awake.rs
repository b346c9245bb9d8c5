//! Keeps the machine from going to sleep, with `caffeinate` on macOS and `systemd-inhibit` on
//! Linux.

use std::process::{Child, Stdio};

use crate::error::{Error, Result};
use crate::sys::process::{self, Command};

/// The machine stays awake until this is dropped, or this process ends in any way.
pub struct StayAwake(Child);

/// The program that does it on this system.
pub fn program() -> &'static str {
    if cfg!(target_os = "macos") {
        "caffeinate"
    } else {
        "systemd-inhibit"
    }
}

impl StayAwake {
    /// The inhibitor runs `cat` on a pipe that only this process holds, and so ends with it.
    pub fn start(withheld: &[String]) -> Result<Self> {
        let options: &[&str] = if cfg!(target_os = "macos") {
            &["-i"]
        } else {
            &[
                "--what=idle:sleep",
                "--who=crew",
                "--why=Agents are working on tickets",
            ]
        };
        if process::find_program(program()).is_none() {
            return Err(Error::new(format!("{} is not installed", program())));
        }
        let command = Command::new(program())
            .args(options)
            .arg("cat")
            .without_env(withheld)
            .in_dir("/".as_ref());
        command
            .spawn(Stdio::piped(), Stdio::null(), Stdio::null())
            .map(Self)
    }

    /// Whether the inhibitor has ended by itself, as it does when the system refuses it.
    pub fn was_refused(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for StayAwake {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        let has_ended =
            crate::sys::wait::until(std::time::Duration::from_secs(1), || self.was_refused());
        if !has_ended {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }
}
