//! Cursor's CLI.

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
};

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    // It has no variable that moves all of its files, so without a home of the run's own it gets only flags.
    if context.has_own_home {
        context.share(
            setup,
            &context.home.join(".cursor"),
            ".cursor",
            &["cli-config.json", "rules", "commands", "skills"],
        )?;
        setup.logins.push(Login::new(
            context
                .users("XDG_CONFIG_HOME", ".config")
                .join("cursor/auth.json"),
            ".config/cursor/auth.json",
        ));
        let installation =
            Some(context.home.join(".local/share/cursor-agent")).filter(|folder| folder.is_dir());
        setup
            .mounts
            .extend(installation.map(|folder| Mount::in_place(folder, Access::ReadOnly)));
        let hook = |signal| json!([{"command": context.report(signal)}]);
        let hooks = json!({"beforeSubmitPrompt": hook(Signal::Working), "afterShellExecution": hook(Signal::Working), "stop": hook(Signal::Finished)});
        context.files().write(
            ".cursor/hooks.json",
            json!({"version": 1, "hooks": hooks}).to_string(),
        )?;
        let mut servers = json!({});
        context.set_servers(&mut servers, "mcpServers", |server| {
            server.entry(|name| format!("${{env:{name}}}"))
        });
        context
            .files()
            .write(".cursor/mcp.json", servers.to_string())?;
    }
    context.skip_approvals(setup, "--force", &["-f", "--yolo"]);
    setup.add(
        &["--trust", "--approve-mcps"]
            .into_iter()
            .filter(|flag| !context.has_flag(&[flag]))
            .collect::<Vec<_>>(),
    );
    if let Some(id) = context.conversation {
        setup.resume(&["--resume", id]);
    }
    Ok(())
}
