//! What the user lets into the sandbox.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::conform::invalid;
use super::file::{self, GithubAccess, Network};
use super::values::{optional, variable_names};
use crate::error::{Context, Result};
use crate::model::backend::ContainerSettings;
use crate::model::host::HostPattern;
use crate::output::{log, text};
use crate::sys::{files, paths};

const SHIPPED_HOSTS: &str = include_str!("../../config/allow-hosts");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SandboxConfig {
    pub network: Network,
    /// The shipped list and the config's. See [`Sandbox::with_clearance_hosts`] for the rest.
    pub allow_hosts: Vec<HostPattern>,
    pub mounts: Vec<Mount>,
    pub pass_env: Vec<String>,
    /// Where each shared cache appears in the sandbox.
    pub caches: Vec<PathBuf>,
    pub host_ports: Vec<u16>,
    pub github: GithubAccess,
    pub container: ContainerSettings,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    ReadOnly,
    Writable,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mount {
    pub source: PathBuf,
    pub target: PathBuf,
    pub access: Access,
}

impl Mount {
    /// Shows a path where it is on the host.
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
    pub(super) fn check_pass_env(&self, withheld: &[String]) -> Result<()> {
        self.pass_env.iter().find(|name| withheld.contains(name)).map_or(Ok(()), |name| {
            Err(invalid("sandbox.passEnv", format!("cannot pass {name}, which an agent must not hold"))
                .hint("remove it; if the agent needs a token of its own, export that under another name"))
        })
    }

    /// Adds the hosts in groundcrew's variables. A file that is gone, as groundcrew's own is once it has been
    /// uninstalled, only narrows the list, so it is a warning.
    pub fn with_clearance_hosts(&self) -> Result<Self> {
        let mut sandbox = self.clone();
        let listed = std::env::var("CLEARANCE_ALLOW_HOSTS").unwrap_or_default();
        sandbox.allow_hosts.extend(
            HostPattern::parse_list(&listed).context(|| "in CLEARANCE_ALLOW_HOSTS".into())?,
        );
        let named = std::env::var("CLEARANCE_ALLOW_HOSTS_FILES").unwrap_or_default();
        for name in named.split(':').filter(|name| !name.trim().is_empty()) {
            match files::read_text(&paths::expand(name, Path::new(""))?) {
                Ok(text) => sandbox
                    .allow_hosts
                    .extend(HostPattern::parse_list(&text).context(|| format!("in {name}"))?),
                Err(error) => {
                    log::warn_once(name, &format!("CLEARANCE_ALLOW_HOSTS_FILES: {error}"))
                }
            }
        }
        Ok(sandbox)
    }
}

pub fn resolve(file: file::SandboxTable, folder: &Path) -> Result<SandboxConfig> {
    let mut allow_hosts = HostPattern::parse_list(SHIPPED_HOSTS)?;
    for entry in file.allow_hosts.unwrap_or_default() {
        allow_hosts.push(
            entry
                .parse::<HostPattern>()
                .context(|| "`sandbox.allowHosts`".into())?,
        );
    }
    let github = file.github.unwrap_or_default();
    if github == GithubAccess::Token {
        allow_hosts.extend(HostPattern::parse_list(
            "github.com api.github.com *.githubusercontent.com",
        )?);
    }
    let port = |port: u64| {
        u16::try_from(port)
            .ok()
            .filter(|&port| port > 0)
            .ok_or_else(|| invalid("sandbox.hostPorts", "must hold ports, from 1 to 65535"))
    };
    let host_ports = file
        .host_ports
        .into_iter()
        .flatten()
        .map(port)
        .collect::<Result<_>>()?;
    let caches = file
        .caches
        .iter()
        .flatten()
        .map(|name| cache(name))
        .collect::<Result<Vec<_>>>()?
        .concat();
    let pass_env = variable_names("sandbox.passEnv", file.pass_env)?;
    let mounts = file
        .mounts
        .iter()
        .flatten()
        .map(|entry| mount(entry, folder))
        .collect::<Result<_>>()?;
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
    let image =
        optional("sandbox.container.image", file.image)?.unwrap_or_else(|| "crew-agent".into());
    let memory = optional("sandbox.container.memory", file.memory)?
        .unwrap_or_else(|| "8g".into())
        .to_lowercase();
    let cpus = file.cpus.unwrap_or_else(|| {
        std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4)) as f64
    });
    let processes = file.processes.unwrap_or(2048);
    match () {
        () if image.starts_with('-') => Err(invalid(
            "sandbox.container.image",
            "must be an image's name",
        )),
        () if !memory
            .trim_end_matches(['b', 'k', 'm', 'g'])
            .parse()
            .is_ok_and(|size: f64| size > 0.0) =>
        {
            Err(invalid(
                "sandbox.container.memory",
                "must be a size such as 512m or 8g",
            ))
        }
        () if cpus <= 0.0 || processes == 0 => Err(invalid(
            "sandbox.container",
            "must have `cpus` and `processes` above 0",
        )),
        () => Ok(ContainerSettings {
            engine: file.engine,
            image,
            memory,
            cpus,
            processes,
            arguments: file.args.unwrap_or_default(),
        }),
    }
}

fn cache(name: &str) -> Result<Vec<PathBuf>> {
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
