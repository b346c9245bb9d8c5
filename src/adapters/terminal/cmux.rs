//! Keeps the agents' windows as workspaces in cmux. cmux's commands were renamed between releases,
//! so a listing finds out which names the installed one has.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;

use super::{NewWindow, Terminal, WindowQuery};
use crate::error::{Error, Result};
use crate::model::backend::Window;
use crate::output::text;
use crate::sys::process::{self, Command};
use crate::sys::{files, wait};

const PING_LIMIT: Duration = Duration::from_secs(5);

pub struct Cmux;

/// Which names cmux's commands have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Current,
    Legacy,
}

fn cmux(arguments: &[&str]) -> Command {
    Command::new("cmux").env("CMUX_QUIET", "1").args(arguments)
}

/// Whether cmux is installed and answers. By default it serves only the processes that were started
/// inside it.
pub fn serves_this_process() -> bool {
    process::find_program("cmux").is_some()
        && cmux(&["ping"])
            .slow(PING_LIMIT)
            .text()
            .is_ok_and(|answer| answer.trim() == "PONG")
}

/// Returns the description that marks a workspace as the window of this name.
fn marker(name: &str) -> String {
    format!("groundcrew:{name}")
}

/// A workspace's UUID if it has one, since its `ref` can be renumbered.
fn handle(workspace: &Value) -> Option<String> {
    ["workspace_id", "id", "workspace_ref", "ref"]
        .iter()
        .find_map(|key| workspace[key].as_str())
        .map(str::to_owned)
}

fn listing(dialect: Dialect, window: Option<&str>) -> Result<Vec<Value>> {
    let mut command = match dialect {
        Dialect::Current => cmux(&["--json", "--id-format", "both", "workspace", "list"]),
        Dialect::Legacy => cmux(&["--json", "list-workspaces"]),
    };
    if let Some(window) = window {
        command = command.args(["--window", window]);
    }

    let listed: Value = serde_json::from_str(&command.text()?)?;
    listed["workspaces"]
        .as_array()
        .cloned()
        .ok_or_else(|| Error::new("cmux listed no workspaces"))
}

/// Lists the workspaces of one cmux window, with the dialect in which cmux answered.
fn workspaces() -> Result<(Dialect, Vec<Value>)> {
    let listed = |dialect| listing(dialect, None).map(|all| (dialect, all));
    listed(Dialect::Current)
        .or_else(|_| listed(Dialect::Legacy))
        .map_err(|error| {
                        error.hint(
                "start crew from inside cmux, or set its automation.socketControlMode to \"automation\" \
                 and restart it, or set workspaceKind to \"tmux\"",
            )
        })
}

/// Lists cmux's own windows. A release that cannot list them says so in words only, and any other
/// failure is "unknown".
fn windows() -> Result<Vec<String>> {
    let listed = cmux(&["--json", "list-windows"]).output()?;
    if listed.status != 0 {
        return if listed.stderr.contains("Unknown command") {
            Ok(Vec::new())
        } else {
            Err(listed.failure())
        };
    }

    let listed: Value = serde_json::from_str(&listed.text())?;
    Ok(listed["windows"]
        .as_array()
        .or(listed.as_array())
        .into_iter()
        .flatten()
        .filter_map(handle)
        .collect())
}

/// Returns the handles of the workspaces that match `query`. A listing covers one cmux window, so
/// the others are tried next.
fn find(query: WindowQuery<'_>) -> Result<Vec<String>> {
    let is_wanted = |workspace: &&Value| {
        let is_unmarked = workspace["description"].as_str().is_none_or(str::is_empty);
        let by_id = query
            .window
            .is_some_and(|window| workspace["id"] == window.id.as_str());
        by_id
            || workspace["description"] == marker(query.name)
            || (is_unmarked && workspace["title"] == query.name)
    };

    let (dialect, mut all) = workspaces()?;
    if !all.iter().any(|workspace| is_wanted(&workspace)) {
        all.clear();
        for window in windows()? {
            all.extend(listing(dialect, Some(&window))?);
        }
    }
    Ok(all.iter().filter(is_wanted).filter_map(handle).collect())
}

/// Writes the window's command to a script. cmux types a command into a shell and interprets
/// backslashes, so it gets only the script's path.
fn write_script(window: &NewWindow<'_>) -> Result<PathBuf> {
    let script = window.scratch.join("window.sh");
    let command = shell_words::join(window.argv.iter().map(|word| word.to_string_lossy()));
    files::write(&script, format!("exec {command}\n"))?;
    Ok(script)
}

fn create_command(dialect: Dialect, window: &NewWindow<'_>, script: &Path) -> Command {
    let create = match dialect {
        Dialect::Current => cmux(&["--json", "--id-format", "both"]).args([
            "workspace",
            "create",
            "--focus",
            "false",
        ]),
        Dialect::Legacy => cmux(&["--json", "new-workspace"]),
    };
    let command = format!("exec /bin/sh {}", text::quoted(script));
    create
        .args(["--name", window.name, "--cwd"])
        .arg(window.folder)
        .args(["--command", &command, "--description", &marker(window.name)])
}

/// Finds the new workspace's handle in what cmux printed, which may be JSON or plain text.
fn created_handle(printed: &str) -> Result<String> {
    if let Ok(workspace) = serde_json::from_str(printed)
        && let Some(id) = handle(&workspace)
    {
        return Ok(id);
    }

    let mut words = printed.split_whitespace();
    match words.find(|word| word.starts_with("workspace:")) {
        Some(word) => Ok(word.to_owned()),
        None => Err(Error::new(format!(
            "cmux named no workspace in {:?}",
            text::shorten(printed, 200)
        ))),
    }
}

/// Shows the model's name in a status pill. Some builds have no pills, so a failure is ignored.
fn show_model(window: &NewWindow<'_>, workspace: &str) {
    let mut pill = cmux(&["set-status", "model", window.model, "--icon", "sparkle"]);
    if let Some(color) = window.color {
        pill = pill.args(["--color", color]);
    }
    let _ = pill.args(["--workspace", workspace]).output();
}

/// From version 0.65 cmux wants `--force` for a workspace in which something still runs. Older ones
/// may not know that flag.
fn close_workspace(id: &str) -> Result<()> {
    let close = || cmux(&["close-workspace", "--workspace", id]);
    let closed = close().output()?;
    match closed.status {
        0 => Ok(()),
        _ if [closed.text(), closed.stderr.clone()]
            .concat()
            .contains("confirmation_required") =>
        {
            close().arg("--force").run().map(drop)
        }
        _ => Err(closed.failure()),
    }
}

/// cmux says that it has closed the last workspace of a window, and does not. So that gets an empty
/// one beside it first.
fn close_last_workspace(id: &str) -> Result<()> {
    let (dialect, listed) = workspaces()?;
    if !matches!(&listed[..], [only] if handle(only).as_deref() == Some(id)) {
        return Ok(());
    }
    match dialect {
        Dialect::Current => cmux(&["workspace", "create"]).run()?,
        Dialect::Legacy => cmux(&["new-workspace"]).run()?,
    };
    close_workspace(id)
}

impl Terminal for Cmux {
    fn open(&self, window: &NewWindow<'_>) -> Result<Window> {
        let script = write_script(window)?;
        let (dialect, _) = workspaces()?;
        let by_name = WindowQuery {
            name: window.name,
            window: None,
        };

        let created = create_command(dialect, window, &script).text();
        if created.is_err() {
            // cmux can fail and leave a workspace all the same.
            let _ = self.close(by_name);
        }
        let id = created_handle(&created?)?;
        show_model(window, &id);

        // A new workspace can be late in the listing.
        let opened = Window { id, server: None };
        let by_id = WindowQuery {
            window: Some(&opened),
            ..by_name
        };
        wait::until(Duration::from_secs(5), || {
            self.is_alive(by_id).unwrap_or(true)
        });
        Ok(opened)
    }

    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool> {
        Ok(!find(query)?.is_empty())
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let found = find(query)?;
        for id in &found {
            close_workspace(id)?;
        }
        if !found.is_empty()
            && let Some(last) = find(query)?.first()
        {
            close_last_workspace(last)?;
        }
        Ok(!found.is_empty())
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        let found = find(query)?;
        let Some(id) = found.first() else {
            return Ok(false);
        };
        cmux(&["select-workspace", "--workspace", id]).run()?;
        Ok(true)
    }

    fn attach_hint(&self, query: WindowQuery<'_>) -> String {
        format!(
            "cmux select-workspace --workspace {}",
            query.window.map_or(query.name, |window| &window.id)
        )
    }

    fn install_hint(&self) -> String {
        "install it from https://github.com/manaflow-ai/cmux, or set workspaceKind to \"tmux\""
            .into()
    }

    fn version(&self) -> Result<String> {
        workspaces().map(|(_, all)| format!("it lists {}", text::count(all.len(), "workspace")))
    }
}
