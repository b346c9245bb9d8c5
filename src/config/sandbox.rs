//! Resolves the `sandbox` table of the config, which says what the user lets into the sandbox.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::conform::invalid;
use super::file::{self, GithubAccess, Network};
use super::values::{self, variable_name};
use crate::error::{Context, Result};
use crate::model::backend::ContainerSettings;
use crate::model::host::HostPattern;
use crate::output::{log, text};
use crate::sys::{files, paths};

const SHIPPED_HOSTS: &str = include_str!("../../config/allow-hosts");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SandboxConfig {
    pub network: Network,
    /// The shipped list and the config's. See [`Self::with_clearance_hosts`] for the rest.
    pub allow_hosts: Vec<HostPattern>,
    pub mounts: Vec<Mount>,
    /// More variables to pass to the agent.
    pub pass_env: Vec<String>,
    /// Where each shared cache appears in the sandbox.
    pub caches: Vec<PathBuf>,
    /// Ports of the host's loopback that appear on the sandbox's.
    pub host_ports: Vec<u16>,
    pub github: GithubAccess,
    pub container: ContainerSettings,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    ReadOnly,
    Writable,
}

/// A path on the host, `source`, that appears in the sandbox at `target`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mount {
    pub source: PathBuf,
    pub target: PathBuf,
    pub access: Access,
}

impl Mount {
    /// Returns a mount that has the same path in the sandbox as on the host.
    pub fn in_place(path: impl Into<PathBuf>, access: Access) -> Self {
        let path = path.into();
        Self {
            source: path.clone(),
            target: path,
            access,
        }
    }
}

impl SandboxConfig {
    /// Fails if `sandbox.passEnv` names one of the `withheld` variables.
    pub(super) fn check_pass_env(&self, withheld: &[String]) -> Result<()> {
        let Some(name) = self.pass_env.iter().find(|name| withheld.contains(name)) else {
            return Ok(());
        };
        let problem = format!("cannot pass {name}, which an agent must not hold");
        Err(invalid("sandbox.passEnv", problem).hint(
            "remove it; if the agent needs a token of its own, export that under another name",
        ))
    }

    /// Returns this config with the hosts from groundcrew's `CLEARANCE_ALLOW_HOSTS` and
    /// `CLEARANCE_ALLOW_HOSTS_FILES` added. A file that is gone, as groundcrew's own is once it has
    /// been uninstalled, only narrows the list, so it is a warning.
    pub fn with_clearance_hosts(&self) -> Result<Self> {
        let mut sandbox = self.clone();
        let listed = std::env::var("CLEARANCE_ALLOW_HOSTS").unwrap_or_default();
        let hosts =
            HostPattern::parse_list(&listed).context(|| "in CLEARANCE_ALLOW_HOSTS".into())?;
        sandbox.allow_hosts.extend(hosts);

        let named = std::env::var("CLEARANCE_ALLOW_HOSTS_FILES").unwrap_or_default();
        for name in named.split(':').filter(|name| !name.trim().is_empty()) {
            match files::read_text(&paths::expand(name, Path::new(""))?) {
                Ok(text) => {
                    let hosts = HostPattern::parse_list(&text).context(|| format!("in {name}"))?;
                    sandbox.allow_hosts.extend(hosts);
                }
                Err(error) => {
                    log::warn_once(name, &format!("CLEARANCE_ALLOW_HOSTS_FILES: {error}"))
                }
            }
        }
        Ok(sandbox)
    }
}

pub fn resolve(file: file::SandboxTable, folder: &Path) -> Result<SandboxConfig> {
    let github = file.github.unwrap_or_default();
    let allow_hosts = allow_hosts(&file.allow_hosts.unwrap_or_default(), github)?;
    let host_ports = file.host_ports.into_iter().flatten();
    let host_ports = host_ports.map(host_port).collect::<Result<_>>()?;

    let mut caches = Vec::new();
    for name in file.caches.unwrap_or_default() {
        caches.extend(cache_folders(&name)?);
    }
    let mut pass_env = Vec::new();
    for name in file.pass_env.unwrap_or_default() {
        pass_env.push(variable_name("sandbox.passEnv", &name)?);
    }
    let mut mounts = Vec::new();
    for entry in file.mounts.unwrap_or_default() {
        mounts.push(mount(&entry, folder)?);
    }

    Ok(SandboxConfig {
        network: file.network.unwrap_or_default(),
        allow_hosts,
        mounts,
        pass_env,
        caches,
        host_ports,
        github,
        container: container(file.container.unwrap_or_default())?,
    })
}

/// Returns the shipped allowlist, the user's `entries`, and GitHub's hosts if the agent has a token
/// for them.
fn allow_hosts(entries: &[String], github: GithubAccess) -> Result<Vec<HostPattern>> {
    let mut hosts = HostPattern::parse_list(SHIPPED_HOSTS)?;
    for entry in entries {
        let host = entry.parse::<HostPattern>();
        hosts.push(host.context(|| "`sandbox.allowHosts`".into())?);
    }
    if github == GithubAccess::Token {
        hosts.extend(HostPattern::parse_list(
            "github.com api.github.com *.githubusercontent.com",
        )?);
    }
    Ok(hosts)
}

fn host_port(number: u64) -> Result<u16> {
    values::port(number)
        .ok_or_else(|| invalid("sandbox.hostPorts", "must hold ports, from 1 to 65535"))
}

/// Parses `source[:target][:ro|rw]`.
fn mount(entry: &str, folder: &Path) -> Result<Mount> {
    let mut parts: Vec<&str> = entry.split(':').map(str::trim).collect();
    let mode = parts.pop_if(|last| ["ro", "rw"].contains(&last.to_lowercase().as_str()));
    let access = if mode.is_some_and(|mode| mode.eq_ignore_ascii_case("rw")) {
        Access::Writable
    } else {
        Access::ReadOnly
    };

    match parts[..] {
        [source] if !source.is_empty() => {
            Ok(Mount::in_place(paths::expand(source, folder)?, access))
        }
        [source, target] if !source.is_empty() && target.starts_with(['/', '~']) => Ok(Mount {
            source: paths::expand(source, folder)?,
            target: paths::expand(target, folder)?,
            access,
        }),
        _ => Err(invalid(
            "sandbox.mounts",
            format!("has {entry:?}, which is not source[:target][:ro|rw]"),
        )
        .hint("a target starts with / or ~, as in ~/datasets:/data:ro")),
    }
}

fn container(file: file::ContainerTable) -> Result<ContainerSettings> {
    let image = values::image("sandbox.container.image", file.image)?;
    let memory = values::memory_size("sandbox.container.memory", file.memory)?;
    let cpus = file.cpus.unwrap_or_else(|| {
        std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4)) as f64
    });
    let processes = file.processes.unwrap_or(2048);

    if cpus <= 0.0 || processes == 0 {
        return Err(invalid(
            "sandbox.container",
            "must have `cpus` and `processes` above 0",
        ));
    }

    Ok(ContainerSettings {
        engine: file.engine,
        image,
        memory: memory.unwrap_or_else(|| "8g".into()),
        cpus,
        processes,
        arguments: file.args.unwrap_or_default(),
    })
}

/// Returns the folders of a cache, which is given by its package manager's name or as a path.
fn cache_folders(name: &str) -> Result<Vec<PathBuf>> {
    const KNOWN: [(&str, &str); 10] = [
        ("npm", ".npm"),
        ("pnpm", ".local/share/pnpm/store .cache/pnpm"),
        ("yarn", ".cache/yarn .yarn/berry/cache"),
        ("bun", ".bun/install/cache"),
        ("pip", ".cache/pip"),
        ("uv", ".cache/uv"),
        ("cargo", ".cargo/registry .cargo/git"),
        ("go", "go/pkg/mod .cache/go-build"),
        ("maven", ".m2/repository"),
        ("gradle", ".gradle/caches"),
    ];

    let home = paths::home()?;
    match KNOWN.iter().find(|(known, _)| text::same_name(known, name)) {
        Some((_, folders)) => Ok(folders.split(' ').map(|folder| home.join(folder)).collect()),
        None if name.trim().starts_with(['/', '~']) => Ok(vec![paths::expand(name, &home)?]),
        None => Err(invalid(
            "sandbox.caches",
            format!("has {name:?}, which is not a known cache"),
        )
        .hint(format!(
            "name one of {}, or a path such as ~/.cache/tool",
            text::list(KNOWN.map(|(name, _)| name))
        ))),
    }
}
