//! Prepares Codex for a run. Every setting goes in its config file, since its `-c` flag is
//! deprecated.

use std::path::Path;

use serde_json::{Value, json};

use super::login::RenewingCli;
use super::settings::table;
use super::tokens::TokenFiles;
use super::{AgentSetup, ESCAPE, Login, Preset, PresetContext};
use crate::config::parse;
use crate::error::{Context as _, Error, Result};
use crate::model::activity::Signal;
use crate::model::host::Destination;
use crate::sys::files;

pub const PRESET: Preset = Preset {
    program: "codex",
    variables: &["OPENAI_API_KEY", "CODEX_API_KEY", "OPENAI_BASE_URL"],
    prepare,
    before_prompt: &["--"],
    headless: Some(("exec", &["exec", "e"])),
    interrupt_key: Some(ESCAPE),
    token_files: Some(TokenFiles::Codex),
};

const CREDENTIALS_STORE: &str = "cli_auth_credentials_store";

/// The entries of the user's folder that a run gets.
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
    let user_dir = context.user_dir("CODEX_HOME", ".codex");
    share_files(context, setup, &user_dir)?;
    write_config(context, setup, &user_dir)?;
    setup.set("CODEX_HOME", context.agent_path(".codex"));
    add_arguments(context, setup);
    Ok(())
}

/// Gives the run the user's instructions, profiles, skills and login.
fn share_files(context: &PresetContext<'_>, setup: &mut AgentSetup, user_dir: &Path) -> Result<()> {
    let profiles: Vec<String> = files::entries(user_dir)
        .filter_map(|path| path.file_name()?.to_str().map(str::to_owned))
        .filter(|name| name.ends_with(".config.toml"))
        .collect();
    let mut names = SHARED.to_vec();
    names.extend(profiles.iter().map(String::as_str));

    context.share(setup, user_dir, ".codex", &names)?;
    context.share(setup, &context.home.join(".agents"), ".agents", &["skills"])?;
    setup.logins.push(Login {
        renewal: Some(context.renewal(RenewingCli::Codex, PRESET.program)),
        ..Login::new(
            user_dir.join("auth.json"),
            ".codex/auth.json",
            &["/tokens/refresh_token"],
        )
    });
    Ok(())
}

/// Copies the user's config, changed so that Codex starts with no questions and reports to crew.
fn write_config(
    context: &PresetContext<'_>,
    setup: &mut AgentSetup,
    user_dir: &Path,
) -> Result<()> {
    let file = user_dir.join("config.toml");
    let text = if file.exists() {
        files::read_text(&file)?
    } else {
        String::new()
    };
    let mut config = parse::toml(&text).context(|| format!("cannot read {}", file.display()))?;

    config["check_for_update_on_startup"] = false.into();
    // A login shell reads /etc/profile, which on some systems takes `crew` off the PATH.
    config["allow_login_shell"] = false.into();
    // A snapshot would write the whole environment, keys included, to the run's folder.
    table(&mut config, "features")["shell_snapshot"] = false.into();
    context.take_secrets(config.pointer_mut("/shell_environment_policy/set"));

    config["projects"] = json!({});
    for folder in [context.worktree, context.clone] {
        config["projects"][&*files::real(folder).to_string_lossy()] =
            json!({"trust_level": "trusted"});
    }

    choose_provider(context, setup, user_dir, &mut config)?;
    context.add_hooks(&mut config, &HOOKS);
    context.set_servers(&mut config, "mcp_servers", |server| {
        json!({
            "command": server.command,
            "args": server.arguments,
            "env_vars": server.variables,
        })
    });
    context
        .files()
        .write(".codex/config.toml", toml::to_string(&config)?)
}

/// Has Codex sign in as it does for the user, and notes what its provider needs.
fn choose_provider(
    context: &PresetContext<'_>,
    setup: &mut AgentSetup,
    user_dir: &Path,
    config: &mut Value,
) -> Result<()> {
    let has_login_file = user_dir.join("auth.json").exists();
    if !has_login_file {
        sign_in_by_key(context, config);
    }

    let is_openai = config["model_provider"]
        .as_str()
        .is_none_or(|name| name == "openai");
    if is_openai && !has_login_file && config[CREDENTIALS_STORE] == "keyring" {
        return Err(Error::new(
            "its login is in the keyring, where only your own CODEX_HOME finds it",
        )
        .hint(format!(
            "set {CREDENTIALS_STORE} = \"file\" in its config.toml, and run `codex login`"
        )));
    }
    config[CREDENTIALS_STORE] = "file".into();

    let provider =
        &config["model_providers"][config["model_provider"].as_str().unwrap_or_default()];
    let headers = provider["env_http_headers"]
        .as_object()
        .into_iter()
        .flat_map(|table| table.values());
    let variables = headers
        .chain([&provider["env_key"]])
        .filter_map(Value::as_str);
    setup.wanted.extend(variables.map(str::to_owned));

    let urls = [
        &provider["base_url"],
        &config["openai_base_url"],
        &config["chatgpt_base_url"],
    ];
    setup.hosts.extend(
        urls.into_iter()
            .filter_map(|url| Destination::of_url(url.as_str()?)),
    );
    Ok(())
}

fn add_arguments(context: &PresetContext<'_>, setup: &mut AgentSetup) {
    let is_interactive = !context.has_flag(&["exec", "e"]);
    if is_interactive
        && let Some(id) = context.conversation
        && context.has_file(".codex/sessions", 3, &format!("{id}.jsonl"))
    {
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
    context.add_missing_flag(setup, "--dangerously-bypass-hook-trust");
    if is_interactive {
        // Without this, each run would install a background server of 400 MB.
        context.add_missing_flag(setup, "--no-daemon");
    }
}

/// A key in the environment does not skip the sign-in screen, but a provider that names it does.
fn sign_in_by_key(context: &PresetContext<'_>, config: &mut Value) {
    let variable = ["CODEX_API_KEY", "OPENAI_API_KEY"]
        .into_iter()
        .find(|name| context.variables.get(name).is_some());
    let Some(variable) = variable else { return };
    let provider = config["model_provider"].as_str();
    if provider.is_some_and(|name| name != "openai") {
        return;
    }

    let url = context
        .variables
        .get("OPENAI_BASE_URL")
        .unwrap_or("https://api.openai.com/v1");
    table(config, "model_providers")["api-key"] = json!({
        "name": "OpenAI API",
        "base_url": url,
        "env_key": variable,
        "wire_api": "responses",
    });
    config["model_provider"] = "api-key".into();
}
