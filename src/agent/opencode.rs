//! opencode. It has no dialogs to answer, and it reports through a plugin.

use serde_json::json;

use super::{Context, Login, Outfit, Preset};
use crate::error::Result;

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

const SHARED: [&str; 8] =
    ["opencode.json", "opencode.jsonc", "tui.json", "AGENTS.md", "agents", "commands", "skills", "plugins"];

fn prepare(context: &Context<'_>, outfit: &mut Outfit) -> Result<()> {
    if context.has_own_home {
        context.share(
            outfit,
            &context.users("XDG_CONFIG_HOME", ".config").join("opencode"),
            ".config/opencode",
            &SHARED,
        )?;
        let login = context.users("XDG_DATA_HOME", ".local/share").join("opencode/auth.json");
        outfit.logins.push(Login::new(login, ".local/share/opencode/auth.json"));
    }
    context.files().write("crew-opencode.js", include_str!("opencode-plugin.js"))?;
    let mut config =
        json!({"autoupdate": false, "plugin": [format!("file://{}", context.seen("crew-opencode.js").display())]});
    context.set_servers(&mut config, "mcp", |server| {
        let command: Vec<_> = std::iter::once(&server.command).chain(&server.arguments).collect();
        json!({"type": "local", "command": command})
    });
    outfit.set("OPENCODE_CONFIG_CONTENT", config.to_string());
    context.skip_approvals(outfit, "--auto", &[]);
    if let Some(id) = context.conversation {
        outfit.resume(&["--session", id]);
    }
    Ok(())
}
