//! Installs the watcher as a service that finds the same tools, logins and network as the user's
//! shell does. Its file holds no secret.

use std::path::PathBuf;

use crate::adapters::agent::{self, provider::Cloud};
use crate::adapters::{autostart, packages, terminal};
use crate::config::OVERRIDE_PREFIX;
use crate::config::sources::CREDENTIAL_KEYS;
use crate::config::{Config, sounds_secret};
use crate::error::Result;
use crate::model::pool::Pool;
use crate::model::variable_names::{
    CERTIFICATE_PATHS, CERTIFICATE_SWITCHES, PROXY_SETTINGS, TOOLCHAIN_FOLDERS, TOOLCHAIN_VERSIONS,
};
use crate::output::text;
use crate::sys::variables::Variables;

/// What the watcher needs in order to find the same programs, state and terminal.
const BASIC: [&str; 10] = [
    "PATH",
    "LANG",
    "XDG_CONFIG_HOME",
    "XDG_DATA_HOME",
    "XDG_STATE_HOME",
    "TMUX_TMPDIR",
    terminal::KITTY_ADDRESS_VARIABLE,
    "GROUNDCREW_KEEP_DEAD_WINDOWS",
    "CLEARANCE_ALLOW_HOSTS",
    "CLEARANCE_ALLOW_HOSTS_FILES",
];

/// Each says where a tool keeps its settings or its login, or which of them to use.
const SETTINGS_PLACES: [&str; 13] = [
    "CLAUDE_CONFIG_DIR",
    "CODEX_HOME",
    "GEMINI_CLI_HOME",
    "AWS_PROFILE",
    "AWS_CONFIG_FILE",
    "AWS_SHARED_CREDENTIALS_FILE",
    "CLOUDSDK_CONFIG",
    "GOOGLE_APPLICATION_CREDENTIALS",
    "CARGO_HOME",
    "NPM_CONFIG_USERCONFIG",
    "PIP_CONFIG_FILE",
    "UV_CONFIG_FILE",
    "NETRC",
];

/// Starts or restarts the watcher, and returns the path of its file. The variables that it has to
/// do without are named in a warning.
pub fn install(config: &Config) -> Result<PathBuf> {
    let shell = Variables::of_this_process();
    let withheld = config.withheld_variables();
    let is_secret = |name: &str, value: &str| {
        withheld.iter().any(|known| known == name) || holds_a_credential(name, value)
    };

    let mut carried = Vec::new();
    let mut lost = Vec::new();
    for (name, value) in shell.iter() {
        let Some((name, value)) = name.to_str().zip(value.to_str()) else {
            continue;
        };
        let is_wanted = is_used(config, &shell, name) || withheld.iter().any(|known| known == name);
        match is_wanted {
            true if is_secret(name, value) => lost.push(name),
            true => carried.push((name.to_owned(), value.to_owned())),
            false => {}
        }
    }

    let proxies: Vec<_> = lost
        .extract_if(.., |name| PROXY_SETTINGS.contains(name))
        .collect();
    if !proxies.is_empty() {
        tracing::warn!(
            "the service will not have this shell's {}, for the login in it; add that with \
             `systemctl --user edit crew` or `launchctl setenv`",
            text::list(proxies)
        );
    }
    if !lost.is_empty() {
        tracing::warn!(
            "the service will not have this shell's {}; in the config, give {} and other \
             secrets as a file, a command or an op:// reference",
            text::list(lost),
            text::list(CREDENTIAL_KEYS)
        );
    }
    autostart::install(&config.path, &carried)
}

/// Whether the watcher, or a run that it starts, would use this variable of the `shell`.
fn is_used(config: &Config, shell: &Variables, name: &str) -> bool {
    let lists: [&[&str]; 7] = [
        &BASIC,
        &SETTINGS_PLACES,
        &TOOLCHAIN_FOLDERS,
        &TOOLCHAIN_VERSIONS,
        &CERTIFICATE_PATHS,
        &CERTIFICATE_SWITCHES,
        &PROXY_SETTINGS,
    ];
    let mut of_models = config.models.enabled.iter().map(agent::variables_of);
    lists.iter().any(|list| list.contains(&name))
        || name.starts_with(OVERRIDE_PREFIX)
        || (config.caps()[Pool::Cluster] > 0
            && (name.starts_with("DOCKER_") || name == "SSH_AUTH_SOCK"))
        || packages::is_setting(name)
        || of_models.any(|list| list.contains(&name))
        || Cloud::chosen_by(shell).is_some_and(|cloud| cloud.needs_variable(name))
}

fn holds_a_credential(name: &str, value: &str) -> bool {
    // A proxy's address may have a login and no scheme.
    let is_proxy_with_login = PROXY_SETTINGS.contains(&name) && value.contains('@');
    let is_url_with_login = !PROXY_SETTINGS.contains(&name)
        && !BASIC.contains(&name)
        && packages::without_credentials(value).as_deref() != Some(value);
    sounds_secret(name) || name.ends_with("_HEADERS") || is_proxy_with_login || is_url_with_login
}
