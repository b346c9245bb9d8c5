//! Keeps the agents' windows in tmux. tmux matches names by prefix, so every target here is exact
//! or an id.

use std::ffi::{OsStr, OsString};
use std::sync::Mutex;

use super::{NewWindow, SESSION, Terminal, WindowQuery, keeps_dead_windows};
use crate::error::{Error, Result};
use crate::model::backend::Window;
use crate::model::run::RUN_VARIABLE;
use crate::output::text::quoted;
use crate::sys::process::{self, Command, Output, REPOSITORY_VARIABLES};
use crate::sys::wait::locked;

const IDLE_WINDOW: &str = "_groundcrew_idle";
const IDLE_COMMAND: &str =
    "echo 'crew keeps this window so that the session stays open.'; while read -r _; do :; done";

/// The tmux format that identifies a window. A window's id alone could be another window's after
/// the server has restarted.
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

/// The format of a command that brings the current client back to where it is now.
const SWITCH_BACK: &str = "switch-client -c '#{client_name}' -t '#{session_id}'";

static CREATING_SESSION: Mutex<()> = Mutex::new(());

pub struct Tmux;

/// Returns a `tmux` command for the server that holds `window`, or else for the default server.
fn tmux(window: Option<&Window>) -> Command {
    let command = Command::new("tmux")
        .arg("-u")
        .without_env(REPOSITORY_VARIABLES)
        .without_env([RUN_VARIABLE]);
    match window.and_then(|window| window.server.as_deref()) {
        Some(socket) => command.args(["-S", socket]),
        None => command,
    }
}

/// What tmux printed, or `None` if the server or the target is not there.
fn unless_absent(output: Output) -> Result<Option<String>> {
    match output.status {
        0 => Ok(Some(output.text())),
        _ if ABSENT.iter().any(|words| output.stderr.contains(words)) => Ok(None),
        _ => Err(output.failure()),
    }
}

/// Escapes a final semicolon, which tmux would take for the end of a command.
fn literal(word: &OsStr) -> OsString {
    match word.to_str().and_then(|word| word.strip_suffix(';')) {
        Some(start) => format!("{start}\\;").into(),
        None => word.to_owned(),
    }
}

/// Creates crew's session. tmux fails if the session exists, which serves just as well.
fn new_session(withheld: &[String]) -> Result<Output> {
    tmux(None)
        .without_env(withheld)
        .in_dir("/".as_ref())
        .args(["new-session", "-d", "-s", SESSION, "-n", IDLE_WINDOW])
        .args(["sh", "-c", IDLE_COMMAND, ";"])
        // Where the user has this on, the session would be gone before a second call.
        .args([
            "set-option",
            "-t",
            &format!("={SESSION}:"),
            "destroy-unattached",
            "off",
        ])
        .output()
}

fn new_window(window: &NewWindow<'_>) -> Result<Output> {
    let remain = if keeps_dead_windows() { "on" } else { "off" };
    let folder = window.folder.to_string_lossy().replace('#', "##");
    let format = format!("{IDENTITY} #{{socket_path}}");
    // The new window is the last, whatever other window has its name.
    let last = format!("={SESSION}:{{end}}");

    // The options go in the same call, or a command that fails at once would be gone before they
    // applied.
    tmux(None)
        .args(["new-window", "-d", "-a", "-t", &last])
        .args(["-P", "-F", &format, "-n", window.name, "-c"])
        .arg(literal(folder.as_ref()))
        .arg("--")
        .args(window.argv.iter().map(|word| literal(word)))
        .arg(";")
        .args(["set-option", "-w", "-t", &last, "remain-on-exit", remain])
        .arg(";")
        .args(["set-option", "-w", "-t", &last, "allow-rename", "off"])
        .output()
}

struct TmuxPane {
    window_id: String,
    is_alive: bool,
}

/// Lists the panes of every window that matches `query`.
fn panes(query: WindowQuery<'_>) -> Result<Vec<TmuxPane>> {
    let format =
        format!("{IDENTITY} #{{window_id}} #{{pane_dead}} #{{session_name}}:#{{window_name}}");
    let list = tmux(query.window).args(["list-panes", "-a", "-F", &format]);
    let listing = unless_absent(list.output()?)?.unwrap_or_default();

    let full_name = format!("{SESSION}:{}", query.name);
    let mut panes = Vec::new();
    for line in listing.lines() {
        let fields: Vec<_> = line.splitn(4, ' ').collect();
        let [identity, window_id, dead, name] = fields[..] else {
            continue;
        };
        let is_wanted = match query.window {
            Some(window) => window.id == identity,
            None => name == full_name,
        };
        if is_wanted {
            panes.push(TmuxPane {
                window_id: window_id.to_owned(),
                is_alive: dead != "1",
            });
        }
    }
    Ok(panes)
}

/// Shows a window in a session of its own, which lasts only while it is looked at. All the clients
/// of one session see the same window, and are moved on to the next when it closes.
fn show_alone(query: WindowQuery<'_>, window_id: &str, is_inside: bool) -> Result<()> {
    let random = uuid::Uuid::new_v4().as_fields().1;
    let name = format!("crew-{}-{random:04x}", query.name.replace(['.', ':'], "-"));
    let view = format!("={name}:");
    let first = format!("{view}^");
    let new_session = ["new-session", "-s", &name, "-n", "back"];

    let outlive_client = ["set-option", "-t", &view, "destroy-unattached", "off"];

    let command = if is_inside {
        // Which session tmux would go to by itself depends on its version. So the view has a second
        // window, and arriving there sends the client back.
        let back = tmux(query.window)
            .args(["display-message", "-p", SWITCH_BACK])
            .text()?;
        tmux(query.window)
            .args(new_session)
            .args(["-d", "cat", ";"])
            .args(["link-window", "-a", "-s", window_id, "-t", &first, ";"])
            .args(outlive_client)
            .run()?;
        tmux(query.window)
            .args([
                "set-hook",
                "-t",
                &view,
                "session-window-changed",
                &back,
                ";",
            ])
            .args(["switch-client", "-t", &view, ";"])
    } else {
        tmux(query.window)
            .without_env(["TMUX"])
            .args(new_session)
            .args(["cat", ";"])
            .args(["link-window", "-k", "-s", window_id, "-t", &first, ";"])
            .args(["set-option", "-t", &view, "detach-on-destroy", "on", ";"])
            .args(outlive_client)
            .arg(";")
    };

    let shown = command
        .args(["run-shell", "-b", &remove_when_left(&view)])
        .interactive();
    if shown.is_err() || !is_inside {
        let _ = tmux(query.window)
            .args(["kill-session", "-t", &view])
            .output();
    }
    shown
}

/// Returns a script that ends the session `view` once nobody looks at it. tmux's option for that,
/// `destroy-unattached`, crashes the server, and every agent with it, when any other client
/// disconnects while the session's own is leaving (tmux/tmux#5497).
fn remove_when_left(view: &str) -> String {
    let view = quoted(view).replace('#', "##");
    format!(
        "exec >/dev/null 2>&1; \
         while sleep 1; tmux list-clients -t {view} | grep -q .; do :; done; \
         tmux kill-session -t {view} || true"
    )
}

impl Terminal for Tmux {
    fn warm_up(&self, withheld: &[String]) {
        if let Ok(_turn) = CREATING_SESSION.try_lock() {
            let _ = new_session(withheld);
        }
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
        Ok(panes(query)?.iter().any(|pane| pane.is_alive))
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let mut ids: Vec<_> = panes(query)?
            .into_iter()
            .map(|pane| pane.window_id)
            .collect();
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
        let Some(TmuxPane { window_id: id, .. }) = panes(query)?.pop() else {
            return Ok(());
        };

        let pane = tmux(query.window)
            .args(["split-window", "-d", "-h", "-P", "-F", "#{pane_id}"])
            .args(["-t", &id, "--"])
            .args(argv.iter().map(|word| literal(word)))
            .text()?;

        let title = literal(name.unwrap_or("crew exec").replace('#', "##").as_ref());
        tmux(query.window)
            .args(["set-option", "-w", "-t", &id, "main-pane-width", "60%", ";"])
            .args(["select-layout", "-t", &id, "main-vertical", ";"])
            .args(["select-pane", "-t", &pane, "-T"])
            .arg(title)
            .output()?;
        Ok(())
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        let Some(TmuxPane { window_id: id, .. }) = panes(query)?.pop() else {
            return Ok(false);
        };

        let inside = std::env::var("TMUX").unwrap_or_default();
        let server = query.window.and_then(|window| window.server.as_deref());
        let is_inside = !inside.is_empty()
            && server.is_none_or(|server| inside.split(',').next() == Some(server));

        show_alone(query, &id, is_inside).map(|()| true)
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
