//! Codex. Everything goes in its config file, since its `-c` flag is deprecated.

use serde_json::{Value, json};

use super::{AgentSetup, Login, Preset, PresetContext, table};
use crate::config::parse;
use crate::error::{Context as _, Result};
use crate::model::activity::Signal;
use crate::sys::files;

pub const PRESET: Preset = Preset {
    program: "codex",
    variables: &["OPENAI_API_KEY", "CODEX_API_KEY", "OPENAI_BASE_URL"],
    prepare,
    before_prompt: &["--"],
};

const SHARED: [&str; 6] = [
    "AGENTS.md",
    "AGENTS.override.md",
    "hooks.json",
    "prompts",
    "rules",
    "skills",
];

const HOOKS: [(&str, Signal); 5] = [
    ("SessionStart", Signal::Working),
    ("UserPromptSubmit", Signal::Working),
    ("PostToolUse", Signal::Working),
    ("PermissionRequest", Signal::Asking),
    ("Stop", Signal::Finished),
];

fn prepare(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    let users = context.users("CODEX_HOME", ".codex");
    let profiles: Vec<String> = files::entries(&users)
        .filter_map(|path| path.file_name()?.to_str().map(str::to_owned))
        .collect();
    let profiles = profiles
        .iter()
        .map(String::as_str)
        .filter(|name| name.ends_with(".config.toml"));
    context.share(
        setup,
        &users,
        ".codex",
        &SHARED.into_iter().chain(profiles).collect::<Vec<_>>(),
    )?;
    context.share(setup, &context.home.join(".agents"), ".agents", &["skills"])?;
    setup
        .logins
        .push(Login::new(users.join("auth.json"), ".codex/auth.json"));

    let file = users.join("config.toml");
    let text = if file.exists() {
        files::read_text(&file)?
    } else {
        String::new()
    };
    let mut config = parse::toml(&text).context(|| format!("cannot read {}", file.display()))?;
    config["check_for_update_on_startup"] = false.into();
    // A snapshot would write the whole environment, keys included, to the run's folder.
    table(&mut config, "features")["shell_snapshot"] = false.into();
    context.take_secrets(config.pointer_mut("/shell_environment_policy/set"));
    config["projects"] = json!({});
    for folder in [context.worktree, context.clone] {
        config["projects"][&*files::real(folder).to_string_lossy()] =
            json!({"trust_level": "trusted"});
    }
    if !users.join("auth.json").exists() {
        sign_in_by_key(context, &mut config);
    }
    let provider =
        &config["model_providers"][config["model_provider"].as_str().unwrap_or_default()];
    setup
        .wanted
        .extend(provider["env_key"].as_str().map(str::to_owned));
    context.add_hooks(&mut config, &HOOKS);
    context.set_servers(
        &mut config,
        "mcp_servers",
        |server| json!({"command": server.command, "args": server.arguments, "env_vars": server.variables}),
    );
    context
        .files()
        .write(".codex/config.toml", toml::to_string(&config)?)?;

    setup.set("CODEX_HOME", context.seen(".codex"));
    let is_interactive = !context.has_flag(&["exec", "e"]);
    let conversation = context.conversation.filter(|id| {
        is_interactive && context.has_file(".codex/sessions", 3, &format!("{id}.jsonl"))
    });
    if let Some(id) = conversation {
        setup.resume(&["resume", id]);
    }
    let modes = [
        "--yolo",
        "--full-auto",
        "--approve-for-me",
        "-a",
        "--ask-for-approval",
        "-s",
        "--sandbox",
    ];
    context.skip_approvals(setup, "--dangerously-bypass-approvals-and-sandbox", &modes);
    // Without the second, each run would install a background server of 400 MB.
    let flags = ["--dangerously-bypass-hook-trust"]
        .into_iter()
        .chain(is_interactive.then_some("--no-daemon"));
    setup.add(
        &flags
            .filter(|flag| !context.has_flag(&[flag]))
            .collect::<Vec<_>>(),
    );
    Ok(())
}

/// A key in the environment does not skip the sign-in screen, but a provider that names it does.
fn sign_in_by_key(context: &PresetContext<'_>, config: &mut Value) {
    let variable = ["CODEX_API_KEY", "OPENAI_API_KEY"]
        .into_iter()
        .find(|name| context.variables.get(name).is_some());
    let Some(variable) = variable.filter(|_| {
        config["model_provider"]
            .as_str()
            .is_none_or(|name| name == "openai")
    }) else {
        return;
    };
    let url = context
        .variables
        .get("OPENAI_BASE_URL")
        .unwrap_or("https://api.openai.com/v1");
    table(config, "model_providers")["api-key"] = json!({"name": "OpenAI API", "base_url": url, "env_key": variable, "wire_api": "responses"});
    config["model_provider"] = "api-key".into();
}
