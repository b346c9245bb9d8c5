//! Prepares Gemini CLI for a run.

use super::provider::Cloud;
use super::settings::{read_object, table};
use super::{AgentSetup, Login, Preset, PresetContext};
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
        "GOOGLE_GENAI_USE_VERTEXAI",
    ],
    prepare,
    before_prompt: &["--prompt-interactive"],
    headless: None,
    interrupt_key: None,
    token_files: None,
};

/// The entries of the user's folder that a run gets.
const SHARED: [&str; 5] = [
    "GEMINI.md",
    "google_accounts.json",
    "commands",
    "skills",
    "agents",
];

const HOOKS: [(&str, Signal); 4] = [
    ("BeforeAgent", Signal::Working),
    ("AfterTool", Signal::Working),
    ("Notification", Signal::Asking),
    ("AfterAgent", Signal::Finished),
];

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    let user_dir = context.user_dir("GEMINI_CLI_HOME", "").join(".gemini");
    context.share(setup, &user_dir, ".gemini", &SHARED)?;
    // Google's refresh tokens can be used any number of times.
    setup.logins.push(Login::new(
        user_dir.join("oauth_creds.json"),
        ".gemini/oauth_creds.json",
        &[],
    ));

    let mut settings = read_object(&user_dir.join("settings.json"));
    let auth = table(table(&mut settings, "security"), "auth");
    if auth["selectedType"].is_null() {
        let method = match context.variables.get("GEMINI_API_KEY") {
            Some(_) => "gemini-api-key",
            None if Cloud::chosen_by(context.variables).is_some() => "vertex-ai",
            None => "oauth-personal",
        };
        auth["selectedType"] = method.into();
    }
    table(&mut settings, "general")["enableAutoUpdate"] = false.into();
    context.add_hooks(&mut settings, &HOOKS);
    context.set_servers(&mut settings, "mcpServers", |server| {
        server.entry(|name| format!("${name}"))
    });
    context
        .files()
        .write(".gemini/settings.json", settings.to_string())?;

    setup.set("GEMINI_CLI_HOME", context.agent_path(""));
    setup.set("GEMINI_CLI_TRUST_WORKSPACE", "true");
    context.skip_approvals(setup, "--yolo", &["-y", "--approval-mode"]);
    if let Some(id) = context.conversation {
        setup.resume(&["--resume", id]);
    }
    Ok(())
}
