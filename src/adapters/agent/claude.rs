//! Prepares Claude Code for a run. Its dialogs default to "No", so each is answered in its files
//! beforehand.

use std::path::Path;

use serde_json::{Value, json};

use super::settings::read_object;
use super::tokens::TokenFiles;
use super::{AgentSetup, ESCAPE, Login, Preset, PresetContext};
use crate::error::Result;
use crate::model::activity::Signal;
use crate::sys::files;

const KEY: &str = "ANTHROPIC_API_KEY";

pub const PRESET: Preset = Preset {
    program: "claude",
    variables: &[
        KEY,
        "ANTHROPIC_AUTH_TOKEN",
        "CLAUDE_CODE_OAUTH_TOKEN",
        "ANTHROPIC_BASE_URL",
        "ANTHROPIC_MODEL",
        "ANTHROPIC_CUSTOM_HEADERS",
    ],
    prepare,
    before_prompt: &["--"],
    // With no sandbox Claude Code asks before it runs a command, and then nobody could say yes.
    headless: Some((
        "--allowedTools 'Bash(crew review:*)' --print",
        &["-p", "--print"],
    )),
    interrupt_key: Some(ESCAPE),
    token_files: Some(TokenFiles::Claude),
};

/// The entries of the user's folder that a run gets.
const SHARED: [&str; 9] = [
    "CLAUDE.md",
    "keybindings.json",
    "rules",
    "skills",
    "agents",
    "commands",
    "output-styles",
    "hooks",
    "plugins",
];

const HOOKS: [(&str, Signal); 6] = [
    ("SessionStart", Signal::Working),
    ("UserPromptSubmit", Signal::Working),
    ("PostToolUse", Signal::Working),
    ("PermissionRequest", Signal::Asking),
    ("Stop", Signal::Finished),
    ("StopFailure", Signal::Failed),
];

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    let user_dir = context.user_dir("CLAUDE_CONFIG_DIR", ".claude");
    let state = read_object(
        &context
            .user_dir("CLAUDE_CONFIG_DIR", "")
            .join(".claude.json"),
    );
    context.share(setup, &user_dir, ".claude", &SHARED)?;
    setup.logins.push(Login {
        withheld: vec!["mcpOAuth".into()],
        ..Login::new(
            user_dir.join(".credentials.json"),
            ".claude/.credentials.json",
        )
    });

    write_settings(context, setup, &user_dir)?;
    let key = api_key(context, setup, &state);
    let answered = answers(context, &state, key.as_deref());
    context
        .files()
        .write(".claude/.claude.json", answered.to_string())?;
    write_servers(context, &state)?;

    set_variables(context, setup, key.as_deref());
    add_arguments(context, setup);
    Ok(())
}

/// Copies the user's settings, with crew's hooks added. In a sandbox the copy has no credentials,
/// and those that Claude Code itself needs become variables.
fn write_settings(
    context: &PresetContext<'_>,
    setup: &mut AgentSetup,
    user_dir: &Path,
) -> Result<()> {
    let mut settings = read_object(&user_dir.join("settings.json"));
    settings["skipDangerousModePermissionPrompt"] = true.into();

    let uses_bedrock = !settings["env"]["CLAUDE_CODE_USE_BEDROCK"].is_null();
    for (name, value) in context.take_secrets(settings.get_mut("env")) {
        if name.starts_with("ANTHROPIC_")
            || name.starts_with("CLAUDE_")
            || (uses_bedrock && name.starts_with("AWS_"))
        {
            setup.set(&name, value.as_str().unwrap_or_default());
        }
    }

    context.add_hooks(&mut settings, &HOOKS);
    context
        .files()
        .write(".claude/settings.json", settings.to_string())
}

/// Returns the API key that was taken from the user's settings, else the one in the environment,
/// else the one in Claude Code's state.
fn api_key(context: &PresetContext<'_>, setup: &AgentSetup, state: &Value) -> Option<String> {
    let in_settings = setup
        .variables
        .iter()
        .find(|(name, _)| name == KEY)
        .map(|(_, key)| key.as_str());
    in_settings
        .or(context.variables.get(KEY))
        .or(state["primaryApiKey"].as_str())
        .map(str::to_owned)
}

fn write_servers(context: &PresetContext<'_>, state: &Value) -> Result<()> {
    let user_servers = state["mcpServers"].as_object().cloned().unwrap_or_default();
    let mut servers = json!({"mcpServers": user_servers});
    context.set_servers(&mut servers, "mcpServers", |server| {
        server.entry(|name| format!("${{{name}}}"))
    });
    context
        .files()
        .write(".claude/crew-mcp.json", servers.to_string())
}

fn set_variables(context: &PresetContext<'_>, setup: &mut AgentSetup, key: Option<&str>) {
    setup.set("CLAUDE_CONFIG_DIR", context.agent_path(".claude"));
    setup.set("DISABLE_AUTOUPDATER", "1");
    setup.set("CLAUDE_CODE_DISABLE_OFFICIAL_MARKETPLACE_AUTOINSTALL", "1");

    if cfg!(target_os = "macos") {
        // The login is in the keychain there, under a name that would otherwise follow the config
        // folder.
        setup.set(
            "CLAUDE_SECURESTORAGE_CONFIG_DIR",
            std::env::var_os("CLAUDE_CONFIG_DIR").unwrap_or_default(),
        );
    }
    if rustix::process::geteuid().is_root() {
        setup.set("IS_SANDBOX", "1");
    }
    if let Some(key) = key {
        setup.set(KEY, key);
    }
}

fn add_arguments(context: &PresetContext<'_>, setup: &mut AgentSetup) {
    context.skip_approvals(
        setup,
        "--dangerously-skip-permissions",
        &["--permission-mode"],
    );

    // Without the strict flag, a repository's own .mcp.json opens a dialog.
    setup.add(&[
        "--mcp-config",
        &context
            .agent_path(".claude/crew-mcp.json")
            .to_string_lossy(),
        "--strict-mcp-config",
    ]);

    if let Some(id) = context.conversation
        && context.has_file(".claude/projects", 1, &format!("/{id}.jsonl"))
    {
        setup.resume(&["--resume", id]);
    }
}

/// Returns the state in which onboarding is over, the folder is trusted and the API key is
/// approved.
fn answers(context: &PresetContext<'_>, user_state: &Value, key: Option<&str>) -> Value {
    let trusted =
        json!({"hasTrustDialogAccepted": true, "hasClaudeMdExternalIncludesWarningShown": true});
    let mut state = json!({"hasCompletedOnboarding": true, "projects": {}});
    for folder in [context.worktree, context.clone] {
        state["projects"][&*files::real(folder).to_string_lossy()] = trusted.clone();
    }

    for name in ["oauthAccount", "userID", "theme", "editorMode"] {
        if !user_state[name].is_null() {
            state[name] = user_state[name].clone();
        }
    }

    // Claude Code knows an approved key by its last twenty characters.
    if let Some(tail) = key.and_then(|key| key.get(key.len().saturating_sub(20)..)) {
        state["customApiKeyResponses"] = json!({"approved": [tail], "rejected": []});
    }
    state
}
