//! Installs the watcher, `crew run --watch`, as a systemd user unit or a launchd agent. Neither
//! kind of file holds a secret.

use std::path::{Path, PathBuf};

use crate::error::{Context, Result};
use crate::sys::process::Command;
use crate::sys::{files, paths};

const UNIT: &str = "crew.service";
const LABEL: &str = "dev.crew.watch";

/// What the watcher needs in order to find the same programs, state and terminal as this shell.
const INHERITED_VARIABLES: [&str; 9] = [
    "PATH",
    "LANG",
    "XDG_CONFIG_HOME",
    "XDG_DATA_HOME",
    "XDG_STATE_HOME",
    "TMUX_TMPDIR",
    "GROUNDCREW_KEEP_DEAD_WINDOWS",
    "CLEARANCE_ALLOW_HOSTS",
    "CLEARANCE_ALLOW_HOSTS_FILES",
];

const IS_LAUNCHD: bool = cfg!(target_os = "macos");

/// Returns the path of the unit's or the agent's file, whether or not it is installed.
pub fn file() -> Result<PathBuf> {
    if IS_LAUNCHD {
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

/// Writes the file and starts, or restarts, the watcher. Returns the file's path.
pub fn install(config: &Path) -> Result<PathBuf> {
    let mut variables: Vec<_> = INHERITED_VARIABLES
        .into_iter()
        .filter_map(|name| Some((name, std::env::var(name).ok()?)))
        .collect();
    let config = std::path::absolute(config)?.display().to_string();
    variables.push(("GROUNDCREW_CONFIG", config));

    let file = file()?;
    let program = paths::lasting_program()?.display().to_string();
    let content = if IS_LAUNCHD {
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
    if IS_LAUNCHD {
        launchctl("bootout").output()?;
        Command::new("launchctl")
            .args(["bootstrap", &launchd_domain()])
            .arg(file)
            .run()?;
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

    let stop = if IS_LAUNCHD {
        launchctl("bootout")
    } else {
        systemctl(&["disable", "--now", UNIT])
    };
    // The watcher may be stopped already, or the manager may be absent.
    let _ = stop.output();

    files::remove(&file)?;
    if !IS_LAUNCHD {
        let _ = systemctl(&["daemon-reload"]).output();
    }
    Ok(true)
}

/// Whether the service manager says that the watcher is running.
pub fn is_active() -> bool {
    if IS_LAUNCHD {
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
