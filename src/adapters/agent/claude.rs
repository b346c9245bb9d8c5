//! Prepares Claude Code for a run. Its dialogs default to "No", so each is answered in its files
//! beforehand.

use std::path::Path;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::login::{HostProgram, RenewingCli};
use super::provider::Cloud;
use super::settings::read_object;
use super::tokens::TokenFiles;
use super::{AgentSetup, ESCAPE, Login, Preset, PresetContext};
use crate::error::Result;
use crate::model::activity::Signal;
use crate::model::variable_names::PROXY_SETTINGS;
use crate::sys::variables::Variables;
use crate::sys::{files, hex, platform};

const KEY: &str = "ANTHROPIC_API_KEY";

const TOKENS: [&str; 2] = ["ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN"];

pub const PRESET: Preset = Preset {
    program: "claude",
    variables: &[
        KEY,
        "ANTHROPIC_AUTH_TOKEN",
        "CLAUDE_CODE_OAUTH_TOKEN",
        "ANTHROPIC_BASE_URL",
        "ANTHROPIC_MODEL",
        "ANTHROPIC_SMALL_FAST_MODEL",
        "ANTHROPIC_DEFAULT_OPUS_MODEL",
        "ANTHROPIC_DEFAULT_SONNET_MODEL",
        "ANTHROPIC_DEFAULT_HAIKU_MODEL",
        "CLAUDE_CODE_SUBAGENT_MODEL",
        "ANTHROPIC_CUSTOM_HEADERS",
        "CLAUDE_CODE_USE_BEDROCK",
        "CLAUDE_CODE_USE_VERTEX",
        "CLAUDE_CODE_USE_FOUNDRY",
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
    write_settings(context, setup, &user_dir)?;
    let key = api_key(context, setup, &state);
    lend_login(context, setup, &user_dir, key.is_some());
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

    let secrets = context.take_secrets(settings.get_mut("env"));
    // Claude Code would prefer these to the sandbox's own, and could not reach that proxy.
    if context.has_proxy
        && let Some(Value::Object(variables)) = settings.get_mut("env")
    {
        let taken = PROXY_SETTINGS
            .map(|name| Some((name, variables.shift_remove(name)?.as_str()?.to_owned())));
        setup.proxy_variables = Variables::default().with(taken.into_iter().flatten());
    }
    for (name, value) in settings["env"].as_object().into_iter().flatten() {
        let value = value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned);
        setup.own_variables.push((name.clone(), value));
    }

    let cloud = Cloud::chosen_by(&setup.all_variables(context.variables));
    for (name, value) in secrets {
        let is_for_cloud = cloud.is_some_and(|cloud| cloud.needs_variable(&name));
        if name.starts_with("ANTHROPIC_") || name.starts_with("CLAUDE_") || is_for_cloud {
            setup.set(&name, value.as_str().unwrap_or_default());
        }
    }

    context.add_hooks(&mut settings, &HOOKS);
    context
        .files()
        .write(".claude/settings.json", settings.to_string())
}

/// Returns the API key that was taken from the user's settings, else the one in the environment,
/// else the one in Claude Code's state. A key that the user has told Claude Code not to use is
/// passed over, unless they have named it for this model.
fn api_key(context: &PresetContext<'_>, setup: &AgentSetup, state: &Value) -> Option<String> {
    let is_rejected = |key: &str| {
        let rejected = state["customApiKeyResponses"]["rejected"].as_array();
        rejected.is_some_and(|tails| tails.contains(&key_tail(key).into()))
    };
    let is_named = |key: &str| {
        context.configured.iter().any(|name| name == KEY) && context.variables.get(KEY) == Some(key)
    };

    let variables = setup.all_variables(context.variables);
    [
        variables.get(KEY),
        context.variables.get(KEY),
        state["primaryApiKey"].as_str(),
    ]
    .into_iter()
    .flatten()
    .find(|key| is_named(key) || !is_rejected(key))
    .map(str::to_owned)
}

/// Claude Code knows a key that was approved or rejected by its last twenty characters.
fn key_tail(key: &str) -> &str {
    let key = key.trim();
    key.get(key.len().saturating_sub(20)..).unwrap_or(key)
}

/// Lends the user's login, unless Claude Code would sign in another way.
fn lend_login(context: &PresetContext<'_>, setup: &mut AgentSetup, user_dir: &Path, has_key: bool) {
    let variables = setup.all_variables(context.variables);
    let has_token = TOKENS.iter().any(|name| variables.get(name).is_some());
    if has_key || has_token || Cloud::chosen_by(&variables).is_some() {
        return;
    }

    setup.logins.push(Login {
        command: platform::is_macos().then(|| keychain_reader(context)),
        withheld: vec!["mcpOAuth".into()],
        renewal: Some(context.renewal(RenewingCli::Claude, PRESET.program)),
        ..Login::new(
            user_dir.join(".credentials.json"),
            ".claude/.credentials.json",
            &["/claudeAiOauth/refreshToken"],
        )
    });
}

/// On macOS the login is in the Keychain, under a name that follows the config folder. The run's
/// folder has no entry there, so Claude Code takes the copy.
fn keychain_reader(context: &PresetContext<'_>) -> HostProgram {
    let suffix = context
        .host_variables
        .get("CLAUDE_CONFIG_DIR")
        .map(|folder| format!("-{}", hex::encode(&Sha256::digest(folder)[..4])));
    let service = format!("Claude Code-credentials{}", suffix.unwrap_or_default());
    HostProgram {
        argv: ["security", "find-generic-password", "-w", "-s", &service]
            .map(String::from)
            .into(),
        variables: context.host_variables.clone(),
    }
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

    if rustix::process::geteuid().is_root() {
        setup.set("IS_SANDBOX", "1");
    }
    // An empty one hides a rejected key, which Claude Code would use when it has no terminal.
    if key.is_some() || setup.all_variables(context.variables).get(KEY).is_some() {
        setup.set(KEY, key.unwrap_or_default());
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

    if let Some(key) = key {
        state["customApiKeyResponses"] = json!({"approved": [key_tail(key)], "rejected": []});
    }
    state
}
