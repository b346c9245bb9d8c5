//! Gemini CLI.

use super::{AgentSetup, Login, Preset, PresetContext, read_object, table};
use crate::error::Result;
use crate::model::activity::Signal;

pub const PRESET: Preset = Preset {
    program: "gemini",
    variables: &[
        "GEMINI_API_KEY",
        "GOOGLE_API_KEY",
        "GOOGLE_GEMINI_BASE_URL",
        "GEMINI_MODEL",
        "GOOGLE_CLOUD_PROJECT",
        "GOOGLE_CLOUD_LOCATION",
    ],
    prepare,
    before_prompt: &["--prompt-interactive"],
};

const HOOKS: [(&str, Signal); 4] = [
    ("BeforeAgent", Signal::Working),
    ("AfterTool", Signal::Working),
    ("Notification", Signal::Asking),
    ("AfterAgent", Signal::Finished),
];

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    let users = context.users("GEMINI_CLI_HOME", "").join(".gemini");
    context.share(
        setup,
        &users,
        ".gemini",
        &[
            "GEMINI.md",
            "google_accounts.json",
            "commands",
            "skills",
            "agents",
        ],
    )?;
    setup.logins.push(Login::new(
        users.join("oauth_creds.json"),
        ".gemini/oauth_creds.json",
    ));

    let mut settings = read_object(&users.join("settings.json"));
    let auth = table(table(&mut settings, "security"), "auth");
    if auth["selectedType"].is_null() {
        auth["selectedType"] = if context.variables.get("GEMINI_API_KEY").is_some() {
            "gemini-api-key"
        } else {
            "oauth-personal"
        }
        .into();
    }
    table(&mut settings, "general")["enableAutoUpdate"] = false.into();
    context.add_hooks(&mut settings, &HOOKS);
    context.set_servers(&mut settings, "mcpServers", |server| {
        server.entry(|name| format!("${name}"))
    });
    context
        .files()
        .write(".gemini/settings.json", settings.to_string())?;

    setup.set("GEMINI_CLI_HOME", context.seen(""));
    setup.set("GEMINI_CLI_TRUST_WORKSPACE", "true");
    context.skip_approvals(setup, "--yolo", &["-y", "--approval-mode"]);
    if let Some(id) = context.conversation {
        setup.resume(&["--resume", id]);
    }
    Ok(())
}
