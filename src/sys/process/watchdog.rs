//! Ends a child's process group when this process dies, however it dies.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use crate::error::{Context, Result};

/// Reads the group, then waits for a second line. The end of input instead means that crew is dead.
/// SIGTERM comes first because git removes its lock files on that.
const SCRIPT: &str = r#"read -r group || exit
read -r _ && exit
kill -s TERM -- "-$group"
for _ in 1 2 3 4 5 6 7 8 9 10; do kill -s 0 -- "-$group" || exit; sleep 0.1; done
kill -s KILL -- "-$group""#;

/// A shell that outlives this process. Dropping this dismisses it, and leaves the group alone.
pub struct Watchdog {
    shell: Child,
    is_watching: bool,
}

impl Watchdog {
    pub fn new() -> Result<Self> {
        let mut command = Command::new("/bin/sh");
        command
            .args(["-c", SCRIPT])
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .current_dir("/")
            .process_group(0);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());

        Ok(Self {
            shell: command.spawn().context(|| "cannot run /bin/sh".into())?,
            is_watching: false,
        })
    }

    /// Names the group to end. `leader` must lead a process group of its own.
    pub fn watch(&mut self, leader: &Child) {
        self.is_watching = true;
        self.tell(&format!("{}\n", leader.id()));
    }

    fn tell(&mut self, line: &str) {
        if let Some(pipe) = &mut self.shell.stdin {
            let _ = pipe.write_all(line.as_bytes());
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if self.is_watching {
            self.tell("\n");
        }
        let _ = self.shell.wait();
    }
}
