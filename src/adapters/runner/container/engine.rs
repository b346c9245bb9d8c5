//! Builds the command line with which Docker or Podman starts a sandbox.

use std::ffi::OsString;
use std::path::Path;

use crate::adapters::runner::view::Layer;
use crate::config::{Access, Network};
use crate::error::{Error, Result};
use crate::model::backend::{ContainerSettings, Engine};
use crate::model::run::RUN_VARIABLE;
use crate::sys::process;

/// The label by which a run's containers are found. Its value is the run's id.
pub(super) const LABEL: &str = "dev.crew.run";

const FIXED_OPTIONS: [&str; 9] = [
    "--rm",
    "--interactive",
    "--pull=never",
    "--log-driver=none",
    "--entrypoint=",
    "--workdir=/",
    "--cap-drop=ALL",
    "--security-opt=no-new-privileges",
    "--read-only",
];

/// Returns the configured engine, or else Podman or Docker, provided that it is installed.
pub(super) fn find_engine(settings: &ContainerSettings) -> Result<Engine> {
    let candidates = match settings.engine {
        Some(engine) => vec![engine],
        None => vec![Engine::Podman, Engine::Docker],
    };
    let is_installed = |engine: &Engine| process::find_program(&engine.to_string()).is_some();

    candidates.into_iter().find(is_installed).ok_or_else(|| {
        let wanted = settings.engine.unwrap_or(Engine::Podman).to_string();
        Error::new(format!("{wanted} is not installed"))
            .hint(format!("run `{}`", process::install_command(&wanted)))
    })
}

/// The command line that starts a container with `layers` mounted, up to the program that it is to
/// run. `label` marks the container and its processes as one run's.
pub(super) fn command(
    settings: &ContainerSettings,
    label: &str,
    name: Option<String>,
    layers: &[Layer],
    network: Network,
) -> Result<Vec<OsString>> {
    let engine = find_engine(settings)?;
    let mut words = vec![engine.to_string(), "run".into()];
    words.extend(FIXED_OPTIONS.map(String::from));

    let network_mode = if network == Network::Open {
        "host"
    } else {
        "none"
    };
    words.extend([
        format!("--network={network_mode}"),
        format!("--pids-limit={}", settings.processes),
        format!("--memory={}", settings.memory),
        format!("--cpus={}", settings.cpus),
        format!("--label={LABEL}={label}"),
        format!("--env={RUN_VARIABLE}={label}"),
    ]);
    if let Some(name) = name {
        words.push(format!("--name={name}"));
    }
    words.extend(user_options(engine));
    if engine == Engine::Podman {
        // Podman would pass the host's proxy variables in, and relabelling would change the user's
        // clone.
        words.extend(["--http-proxy=false", "--security-opt=label=disable"].map(String::from));
    }

    words.extend(layers.iter().filter_map(mount_option));
    words.extend(settings.arguments.iter().cloned());
    words.push(settings.image.clone());
    Ok(words.into_iter().map(OsString::from).collect())
}

/// The options for a user that is not root inside, and that owns outside what this user owns.
fn user_options(engine: Engine) -> Vec<String> {
    let uid = rustix::process::geteuid().as_raw();
    let gid = rustix::process::getegid().as_raw();

    match (engine, uid) {
        (Engine::Podman, 0) => {
            let mut options = Vec::new();
            for (kind, host_id) in [("uid", uid), ("gid", gid)] {
                options.push(format!("--{kind}map=0:100000:1000"));
                options.push(format!("--{kind}map=1000:{host_id}:1"));
                options.push(format!("--{kind}map=1001:101001:64535"));
            }
            options.push("--user=1000:1000".into());
            options
        }
        (Engine::Podman, _) => vec!["--userns=keep-id".into(), format!("--user={uid}:{gid}")],
        (Engine::Docker, 0) => vec!["--user=1000:1000".into()],
        (Engine::Docker, _) => vec![format!("--user={uid}:{gid}")],
    }
}

fn mount_option(layer: &Layer) -> Option<String> {
    match layer {
        Layer::Bind(mount) => {
            let source = mount_field("source", &mount.source);
            let target = mount_field("target", &mount.target);
            let mode = match mount.access {
                Access::ReadOnly => ",readonly",
                Access::Writable => "",
            };
            Some(format!("--mount=type=bind,{source},{target}{mode}"))
        }
        Layer::EmptyFolder(path) => Some(format!("--tmpfs={}:exec,mode=1777", path.display())),
        Layer::Link { .. } | Layer::EmptyFile(_) => None,
    }
}

/// One field of `--mount`, quoted as CSV since a path may have a comma.
fn mount_field(name: &str, path: &Path) -> String {
    let escaped = path.to_string_lossy().replace('"', "\"\"");
    format!("\"{name}={escaped}\"")
}
