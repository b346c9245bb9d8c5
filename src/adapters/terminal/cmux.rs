//! cmux. Its commands were renamed between releases, so a listing finds out which names this one has.

use serde_json::Value;

use super::{NewWindow, Terminal, WindowQuery};
use crate::error::{Error, Result};
use crate::model::backend::Window;
use crate::output::text;
use crate::sys::process::Command;
use crate::sys::{files, wait};

pub struct Cmux;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Current,
    Legacy,
}

fn cmux(arguments: &[&str]) -> Command {
    Command::new("cmux").env("CMUX_QUIET", "1").args(arguments)
}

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
    let command = match dialect {
        Dialect::Current => cmux(&["--json", "--id-format", "both", "workspace", "list"]),
        Dialect::Legacy => cmux(&["--json", "list-workspaces"]),
    };
    let listed: Value = serde_json::from_str(
        &command
            .args(window.into_iter().flat_map(|window| ["--window", window]))
            .text()?,
    )?;
    listed["workspaces"]
        .as_array()
        .cloned()
        .ok_or_else(|| Error::new("cmux listed no workspaces"))
}

fn workspaces() -> Result<(Dialect, Vec<Value>)> {
    let listed = |dialect| listing(dialect, None).map(|all| (dialect, all));
    listed(Dialect::Current)
        .or_else(|_| listed(Dialect::Legacy))
        .map_err(|error| {
            error.hint("start crew from inside cmux, or set workspaceKind to \"tmux\"")
        })
}

/// cmux's own windows. A release that cannot list them says so in words only, and any other failure is "unknown".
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

/// The handles of the workspaces that are sought. A listing covers one cmux window, so the others are tried next.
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
        all = windows()?
            .iter()
            .map(|window| listing(dialect, Some(window)))
            .collect::<Result<Vec<_>>>()?
            .concat();
    }
    Ok(all.iter().filter(is_wanted).filter_map(handle).collect())
}

impl Terminal for Cmux {
    fn open(&self, window: &NewWindow<'_>) -> Result<Window> {
        // cmux types the command into a shell and interprets backslashes, so it gets only a script's path.
        let script = window.scratch.join("window.sh");
        files::write(
            &script,
            format!(
                "exec {}\n",
                shell_words::join(window.argv.iter().map(|word| word.to_string_lossy()))
            ),
        )?;
        let create = match workspaces()?.0 {
            Dialect::Current => cmux(&[
                "--json",
                "--id-format",
                "both",
                "workspace",
                "create",
                "--focus",
                "false",
            ]),
            Dialect::Legacy => cmux(&["--json", "new-workspace"]),
        };
        let command = format!("exec /bin/sh {}", text::quoted(&script));
        let created = create
            .args(["--name", window.name, "--cwd"])
            .arg(window.folder)
            .args(["--command", &command, "--description", &marker(window.name)]);
        let printed = created.text().inspect_err(|_| {
            // It can fail and leave a workspace all the same.
            let _ = self.close(WindowQuery {
                name: window.name,
                window: None,
            });
        })?;
        let in_text = || {
            printed
                .split_whitespace()
                .find(|word| word.starts_with("workspace:"))
                .map(str::to_owned)
        };
        let id = serde_json::from_str(&printed)
            .ok()
            .as_ref()
            .and_then(handle)
            .or_else(in_text);
        let id = id.ok_or_else(|| {
            Error::new(format!(
                "cmux named no workspace in {:?}",
                text::shorten(&printed, 200)
            ))
        })?;
        // Some builds have no status pills.
        let pill = cmux(&["set-status", "model", window.model, "--icon", "sparkle"]);
        let _ = pill
            .args(
                window
                    .color
                    .into_iter()
                    .flat_map(|color| ["--color", color]),
            )
            .args(["--workspace", &id])
            .output();
        let opened = Window { id, server: None };
        // A new workspace can be late in the listing.
        wait::until(std::time::Duration::from_secs(5), || {
            self.is_alive(WindowQuery {
                name: window.name,
                window: Some(&opened),
            })
            .unwrap_or(true)
        });
        Ok(opened)
    }

    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool> {
        Ok(!find(query)?.is_empty())
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let found = find(query)?;
        found.iter().try_for_each(|id| {
            cmux(&["close-workspace", "--workspace", id])
                .run()
                .map(drop)
        })?;
        Ok(!found.is_empty())
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        find(query)?.first().map_or(Ok(false), |id| {
            cmux(&["select-workspace", "--workspace", id])
                .run()
                .map(|_| true)
        })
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
