//! Claude Code. Its dialogs default to "No", so each is answered in its files beforehand.

use serde_json::{Value, json};

use super::{AgentSetup, Login, Preset, PresetContext, read_object};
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
};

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
    let users = context.users("CLAUDE_CONFIG_DIR", ".claude");
    let state = read_object(&context.users("CLAUDE_CONFIG_DIR", "").join(".claude.json"));
    context.share(setup, &users, ".claude", &SHARED)?;
    setup.logins.push(Login {
        withheld: vec!["mcpOAuth".into()],
        ..Login::new(users.join(".credentials.json"), ".claude/.credentials.json")
    });

    let mut settings = read_object(&users.join("settings.json"));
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
        .write(".claude/settings.json", settings.to_string())?;
    let in_settings = setup
        .variables
        .iter()
        .find(|(name, _)| name == KEY)
        .map(|(_, key)| key.as_str());
    let key = in_settings
        .or(context.variables.get(KEY))
        .or(state["primaryApiKey"].as_str())
        .map(str::to_owned);
    context.files().write(
        ".claude/.claude.json",
        answers(context, &state, key.as_deref()).to_string(),
    )?;
    let mut servers =
        json!({"mcpServers": state["mcpServers"].as_object().cloned().unwrap_or_default()});
    context.set_servers(&mut servers, "mcpServers", |server| {
        server.entry(|name| format!("${{{name}}}"))
    });
    context
        .files()
        .write(".claude/crew-mcp.json", servers.to_string())?;

    setup.set("CLAUDE_CONFIG_DIR", context.seen(".claude"));
    setup.set("DISABLE_AUTOUPDATER", "1");
    setup.set("CLAUDE_CODE_DISABLE_OFFICIAL_MARKETPLACE_AUTOINSTALL", "1");
    if cfg!(target_os = "macos") {
        // The login is in the keychain there, under a name that would otherwise follow the config folder.
        setup.set(
            "CLAUDE_SECURESTORAGE_CONFIG_DIR",
            std::env::var_os("CLAUDE_CONFIG_DIR").unwrap_or_default(),
        );
    }
    if rustix::process::geteuid().is_root() {
        setup.set("IS_SANDBOX", "1");
    }
    if let Some(key) = &key {
        setup.set(KEY, key);
    }
    context.skip_approvals(
        setup,
        "--dangerously-skip-permissions",
        &["--permission-mode"],
    );
    // Without the strict flag, a repository's own .mcp.json opens a dialog.
    setup.add(&[
        "--mcp-config",
        &context.seen(".claude/crew-mcp.json").to_string_lossy(),
        "--strict-mcp-config",
    ]);
    if let Some(id) = context
        .conversation
        .filter(|id| context.has_file(".claude/projects", 1, &format!("/{id}.jsonl")))
    {
        setup.resume(&["--resume", id]);
    }
    Ok(())
}

/// The state in which onboarding is over, the folder is trusted and the API key is approved.
fn answers(context: &PresetContext<'_>, users: &Value, key: Option<&str>) -> Value {
    let trusted =
        json!({"hasTrustDialogAccepted": true, "hasClaudeMdExternalIncludesWarningShown": true});
    let mut state = json!({"hasCompletedOnboarding": true, "projects": {}});
    for folder in [context.worktree, context.clone] {
        state["projects"][&*files::real(folder).to_string_lossy()] = trusted.clone();
    }
    for key in ["oauthAccount", "userID", "theme", "editorMode"]
        .into_iter()
        .filter(|key| !users[key].is_null())
    {
        state[key] = users[key].clone();
    }
    // It knows an approved key by its last twenty characters.
    if let Some(tail) = key.and_then(|key| key.get(key.len().saturating_sub(20)..)) {
        state["customApiKeyResponses"] = json!({"approved": [tail], "rejected": []});
    }
    state
}
