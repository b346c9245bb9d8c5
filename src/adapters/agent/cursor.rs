//! Prepares Cursor's CLI for a run.

use serde_json::json;

use super::{AgentSetup, Login, Preset, PresetContext};
use crate::config::{Access, Mount};
use crate::error::Result;
use crate::model::activity::Signal;

pub const PRESET: Preset = Preset {
    program: "cursor-agent",
    variables: &["CURSOR_API_KEY"],
    prepare,
    before_prompt: &[],
    headless: None,
    interrupt_key: None,
    token_files: None,
};

/// The entries of the user's folder that a run gets.
const SHARED: [&str; 4] = ["cli-config.json", "rules", "commands", "skills"];

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    // Cursor has no variable that moves all of its files, so without a home of the run's own it
    // gets only flags.
    if context.has_own_home {
        share_files(context, setup)?;
        write_hooks(context)?;
        write_servers(context)?;
    }

    context.skip_approvals(setup, "--force", &["-f", "--yolo"]);
    // macOS refuses a sandbox inside another.
    if context.is_sandboxed && !context.has_flag(&["--sandbox"]) {
        setup.add(&["--sandbox", "disabled"]);
    }
    context.add_missing_flag(setup, "--trust");
    context.add_missing_flag(setup, "--approve-mcps");
    if let Some(id) = context.conversation {
        setup.resume(&["--resume", id]);
    }
    Ok(())
}

/// Gives the run the user's settings, login and installation of Cursor.
fn share_files(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    context.share(setup, &context.home.join(".cursor"), ".cursor", &SHARED)?;

    let config_home = context.user_dir("XDG_CONFIG_HOME", ".config");
    setup.logins.push(Login::new(
        config_home.join("cursor/auth.json"),
        ".config/cursor/auth.json",
        &["/refreshToken"],
    ));

    let installation = context.home.join(".local/share/cursor-agent");
    if installation.is_dir() {
        setup
            .mounts
            .push(Mount::in_place(installation, Access::ReadOnly));
    }
    Ok(())
}

fn write_hooks(context: &PresetContext<'_>) -> Result<()> {
    let hook = |signal| json!([{"command": context.report_command(signal)}]);
    let hooks = json!({
        "version": 1,
        "hooks": {
            "beforeSubmitPrompt": hook(Signal::Working),
            "afterShellExecution": hook(Signal::Working),
            "stop": hook(Signal::Finished),
        },
    });
    context
        .files()
        .write(".cursor/hooks.json", hooks.to_string())
}

fn write_servers(context: &PresetContext<'_>) -> Result<()> {
    let mut servers = json!({});
    context.set_servers(&mut servers, "mcpServers", |server| {
        server.entry(|name| format!("${{env:{name}}}"))
    });
    context
        .files()
        .write(".cursor/mcp.json", servers.to_string())
}
