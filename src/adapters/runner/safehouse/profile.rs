//! Writes the Seatbelt rules that crew appends to Safehouse's own policy. Safehouse leaves the
//! network open, shuts every Unix socket, and lets a command read and write the settings of the
//! user's toolchains, credentials and all.
//!
//! A later rule wins, except that one which names an operation beats one with a wildcard. Rules are
//! matched against real paths.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::adapters::runner::toolchains;
use crate::adapters::runner::view::SandboxView;
use crate::config::Network;
use crate::sys::files;

/// Under the home folder, what holds a credential or may. crew gives a run copies of what it needs.
const SECRETS: [&str; 37] = [
    ".config/gh",
    ".config/glab-cli",
    ".config/git/credentials",
    ".git-credentials",
    ".netrc",
    ".npmrc",
    ".yarnrc",
    ".yarnrc.yml",
    ".bunfig.toml",
    ".config/npm",
    ".config/pnpm",
    ".config/configstore",
    ".pypirc",
    "Library/Preferences/pnpm",
    ".pip",
    "Library/Application Support/pip",
    ".config/pip",
    ".config/pypoetry",
    ".config/uv",
    ".cargo/credentials",
    ".cargo/credentials.toml",
    ".gem/credentials",
    ".bundle/config",
    ".m2/settings.xml",
    ".m2/settings-security.xml",
    ".gradle/gradle.properties",
    ".composer/auth.json",
    ".config/composer/auth.json",
    ".hex/hex.config",
    ".mcp.json",
    ".claude/.credentials.json",
    ".claude/settings.json",
    ".claude/settings.local.json",
    ".codex/auth.json",
    ".codex/config.toml",
    ".gemini/oauth_creds.json",
    ".gemini/settings.json",
];

/// Under the home folder, what the user's own tools run or obey, beside their toolchains.
const OBEYED_ON_THE_HOST: [&str; 22] = [
    ".local/share/claude",
    ".local/share/cursor-agent",
    ".cursor/hooks.json",
    ".cursor/mcp.json",
    ".config/opencode/opencode.json",
    ".config/opencode/opencode.jsonc",
    ".config/opencode/plugin",
    ".config/opencode/plugins",
    ".claude",
    ".codex",
    ".gemini",
    ".cargo/bin",
    ".cargo/config",
    ".cargo/config.toml",
    ".cargo/env",
    ".rustup/toolchains",
    ".config/mise",
    ".gradle/init.d",
    ".gradle/init.gradle",
    ".gradle/init.gradle.kts",
    ".composer/vendor",
    ".config/composer",
];

/// In a git directory, what decides which commands git runs.
const OBEYED_BY_GIT: [&str; 6] = [
    "hooks",
    "config",
    "config.worktree",
    "commondir",
    "gitdir",
    "info/attributes",
];

/// In the clone's git directory, where git-crypt and transcrypt keep their keys.
const GIT_KEYS: [&str; 2] = ["git-crypt", "crypt"];

const KEYCHAIN_SERVICES: [&str; 5] = [
    "com.apple.SecurityServer",
    "com.apple.securityd.xpc",
    "com.apple.secd",
    "com.apple.security.agent",
    "com.apple.security.authhost",
];

/// Returns the rules for a run. `has_keychain` is for an agent whose CLI has no other way to sign
/// in.
pub fn rules(view: &SandboxView<'_>, home: &Path, has_keychain: bool) -> String {
    let mut secrets = secret_paths(view, home);
    let mut rules = network_rules(view);
    // `open` and Apple events have a program started outside the sandbox.
    rules.push("(deny lsopen)".into());
    rules.push("(deny appleevent-send)".into());
    // PostgreSQL does not start without these.
    rules.push("(allow ipc-sysv-shm ipc-sysv-sem ipc-posix-shm ipc-posix-sem)".into());

    if !has_keychain {
        secrets.extend(spellings(home.join("Library/Keychains")));
        let services = KEYCHAIN_SERVICES.map(|name| format!("(global-name \"{name}\")"));
        rules.push(rule("deny mach-lookup", services));
    }

    let obeyed = obeyed_paths(view, home);
    // Claude Code keeps copies of its state under longer names.
    let claude_state = filter("prefix", &files::real(home).join(".claude.json"));
    let unreadable = secrets
        .iter()
        .map(|path| filter("subpath", path))
        .chain([claude_state]);
    rules.push(rule(
        "deny file-read* file-read-data file-read-metadata file-write*",
        unreadable,
    ));
    rules.push(rule(
        "deny file-write*",
        obeyed.iter().map(|path| filter("subpath", path)),
    ));

    // pnpm keeps its store in the folder that it puts on `PATH`.
    let stores = ["Library/pnpm/store", ".local/share/pnpm/store"];
    rules.push(rule(
        "allow file-write*",
        stores.map(|name| filter("subpath", &files::real(&home.join(name)))),
    ));

    // Renaming a folder would take what is in it out from under its rule.
    let above = secrets
        .iter()
        .chain(&obeyed)
        .flat_map(|path| path.ancestors().skip(1));
    let above: BTreeSet<&Path> = above.collect();
    rules.push(rule(
        "deny file-write-unlink",
        above.into_iter().map(|path| filter("literal", path)),
    ));
    rules.join("\n") + "\n"
}

/// Of all the sockets in crew's state, the agent may use the one to its own supervisor.
fn network_rules(view: &SandboxView<'_>) -> Vec<String> {
    let mut rules = Vec::new();
    if view.settings.network != Network::Open {
        rules.push("(deny network-outbound (remote ip \"*:*\"))".into());
        rules.push("(allow network-outbound (remote ip \"localhost:*\"))".into());
    }

    let state = filter("subpath", &files::real(view.state.path()));
    let own = filter("path-literal", &files::real(&view.agent_address));
    rules.push(format!(
        "(deny network-outbound (remote unix-socket {state}))"
    ));
    rules.push(format!(
        "(allow network-outbound (remote unix-socket {own}))"
    ));
    rules
}

fn secret_paths(view: &SandboxView<'_>, home: &Path) -> BTreeSet<PathBuf> {
    let mut paths = Vec::from(SECRETS.map(|name| home.join(name)));
    paths.extend(GIT_KEYS.map(|name| view.git_dir.join(name)));
    // These are needed as well, and are shut only if they may hold a token.
    for (name, telling) in [
        (".config/mise/config.toml", "env"),
        (".cargo/config.toml", "token ="),
    ] {
        let file = home.join(name);
        paths.extend(
            files::read_text(&file)
                .is_ok_and(|text| text.contains(telling))
                .then_some(file),
        );
    }
    paths.extend(toolchains::find(home, &view.hidden).masks);
    unless_mounted(view, paths)
}

fn obeyed_paths(view: &SandboxView<'_>, home: &Path) -> BTreeSet<PathBuf> {
    let worktree = view.git.worktree;
    let mut paths = Vec::from(OBEYED_ON_THE_HOST.map(|name| home.join(name)));
    paths.extend(toolchains::find(home, &view.hidden).paths);
    let mut paths = unless_mounted(view, paths);

    let git_dirs = files::entries(&view.git_dir.join("worktrees")).chain([view.git_dir.clone()]);
    paths.extend(git_dirs.flat_map(|git_dir| OBEYED_BY_GIT.map(|name| git_dir.join(name))));
    paths.insert(view.git_dir.join("modules"));
    paths.insert(files::real(worktree).join(".git"));
    paths
}

/// Leaves out the paths that the user has let in by name, and spells the others in both ways.
fn unless_mounted(view: &SandboxView<'_>, paths: Vec<PathBuf>) -> BTreeSet<PathBuf> {
    let is_mounted = |path: &PathBuf| {
        view.settings
            .mounts
            .iter()
            .any(|mount| mount.source == *path)
    };
    paths
        .into_iter()
        .filter(|path| !is_mounted(path))
        .flat_map(spellings)
        .collect()
}

/// A dotfile is often a link, and then both the link and what it leads to need the rule.
fn spellings(path: PathBuf) -> [PathBuf; 2] {
    let folder = files::real(path.parent().unwrap_or(&path));
    [
        folder.join(path.file_name().unwrap_or_default()),
        files::real(&path),
    ]
}

fn rule(action: &str, filters: impl IntoIterator<Item = String>) -> String {
    let filters: String = filters
        .into_iter()
        .map(|filter| format!("\n  {filter}"))
        .collect();
    format!("({action}{filters})")
}

fn filter(kind: &str, path: &Path) -> String {
    let escaped = path
        .to_string_lossy()
        .replace('\\', "\\\\")
        .replace('"', "\\\"");
    format!("({kind} \"{escaped}\")")
}
