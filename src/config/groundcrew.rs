//! Moves the keys that only groundcrew 4 has onto crew's own, and warns of those that have none.

use super::conform::invalid;
use super::file::{ConfigFile, LocalTable, ModelTable, Network, NetworkEgress, SandboxTable};
use super::models::shipped_models;
use super::reading::ConfigReading;
use crate::error::Result;
use crate::sys::paths;

pub fn translate(file: &mut ConfigFile, reading: &ConfigReading<'_>) -> Result<()> {
    if file.agents.is_some() && file.models.is_some() {
        return Err(invalid("models", "cannot be combined with `agents`")
            .hint("move its definitions into `agents`"));
    }

    warn_of_unused_keys(file, reading);
    match &file.local {
        Some(local) => move_to_sandbox(local, file.sandbox.get_or_insert_default(), reading),
        None => Ok(()),
    }
}

fn warn_of_unused_keys(file: &ConfigFile, reading: &ConfigReading<'_>) {
    let workspace = file.workspace.as_ref();
    if workspace.and_then(|it| it.use_task_title_for_panel_name) == Some(true) {
        let problem = "is not used, since crew finds a window by its ticket's id";
        let hint = "`crew status` and `crew cockpit` show the titles";
        reading.warn(invalid("workspace.useTaskTitleForPanelName", problem).hint(hint));
    }

    let definitions = file.agents.as_ref().and_then(|it| it.definitions.as_ref());
    for (name, agent) in definitions.into_iter().flatten() {
        warn_of_agents_keys(name, agent, reading);
    }

    let safehouse = file.local.as_ref().and_then(|it| it.safehouse.as_ref());
    let features = safehouse.and_then(|it| it.enable.as_ref());
    if features.is_some_and(|features| !features.is_empty()) {
        let problem = "is not used, since those features open the sandbox";
        let hint =
            "give an agent what it needs with sandbox.mounts, sandbox.passEnv or mcp.servers";
        reading.warn(invalid("local.safehouse.enable", problem).hint(hint));
    }
}

fn warn_of_agents_keys(name: &str, agent: &ModelTable, reading: &ConfigReading<'_>) {
    let key = |part: &str| format!("agents.definitions.{name}.{part}");
    if agent.pre_launch.is_some() && agent.pre_launch_env.is_none() {
        let silent = invalid(&key("preLaunch"), "passes no variable on to the agent");
        reading.warn(silent.hint("list those that it exports in `preLaunchEnv`"));
    }

    let program = agent
        .cmd
        .as_deref()
        .unwrap_or(name)
        .split_whitespace()
        .next();
    let has_preset = program.is_some_and(|it| shipped_models().contains(&it));
    let is_unusual = |words: &str| !["--continue", "resume --last"].contains(&words.trim());
    if has_preset && agent.resume_args.as_deref().is_some_and(is_unusual) {
        let problem = "is not used, since crew names the run's own conversation to this CLI";
        reading.warn(invalid(&key("resumeArgs"), problem).hint("move any other flag to `cmd`"));
    }
}

fn move_to_sandbox(
    local: &LocalTable,
    sandbox: &mut SandboxTable,
    reading: &ConfigReading<'_>,
) -> Result<()> {
    match (local.network_egress, sandbox.network) {
        (Some(_), Some(_)) => {
            let overruled = invalid("local.networkEgress", "is overruled by `sandbox.network`");
            reading.warn(overruled.hint("remove one"));
        }
        (Some(NetworkEgress::Open), None) => sandbox.network = Some(Network::Open),
        _ => {}
    }

    // groundcrew passes over a folder that is not there.
    for folder in local.read_only_dirs.iter().flatten() {
        if paths::expand(folder, reading.folder)?.exists() {
            let mounts = sandbox.mounts.get_or_insert_default();
            mounts.push(format!("{folder}:ro"));
        }
    }
    Ok(())
}
