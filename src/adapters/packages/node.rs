//! Carries over the settings of npm, pnpm and Yarn.

use std::path::PathBuf;

use serde_json::{Map, Value};

use super::carrier::Carrier;
use super::ini;
use crate::config::parse;
use crate::error::{Error, Result};
use crate::sys::{paths, process};

/// What follows a registry's address, or stands alone, in the keys of npm's credentials.
const NPM_CREDENTIALS: [&str; 4] = ["_authToken", "_auth", "username", "_password"];

const YARN_CREDENTIALS: [&str; 2] = ["npmAuthToken", "npmAuthIdent"];

pub fn carry(carrier: &mut Carrier<'_>) {
    carry_npm(carrier);
    carry_yarn(carrier);
    carry_classic_yarn(carrier);
    if !carrier.is_home_shared() {
        place_pnpm_store(carrier);
    }
    // Corepack would wait for an answer before it downloads a package manager.
    carrier.set("COREPACK_ENABLE_DOWNLOAD_PROMPT", "0");
}

fn parse_ini(text: &str) -> Result<Value> {
    Ok(ini::parse(text).into())
}

fn carry_npm(carrier: &mut Carrier<'_>) {
    let context = carrier.context;
    let users_own = ["NPM_CONFIG_USERCONFIG", "npm_config_userconfig"]
        .into_iter()
        .find_map(|name| context.shell.get(name))
        .map_or_else(|| context.home.join(".npmrc"), PathBuf::from);

    // A later file wins. pnpm reads them all, so one file serves it too.
    let mut sources = vec![
        carrier
            .user_path("XDG_CONFIG_HOME", ".config")
            .join("pnpm/rc"),
        context.home.join("Library/Preferences/pnpm/rc"),
        users_own,
    ];
    sources.extend(context.untracked_npmrc.clone());
    let mut written = Map::new();
    for source in sources {
        written.extend(carrier.read(&source, parse_ini));
    }

    let mut public = carrier.public_table(&written);
    for (key, value) in &written {
        let is_credential = NPM_CREDENTIALS.contains(&key.rsplit(':').next().unwrap_or(key));
        if let Some(token) = value.as_str().filter(|_| is_credential)
            && let Some(reference) = carrier.token_reference(key, token)
        {
            public.insert(key.clone(), reference.into());
        }
    }

    if !public.is_empty() {
        carrier.add_file(".npmrc", ini::render(&public));
    }
    if carrier.is_home_shared() {
        carrier.set("NPM_CONFIG_USERCONFIG", context.run_home.join(".npmrc"));
    } else {
        place_global_packages(carrier, written.get("prefix").and_then(Value::as_str));
    }
}

/// Has `npm install --global` write under the run's home folder. A node that is installed there
/// does so by itself, and nvm refuses to work beside a prefix.
fn place_global_packages(carrier: &mut Carrier<'_>, users_prefix: Option<&str>) {
    let context = carrier.context;
    let users_prefix = users_prefix
        .and_then(|prefix| paths::expand(&carrier.expand(prefix), context.home).ok())
        .filter(|prefix| prefix.starts_with(context.home));
    let has_node_at_home = context.has_host_programs
        && process::find_program("node").is_some_and(|node| node.starts_with(context.home));

    match users_prefix {
        Some(prefix) => carrier.set("NPM_CONFIG_PREFIX", prefix),
        None if has_node_at_home => {}
        None => carrier.set("NPM_CONFIG_PREFIX", context.home.join(".local")),
    }
}

/// The home folder and the worktree are different mounts, and left to itself pnpm would then keep
/// its store in the worktree. It reads the file up to version 10, and the variable after that.
fn place_pnpm_store(carrier: &mut Carrier<'_>) {
    let store = carrier.context.home.join(".local/share/pnpm/store");
    carrier.add_file(
        ".config/pnpm/rc",
        format!("store-dir={}\n", store.display()),
    );
    carrier.set("pnpm_config_store_dir", store);
}

fn carry_yarn(carrier: &mut Carrier<'_>) {
    let mut written = carrier.read(&carrier.context.home.join(".yarnrc.yml"), parse::yaml);
    // These are files on the host, and Yarn does not start without them.
    written.retain(|key, _| key != "plugins" && key != "yarnPath");
    if written.is_empty() {
        return;
    }

    let mut public = carrier.public_table(&written);
    refer_to_yarn_tokens(carrier, "yarn", &written, &mut public);
    if carrier.is_home_shared()
        && let Some(registry) = public.get("npmRegistryServer").and_then(Value::as_str)
    {
        carrier.set("YARN_NPM_REGISTRY_SERVER", registry);
    }
    if carrier.is_home_shared() && written.contains_key("npmScopes") {
        carrier.add_problem(
            Error::new("Yarn goes without the scopes in your ~/.yarnrc.yml, since this runner has no home folder of its own")
                .hint("put them in the repository's .yarnrc.yml, with any token as ${NPM_TOKEN}"),
        );
    }
    // YAML takes JSON as it is.
    carrier.add_file(".yarnrc.yml", format!("{:#}\n", Value::from(public)));
}

/// Adds to `public` a reference for each token in `written`, at any depth, that the hook may have.
fn refer_to_yarn_tokens(
    carrier: &mut Carrier<'_>,
    place: &str,
    written: &Map<String, Value>,
    public: &mut Map<String, Value>,
) {
    let registry = written.get("npmRegistryServer").unwrap_or(&Value::Null);
    for (key, value) in written {
        let place = format!("{place} {registry} {key}");
        match (value, public.get_mut(key)) {
            (Value::Object(inner), Some(Value::Object(inner_public))) => {
                refer_to_yarn_tokens(carrier, &place, inner, inner_public);
            }
            (Value::String(token), _) if YARN_CREDENTIALS.contains(&key.as_str()) => {
                if let Some(reference) = carrier.token_reference(&place, token) {
                    public.insert(key.clone(), reference.into());
                }
            }
            _ => {}
        }
    }
}

/// Yarn 1 takes its tokens from npm's file, and has only registries in its own.
fn carry_classic_yarn(carrier: &mut Carrier<'_>) {
    let written = carrier.read(&carrier.context.home.join(".yarnrc"), |text| {
        let pairs = text.lines().filter_map(|line| line.trim().split_once(' '));
        Ok(pairs
            .map(|(key, value)| (key.trim_matches('"'), value.trim().trim_matches('"')))
            .filter(|(key, _)| key.ends_with("registry"))
            .collect())
    });

    let lines: String = carrier
        .public_table(&written)
        .iter()
        .map(|(key, value)| format!("\"{key}\" {value}\n"))
        .collect();
    if !lines.is_empty() {
        carrier.add_file(".yarnrc", lines);
    }
}
