//! The watcher as a systemd user unit or a launchd agent. Neither file holds a secret.

use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Result};
use crate::sys::process::Command;
use crate::sys::{files, paths};

const UNIT: &str = "crew.service";
const LABEL: &str = "dev.crew.watch";

/// What the watcher needs in order to find the same programs, state and terminal as this shell.
const CARRIED: [&str; 9] = [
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

fn launchctl(verb: &str, service: bool) -> Command {
    let domain = format!("gui/{}", rustix::process::getuid().as_raw());
    Command::new("launchctl").args([
        verb,
        &if service {
            format!("{domain}/{LABEL}")
        } else {
            domain
        },
    ])
}

/// Writes the file and starts, or restarts, the watcher.
pub fn install(config: &Path) -> Result<PathBuf> {
    let carried = CARRIED
        .into_iter()
        .filter_map(|name| Some((name, std::env::var(name).ok()?)));
    let variables: Vec<_> = carried
        .chain([(
            "GROUNDCREW_CONFIG",
            std::path::absolute(config)?.display().to_string(),
        )])
        .collect();
    let file = file()?;
    let program = paths::this_program()?.display().to_string();
    files::write(
        &file,
        if IS_LAUNCHD {
            plist(&program, &variables)
        } else {
            unit(&program, &variables)
        },
    )?;
    let start = || {
        if IS_LAUNCHD {
            launchctl("bootout", true).output()?;
            return launchctl("bootstrap", false).arg(&file).run().map(drop);
        }
        [
            &["daemon-reload"][..],
            &["enable", UNIT],
            &["restart", UNIT],
        ]
        .iter()
        .try_for_each(|arguments| systemctl(arguments).run().map(drop))
    };
    let failed =
        |error: Error| error.hint("without a user session manager, run `crew run --watch` in tmux");
    start()
        .context(|| {
            format!(
                "{} is written, but the watcher did not start",
                file.display()
            )
        })
        .map_err(failed)
        .map(|()| file)
}

/// Says whether there was anything to remove.
pub fn uninstall() -> Result<bool> {
    let file = file()?;
    if !file.exists() {
        return Ok(false);
    }
    // It may be stopped already, or the manager may be absent.
    let _ = if IS_LAUNCHD {
        launchctl("bootout", true)
    } else {
        systemctl(&["disable", "--now", UNIT])
    }
    .output();
    files::remove(&file)?;
    let _ = (!IS_LAUNCHD).then(|| systemctl(&["daemon-reload"]).output());
    Ok(true)
}

pub fn is_active() -> bool {
    if IS_LAUNCHD {
        launchctl("print", true)
            .text()
            .is_ok_and(|text| text.contains("state = running"))
    } else {
        systemctl(&["is-active", UNIT]).run().is_ok()
    }
}

/// `KillMode=process` is what leaves the agents running: a tmux server that the watcher starts is in its group.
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
        "[Unit]\nDescription=crew: starts coding agents on tickets\n\n[Service]\nExecStart={} run --watch\n{environment}\
         KillMode=process\nRestart=on-failure\nRestartSec=30\n\n[Install]\nWantedBy=default.target\n",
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
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<plist version=\"1.0\">\n<dict>\n  <key>Label</key>{}\n  \
         <key>ProgramArguments</key><array>{}</array>\n  <key>EnvironmentVariables</key><dict>\n{environment}  </dict>\n  \
         <key>RunAtLoad</key><true/>\n  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>\n  \
         <key>ThrottleInterval</key><integer>30</integer>\n  <key>AbandonProcessGroup</key><true/>\n</dict>\n</plist>\n",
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
