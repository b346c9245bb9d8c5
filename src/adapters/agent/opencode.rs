//! Prepares opencode for a run. It has no dialogs to answer, and it reports to crew through a
//! plugin.

use serde_json::json;

use super::login::RenewingCli;
use super::{AgentSetup, Login, Preset, PresetContext};
use crate::config::parse;
use crate::error::{Error, Result};
use crate::sys::files;

pub const PRESET: Preset = Preset {
    program: "opencode",
    variables: &[
        "OPENCODE_API_KEY",
        "ANTHROPIC_API_KEY",
        "ANTHROPIC_BASE_URL",
        "OPENAI_API_KEY",
        "OPENROUTER_API_KEY",
        "GEMINI_API_KEY",
    ],
    prepare,
    before_prompt: &["--prompt"],
    headless: None,
    interrupt_key: None,
    token_files: None,
};

/// The entries of the user's folder that a run gets.
const SHARED: [&str; 6] = [
    "tui.json",
    "AGENTS.md",
    "agents",
    "commands",
    "skills",
    "plugins",
];

/// Returns the user's settings less their MCP servers, which hold tokens. The YAML parser is used
/// because it reads JSON with trailing commas.
fn without_servers(jsonc: &str) -> Result<String> {
    let lines: Vec<_> = jsonc
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"))
        .collect();
    let mut settings = parse::yaml(&lines.join("\n"))?;

    // What is left of any other kind of comment would read as part of a key.
    let Some(table) = settings
        .as_object_mut()
        .filter(|table| table.keys().all(|key| !key.contains('/')))
    else {
        return Err(Error::new(
            "only comments on lines of their own, with //, can be read",
        ));
    };
    table.remove("mcp");
    Ok(settings.to_string())
}

/// Gives the run the user's instructions, settings and login.
fn share_files(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    let config_home = context.user_dir("XDG_CONFIG_HOME", ".config");
    let user_dir = config_home.join("opencode");
    context.share(setup, &user_dir, ".config/opencode", &SHARED)?;

    for name in ["opencode.json", "opencode.jsonc"] {
        let file = user_dir.join(name);
        if !file.exists() {
            continue;
        }
        match files::read_text(&file).and_then(|text| without_servers(&text)) {
            Ok(settings) => context
                .files()
                .write(format!(".config/opencode/{name}"), settings)?,
            Err(error) => tracing::warn!("the agent goes without your {name}: {error}"),
        }
    }

    let data_home = context.user_dir("XDG_DATA_HOME", ".local/share");
    setup.logins.push(Login {
        renewal: Some(context.renewal(RenewingCli::Opencode, PRESET.program)),
        ..Login::new(
            data_home.join("opencode/auth.json"),
            ".local/share/opencode/auth.json",
            &["/anthropic/refresh", "/openai/refresh"],
        )
    });
    Ok(())
}

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    if context.has_own_home {
        share_files(context, setup)?;
    }

    context
        .files()
        .write("crew-opencode.js", include_str!("opencode-plugin.js"))?;
    let plugin = context.agent_path("crew-opencode.js");
    let plugin_url = format!("file://{}", plugin.display());
    let mut config = json!({"autoupdate": false, "plugin": [plugin_url]});
    context.set_servers(&mut config, "mcp", |server| {
        let command: Vec<_> = std::iter::once(&server.command)
            .chain(&server.arguments)
            .collect();
        json!({"type": "local", "command": command})
    });
    setup.set("OPENCODE_CONFIG_CONTENT", config.to_string());

    context.skip_approvals(setup, "--auto", &[]);
    if let Some(id) = context.conversation {
        setup.resume(&["--session", id]);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_servers_stay_behind() {
        let jsonc = "{\n\t// mine\n\t\"model\": \"a/b\",\n\
            \t\"mcp\": {\"notes\": {\"token\": \"hidden\"}},\n}";
        assert_eq!(without_servers(jsonc).unwrap(), r#"{"model":"a/b"}"#);
        assert!(without_servers(r#"{/* mine */ "mcp": {"token": "hidden"}}"#).is_err());
    }
}
