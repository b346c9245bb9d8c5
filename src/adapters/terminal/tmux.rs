//! tmux. Its names match by prefix, so every target here is exact or an id.

use std::ffi::{OsStr, OsString};
use std::sync::Mutex;

use super::{NewWindow, SESSION, Terminal, WindowQuery};
use crate::error::{Error, Result};
use crate::model::backend::Window;
use crate::model::run::RUN_VARIABLE;
use crate::sys::process::{self, Command, Output, REPOSITORY_VARIABLES};
use crate::sys::wait::locked;

const IDLE_WINDOW: &str = "_groundcrew_idle";
const IDLE: &str =
    "echo 'crew keeps this window so that the session stays open.'; while read -r _; do :; done";

/// A window's id alone could be another window's after the server has restarted.
const IDENTITY: &str = "#{pid}.#{start_time}.#{window_id}";

/// tmux tells "nothing is there" from other failures in words only.
const ABSENT: [&str; 6] = [
    "no server running",
    "No such file or directory",
    "can't find",
    "server exited",
    "no current target",
    "no such window",
];

static CREATING_SESSION: Mutex<()> = Mutex::new(());

pub struct Tmux;

fn tmux(window: Option<&Window>) -> Command {
    let command = Command::new("tmux")
        .arg("-u")
        .without_env(REPOSITORY_VARIABLES)
        .without_env([RUN_VARIABLE]);
    command.args(
        window
            .and_then(|window| window.server.as_deref())
            .into_iter()
            .flat_map(|socket| ["-S", socket]),
    )
}

/// What tmux printed, or `None` if the server or the target is not there.
fn unless_absent(output: Output) -> Result<Option<String>> {
    match output.status {
        0 => Ok(Some(output.text())),
        _ if ABSENT.iter().any(|words| output.stderr.contains(words)) => Ok(None),
        _ => Err(output.failure()),
    }
}

/// tmux takes a final semicolon for the end of a command.
fn literal(word: &OsStr) -> OsString {
    word.to_str()
        .and_then(|word| word.strip_suffix(';'))
        .map_or_else(|| word.to_owned(), |word| format!("{word}\\;").into())
}

/// It fails if the session exists, which is as good.
fn new_session(withheld: &[String]) -> Result<Output> {
    let session = tmux(None).without_env(withheld).in_dir("/".as_ref());
    session
        .args([
            "new-session",
            "-d",
            "-s",
            SESSION,
            "-n",
            IDLE_WINDOW,
            "sh",
            "-c",
            IDLE,
        ])
        .output()
}

fn new_window(window: &NewWindow<'_>) -> Result<Output> {
    let keep_dead = std::env::var("GROUNDCREW_KEEP_DEAD_WINDOWS")
        .is_ok_and(|value| !["", "0", "false"].contains(&value.trim()));
    let folder = window.folder.to_string_lossy().replace('#', "##");
    let format = format!("{IDENTITY} #{{socket_path}}");
    // The option goes in the same call, or a command that fails at once would be gone before it applied.
    // The new window is the last, whatever other window has its name.
    let last = format!("={SESSION}:{{end}}");
    tmux(None)
        .args([
            "new-window",
            "-d",
            "-a",
            "-t",
            &last,
            "-P",
            "-F",
            &format,
            "-n",
            window.name,
            "-c",
        ])
        .arg(literal(folder.as_ref()))
        .arg("--")
        .args(window.argv.iter().map(|word| literal(word)))
        .args([
            ";",
            "set-option",
            "-w",
            "-t",
            &last,
            "remain-on-exit",
            if keep_dead { "on" } else { "off" },
        ])
        .args([";", "set-option", "-w", "-t", &last, "allow-rename", "off"])
        .output()
}

/// The tmux id of each pane's window that is sought, and whether the pane is alive.
fn panes(query: WindowQuery<'_>) -> Result<Vec<(String, bool)>> {
    let format =
        format!("{IDENTITY} #{{window_id}} #{{pane_dead}} #{{session_name}}:#{{window_name}}");
    let listing = unless_absent(
        tmux(query.window)
            .args(["list-panes", "-a", "-F", &format])
            .output()?,
    )?
    .unwrap_or_default();
    let named = format!("{SESSION}:{}", query.name);
    let pane = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        [identity, id, dead, name]
            if query
                .window
                .map_or(name == named, |window| window.id == identity) =>
        {
            Some((id.to_owned(), dead != "1"))
        }
        _ => None,
    };
    Ok(listing.lines().filter_map(pane).collect())
}

impl Terminal for Tmux {
    fn warm_up(&self, withheld: &[String]) {
        let _ = CREATING_SESSION
            .try_lock()
            .map(|_turn| new_session(withheld));
    }

    fn open(&self, window: &NewWindow<'_>) -> Result<Window> {
        let printed = {
            let _turn = locked(&CREATING_SESSION);
            match unless_absent(new_window(window)?)? {
                Some(printed) => printed,
                None => {
                    let created = new_session(window.withheld)?;
                    unless_absent(new_window(window)?)?.ok_or_else(|| created.failure())?
                }
            }
        };
        let (id, socket) = printed
            .split_once(' ')
            .ok_or_else(|| Error::new(format!("tmux named the new window {printed:?}")))?;
        Ok(Window {
            id: id.into(),
            server: Some(socket.into()),
        })
    }

    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool> {
        Ok(panes(query)?.iter().any(|(_, alive)| *alive))
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let mut ids: Vec<_> = panes(query)?.into_iter().map(|(id, _)| id).collect();
        ids.dedup();
        for id in &ids {
            unless_absent(
                tmux(query.window)
                    .args(["kill-window", "-t", id])
                    .output()?,
            )?;
        }
        Ok(!ids.is_empty())
    }

    fn add_pane(
        &self,
        query: WindowQuery<'_>,
        name: Option<&str>,
        argv: &[OsString],
    ) -> Result<()> {
        let Some((id, _)) = panes(query)?.pop() else {
            return Ok(());
        };
        let split = tmux(query.window).args([
            "split-window",
            "-d",
            "-h",
            "-P",
            "-F",
            "#{pane_id}",
            "-t",
            &id,
            "--",
        ]);
        let pane = split.args(argv.iter().map(|word| literal(word))).text()?;
        let title = literal(name.unwrap_or("crew exec").replace('#', "##").as_ref());
        tmux(query.window)
            .args(["set-option", "-w", "-t", &id, "main-pane-width", "60%", ";"])
            .args([
                "select-layout",
                "-t",
                &id,
                "main-vertical",
                ";",
                "select-pane",
                "-t",
                &pane,
                "-T",
            ])
            .arg(title)
            .output()
            .map(drop)
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        let Some((id, _)) = panes(query)?.pop() else {
            return Ok(false);
        };
        let inside = std::env::var("TMUX").unwrap_or_default();
        let server = query.window.and_then(|window| window.server.as_deref());
        let is_inside = !inside.is_empty()
            && server.is_none_or(|server| inside.split(',').next() == Some(server));
        let command = if is_inside {
            tmux(query.window).arg("switch-client")
        } else {
            tmux(query.window)
                .without_env(["TMUX"])
                .arg("attach-session")
        };
        command.args(["-t", &id]).interactive().map(|()| true)
    }

    fn attach_hint(&self, query: WindowQuery<'_>) -> String {
        format!("tmux attach -t {SESSION}:{}", query.name)
    }

    fn install_hint(&self) -> String {
        format!("run `{}`", process::install_command("tmux"))
    }

    fn version(&self) -> Result<String> {
        tmux(None).arg("-V").text()
    }
}
