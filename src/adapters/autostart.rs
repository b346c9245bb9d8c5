//! Installs the watcher, `crew run --watch`, as a systemd user unit or a launchd agent. Neither
//! kind of file holds a secret.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::error::{Context, Result};
use crate::sys::process::Command;
use crate::sys::{files, paths, platform};

const UNIT: &str = "crew.service";
const LABEL: &str = "dev.crew.watch";

/// `launchctl bootout` returns before the old watcher is gone, and until then a new one is refused.
const BOOTOUT_PATIENCE: Duration = Duration::from_secs(15);

/// Returns the path of the unit's or the agent's file, whether or not it is installed.
pub fn file() -> Result<PathBuf> {
    if platform::is_macos() {
        Ok(paths::home()?.join(format!("Library/LaunchAgents/{LABEL}.plist")))
    } else {
        Ok(paths::config_dir()?
            .with_file_name("systemd/user")
            .join(UNIT))
    }
}

fn systemctl(arguments: &[&str]) -> Command {
    Command::new("systemctl").arg("--user").args(arguments)
}

fn launchd_domain() -> String {
    format!("gui/{}", rustix::process::getuid().as_raw())
}

/// Returns the `launchctl` command that applies `verb` to the watcher's service.
fn launchctl(verb: &str) -> Command {
    let service = format!("{}/{LABEL}", launchd_domain());
    Command::new("launchctl").args([verb, &service])
}

/// Writes the file and starts, or restarts, the watcher with these `variables`. Returns the file's
/// path.
pub fn install(config: &Path, variables: &[(String, String)]) -> Result<PathBuf> {
    let mut variables: Vec<_> = variables
        .iter()
        .map(|(name, value)| (name.as_str(), value.clone()))
        .collect();
    let config = std::path::absolute(config)?.display().to_string();
    variables.push(("GROUNDCREW_CONFIG", config));

    let file = file()?;
    let program = paths::lasting_program()?.display().to_string();
    let content = if platform::is_macos() {
        plist(&program, &variables)
    } else {
        unit(&program, &variables)
    };
    files::write(&file, content)?;

    start(&file)
        .context(|| {
            format!(
                "{} is written, but the watcher did not start",
                file.display()
            )
        })
        .map_err(|error| {
            error.hint("without a user session manager, run `crew run --watch` in tmux")
        })?;
    Ok(file)
}

fn start(file: &Path) -> Result<()> {
    if platform::is_macos() {
        launchctl("bootout").output()?;
        let bootstrap = || {
            Command::new("launchctl")
                .args(["bootstrap", &launchd_domain()])
                .arg(file)
                .run()
        };
        let start = Instant::now();
        while let Err(error) = bootstrap() {
            if start.elapsed() > BOOTOUT_PATIENCE {
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(250));
        }
    } else {
        systemctl(&["daemon-reload"]).run()?;
        systemctl(&["enable", UNIT]).run()?;
        systemctl(&["restart", UNIT]).run()?;
    }
    Ok(())
}

/// Stops the watcher and removes its file. Returns whether there was anything to remove.
pub fn uninstall() -> Result<bool> {
    let file = file()?;
    if !file.exists() {
        return Ok(false);
    }

    let stop = if platform::is_macos() {
        launchctl("bootout")
    } else {
        systemctl(&["disable", "--now", UNIT])
    };
    // The watcher may be stopped already, or the manager may be absent.
    let _ = stop.output();

    files::remove(&file)?;
    if !platform::is_macos() {
        let _ = systemctl(&["daemon-reload"]).output();
    }
    Ok(true)
}

/// Whether the service manager says that the watcher is running.
pub fn is_active() -> bool {
    if platform::is_macos() {
        launchctl("print")
            .text()
            .is_ok_and(|text| text.contains("state = running"))
    } else {
        systemctl(&["is-active", UNIT]).run().is_ok()
    }
}

/// `KillMode=process` is what leaves the agents running: a tmux server that the watcher starts is
/// in its group.
fn unit(program: &str, variables: &[(&str, String)]) -> String {
    let quoted = |text: &str| {
        format!(
            "\"{}\"",
            text.replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('%', "%%")
                .replace('\n', "\\n")
        )
    };
    let environment: String = variables
        .iter()
        .map(|(name, value)| format!("Environment={}\n", quoted(&format!("{name}={value}"))))
        .collect();

    format!(
        "[Unit]\n\
         Description=crew: starts coding agents on tickets\n\
         \n\
         [Service]\n\
         ExecStart={} run --watch\n\
         {environment}\
         KillMode=process\n\
         Restart=on-failure\n\
         RestartSec=30\n\
         \n\
         [Install]\n\
         WantedBy=default.target\n",
        quoted(program)
    )
}

fn plist(program: &str, variables: &[(&str, String)]) -> String {
    let string = |text: &str| {
        format!(
            "<string>{}</string>",
            text.replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
        )
    };
    let environment: String = variables
        .iter()
        .map(|(name, value)| format!("    <key>{name}</key>{}\n", string(value)))
        .collect();

    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0">
<dict>
  <key>Label</key>{}
  <key>ProgramArguments</key><array>{}</array>
  <key>EnvironmentVariables</key><dict>
{environment}  </dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ThrottleInterval</key><integer>30</integer>
  <key>AbandonProcessGroup</key><true/>
</dict>
</plist>
"#,
        string(LABEL),
        [program, "run", "--watch"].map(string).concat()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_paths_stay_one_value() {
        let variables = [("PATH", "/a b/100%\"&".to_owned())];
        assert!(unit("/my crew", &variables).contains(
            "ExecStart=\"/my crew\" run --watch\nEnvironment=\"PATH=/a b/100%%\\\"&\"\n"
        ));
        assert!(
            plist("/my crew", &variables)
                .contains("<key>PATH</key><string>/a b/100%\"&amp;</string>")
        );
    }
}
