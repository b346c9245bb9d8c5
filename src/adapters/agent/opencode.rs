//! opencode. It has no dialogs to answer, and it reports through a plugin.

use serde_json::json;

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
};

const SHARED: [&str; 6] = [
    "tui.json",
    "AGENTS.md",
    "agents",
    "commands",
    "skills",
    "plugins",
];

/// The user's settings less their MCP servers, which hold tokens. YAML reads JSON with trailing commas.
fn without_servers(jsonc: &str) -> Result<String> {
    let lines: Vec<_> = jsonc
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"))
        .collect();
    let mut settings = parse::yaml(&lines.join("\n"))?;
    // What is left of any other kind of comment would read as part of a key.
    match settings
        .as_object_mut()
        .filter(|settings| settings.keys().all(|key| !key.contains('/')))
    {
        Some(settings) => _ = settings.remove("mcp"),
        None => {
            return Err(Error::new(
                "only comments on lines of their own, with //, can be read",
            ));
        }
    }
    Ok(settings.to_string())
}

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    if context.has_own_home {
        let users = context.users("XDG_CONFIG_HOME", ".config").join("opencode");
        context.share(setup, &users, ".config/opencode", &SHARED)?;
        for name in ["opencode.json", "opencode.jsonc"]
            .into_iter()
            .filter(|name| users.join(name).exists())
        {
            match files::read_text(&users.join(name)).and_then(|text| without_servers(&text)) {
                Ok(settings) => context
                    .files()
                    .write(format!(".config/opencode/{name}"), settings)?,
                Err(error) => tracing::warn!("the agent goes without your {name}: {error}"),
            }
        }
        let login = context
            .users("XDG_DATA_HOME", ".local/share")
            .join("opencode/auth.json");
        setup
            .logins
            .push(Login::new(login, ".local/share/opencode/auth.json"));
    }
    context
        .files()
        .write("crew-opencode.js", include_str!("opencode-plugin.js"))?;
    let mut config = json!({"autoupdate": false, "plugin": [format!("file://{}", context.seen("crew-opencode.js").display())]});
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
        let jsonc = "{\n\t// mine\n\t\"model\": \"a/b\",\n\t\"mcp\": {\"notes\": {\"token\": \"hidden\"}},\n}";
        assert_eq!(without_servers(jsonc).unwrap(), r#"{"model":"a/b"}"#);
        assert!(without_servers(r#"{/* mine */ "mcp": {"token": "hidden"}}"#).is_err());
    }
}
