//! Keeps the agents' windows as tabs in zellij. It needs zellij 0.44 or later, where a tab has an
//! id and can be closed with no client attached.

use std::sync::Mutex;
use std::time::Duration;

use serde::Deserialize;

use super::{NewWindow, SESSION, Terminal, WindowQuery};
use crate::error::{Context, Error, Result};
use crate::model::backend::Window;
use crate::model::run::RUN_VARIABLE;
use crate::sys::process::{Command, Output, REPOSITORY_VARIABLES, terminal};
use crate::sys::wait::{self, locked};

const TIME_LIMIT: Duration = Duration::from_secs(20);

static OPENING: Mutex<()> = Mutex::new(());

pub struct Zellij;

#[derive(Deserialize)]
struct ZellijTab {
    tab_id: u64,
    name: String,
}

#[derive(Deserialize)]
struct ZellijPane {
    tab_id: u64,
    #[serde(default)]
    is_plugin: bool,
    #[serde(default)]
    exited: bool,
}

#[derive(PartialEq, Eq)]
enum SessionState {
    Absent,
    /// The session has ended, and attaching would bring it back with its old commands.
    Exited,
    Alive,
}

fn zellij(arguments: &[&str]) -> Command {
    Command::new("zellij")
        .args(arguments)
        .without_env(REPOSITORY_VARIABLES)
        .without_env([
            RUN_VARIABLE,
            "ZELLIJ",
            "ZELLIJ_SESSION_NAME",
            "ZELLIJ_PANE_ID",
        ])
}

fn action(arguments: &[&str]) -> Command {
    zellij(&["--session", SESSION, "action"]).args(arguments)
}

/// Repeats a read-only action until zellij answers. zellij gives an action one second,
/// and after that prints nothing, or a time-out, while the action goes on.
fn ask(question: &[&str]) -> Result<String> {
    let is_late = |output: &Output| {
        output.stdout.is_empty() && (output.status == 0 || output.stderr.contains("Timeout"))
    };
    let answer = wait::for_value(TIME_LIMIT, || match action(question).output() {
        Ok(output) if is_late(&output) => None,
        result => Some(result),
    });

    let output =
        answer.ok_or_else(|| Error::new(format!("zellij does not answer {}", question[0])))??;
    if output.status == 0 {
        Ok(output.text())
    } else {
        Err(output.failure())
    }
}

fn listed<T: serde::de::DeserializeOwned>(question: &[&str]) -> Result<Vec<T>> {
    serde_json::from_str(&ask(question)?)
        .context(|| format!("zellij's {} printed no JSON", question[0]))
}

fn session_state() -> Result<SessionState> {
    let output = zellij(&["list-sessions", "-n"]).output()?;
    let listing = output.text();
    // With no sessions at all, the command fails.
    let has_none = format!("{}{listing}", output.stderr).contains("No active zellij sessions");
    if output.status != 0 && !has_none {
        return Err(output.failure());
    }

    let line = listing
        .lines()
        .find(|line| line.split_whitespace().next() == Some(SESSION));
    Ok(match line {
        None => SessionState::Absent,
        Some(line) if line.contains("EXITED") => SessionState::Exited,
        Some(_) => SessionState::Alive,
    })
}

/// Starts crew's session unless it is alive, and waits for its first tab.
fn ensure_session(withheld: &[String]) -> Result<()> {
    match session_state()? {
        SessionState::Alive => return Ok(()),
        SessionState::Exited => {
            zellij(&["delete-session", SESSION]).run()?;
        }
        SessionState::Absent => {}
    }

    let created = zellij(&["attach", "--create-background", SESSION])
        .without_env(withheld)
        .in_dir("/".as_ref())
        .output()?;
    let has_a_tab =
        || listed::<ZellijTab>(&["list-tabs", "--json"]).is_ok_and(|tabs| !tabs.is_empty());
    if !wait::until(TIME_LIMIT, has_a_tab) {
        return Err(created
            .failure()
            .within("the zellij session did not start")
            .hint("crew needs zellij 0.44 or later"));
    }
    Ok(())
}

/// Returns the ids of the tabs that match `query`. An id is used again once its tab has gone, so
/// the name has to match too.
fn find(query: WindowQuery<'_>) -> Result<Vec<u64>> {
    if session_state()? != SessionState::Alive {
        return Ok(Vec::new());
    }

    let tabs: Vec<ZellijTab> = listed(&["list-tabs", "--json"])?;
    let is_wanted = |tab: &&ZellijTab| {
        tab.name == query.name
            && query
                .window
                .is_none_or(|window| window.id == tab.tab_id.to_string())
    };
    Ok(tabs
        .iter()
        .filter(is_wanted)
        .map(|tab| tab.tab_id)
        .collect())
}

fn has_a_client() -> bool {
    ask(&["list-clients"]).is_ok_and(|listing| listing.lines().count() > 1)
}

/// A client of crew's own. With none attached, zellij 0.45 gives a new tab no size, and starts its
/// command in a pane that nobody can ever see.
struct Viewer(std::process::Child);

impl Viewer {
    fn attach_if_none() -> Result<Option<Self>> {
        if has_a_client() {
            return Ok(None);
        }

        let (master, terminal) = terminal::open((50, 160))?;
        let viewer = Self(
            zellij(&["attach", SESSION])
                .spawn_on_terminal(terminal.try_clone()?.into(), terminal)?,
        );

        std::thread::spawn(move || {
            std::io::copy(&mut std::fs::File::from(master), &mut std::io::sink())
        });
        wait::until(TIME_LIMIT, has_a_client);
        Ok(Some(viewer))
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Zellij {
    /// Returns the tab that matches `query` and is not among the `earlier` ones, once something
    /// runs in it.
    fn new_live_tab(&self, query: WindowQuery<'_>, earlier: &[u64]) -> Option<Window> {
        let tabs = find(query).ok()?;
        let id = tabs.iter().find(|id| !earlier.contains(id))?;
        let tab = Window {
            id: id.to_string(),
            server: None,
        };

        let by_id = WindowQuery {
            window: Some(&tab),
            ..query
        };
        self.is_alive(by_id).ok()?.then_some(tab)
    }
}

impl Terminal for Zellij {
    fn open(&self, window: &NewWindow<'_>) -> Result<Window> {
        let _turn = locked(&OPENING);
        ensure_session(window.withheld)?;
        let _viewer = Viewer::attach_if_none()?;

        let named = WindowQuery {
            name: window.name,
            window: None,
        };
        let earlier = find(named)?;
        let new_tab = action(&["new-tab", "--name", window.name, "--close-on-exit", "--cwd"])
            .arg(window.folder);
        new_tab.arg("--").args(window.argv).run()?;

        // zellij prints the tab's id only if it was quick, so the id is taken from the listing.
        wait::for_value(TIME_LIMIT, || self.new_live_tab(named, &earlier)).ok_or_else(|| {
            let _ = self.close(named);
            Error::new("zellij's new tab did not appear").hint("check `zellij attach groundcrew`")
        })
    }

    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool> {
        let tabs = find(query)?;
        if tabs.is_empty() {
            return Ok(false);
        }

        let panes: Vec<ZellijPane> = listed(&["list-panes", "--all", "--json"])?;
        Ok(panes
            .iter()
            .any(|pane| tabs.contains(&pane.tab_id) && !pane.is_plugin && !pane.exited))
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let tabs = find(query)?;
        for id in &tabs {
            action(&["close-tab-by-id", &id.to_string()]).run()?;
        }
        Ok(!tabs.is_empty())
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        if find(query)?.is_empty() {
            return Ok(false);
        }

        // Going to a tab does nothing until a client is there to go.
        let go_to_tab = || {
            wait::until(Duration::from_secs(5), has_a_client)
                && action(&["go-to-tab-name", query.name]).run().is_ok()
        };
        let is_inside = std::env::var("ZELLIJ_SESSION_NAME").is_ok_and(|name| name == SESSION);
        let attach = || {
            if is_inside {
                Ok(())
            } else {
                zellij(&["attach", SESSION]).interactive()
            }
        };

        let (_, attached) = wait::both(go_to_tab, attach);
        attached.map(|()| true)
    }

    fn attach_hint(&self, _: WindowQuery<'_>) -> String {
        format!("zellij attach {SESSION}")
    }

    fn install_hint(&self) -> String {
        "run `cargo install --locked zellij`".into()
    }

    fn version(&self) -> Result<String> {
        zellij(&["--version"]).text()
    }
}
