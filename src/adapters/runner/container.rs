//! Docker or Podman: the same files, git and network rules as `bwrap`, over an image instead of the host's system.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::view::{self, GitView, Layer, SandboxView};
use super::{Capabilities, Runner, SandboxEntry};
use crate::config::sources::CREDENTIAL_VARIABLES;
use crate::config::{Access, Config, Model, Mount, Network};
use crate::error::{Context, Error, Result};
use crate::model::backend::{ContainerSettings, Engine};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::output::{log, text};
use crate::sys::paths::{self, RunDir};
use crate::sys::process::{self, Command};
use crate::sys::variables::Variables;
use crate::sys::{files, wait};

const LABEL: &str = "dev.crew.run";

/// Where crew and the host's libraries that it needs are mounted, so that it runs in any image.
const CREW_DIR: &str = "/opt/crew";

const TIME_LIMIT: Duration = Duration::from_secs(60);

pub struct ContainerRunner;

impl Runner for ContainerRunner {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: true,
            has_private_git: true,
            has_own_home: true,
            sees_run_files: true,
            has_host_programs: false,
            uses_proxy: true,
            wraps_each_command: false,
            depends_on_model: false,
        }
    }

    fn trial(&self, config: &Config, _: &Model) -> Result<()> {
        trial(&config.sandbox.container)
    }

    fn record_settings(&self, run: &mut Run, config: &Config, _: &Model) {
        run.launch.container = Some(config.sandbox.container.clone());
    }

    fn prepare(&self, run: &Run, _: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        let settings = settings_of(run)?;
        let files = view.git.files;
        // One that a killed supervisor left would have the name.
        remove_all(run)?;
        let layers = view.layers(Vec::new(), install_crew(files)?)?;
        let argv = command(
            settings,
            run.id.as_str(),
            Some(name(run)),
            &layers,
            view.settings.network,
        )?;
        let variables =
            Variables::of_this_process().only(|name| !CREDENTIAL_VARIABLES.contains(&name));
        let has_own_network = view.settings.network != Network::Open;
        Ok(SandboxEntry {
            argv,
            variables,
            has_own_network,
            ..SandboxEntry::default()
        })
    }

    fn git_prefix(&self, run: &Run, view: &GitView<'_>, is_live: bool) -> Result<Vec<OsString>> {
        let settings = settings_of(run)?;
        if is_live {
            return Ok([
                engine(settings)?.to_string(),
                "exec".into(),
                "--interactive".into(),
                name(run),
            ]
            .map(OsString::from)
            .into());
        }
        command(
            settings,
            run.id.as_str(),
            None,
            &view.layers(Vec::new())?,
            Network::Off,
        )
    }

    fn passes_variable(&self, name: &str) -> bool {
        name == "HOME"
    }

    fn end_leftovers(&self, run: &Run) -> Result<()> {
        remove_all(run)
    }
}

fn engine(settings: &ContainerSettings) -> Result<Engine> {
    let installed = |engine: &Engine| process::find_program(&engine.to_string()).is_some();
    settings
        .engine
        .map_or(vec![Engine::Podman, Engine::Docker], |engine| vec![engine])
        .into_iter()
        .find(installed)
        .ok_or_else(|| {
            let wanted = settings.engine.unwrap_or(Engine::Podman).to_string();
            Error::new(format!("{wanted} is not installed"))
                .hint(format!("run `{}`", process::install_command(&wanted)))
        })
}

fn settings_of(run: &Run) -> Result<&ContainerSettings> {
    run.launch
        .container
        .as_ref()
        .ok_or_else(|| Error::new("the run has no container settings"))
}

/// A user that is not root inside, and that owns outside what this user owns.
fn user(engine: Engine) -> Vec<String> {
    let uid = rustix::process::geteuid().as_raw();
    let gid = rustix::process::getegid().as_raw();
    let mapped = |kind: &str, host: u32| {
        [
            format!("--{kind}map=0:100000:1000"),
            format!("--{kind}map=1000:{host}:1"),
            format!("--{kind}map=1001:101001:64535"),
        ]
    };
    match (engine, uid) {
        (Engine::Podman, 0) => [
            &mapped("uid", uid)[..],
            &mapped("gid", gid),
            &["--user=1000:1000".into()],
        ]
        .concat(),
        (Engine::Podman, _) => vec!["--userns=keep-id".into(), format!("--user={uid}:{gid}")],
        (Engine::Docker, 0) => vec!["--user=1000:1000".into()],
        (Engine::Docker, _) => vec![format!("--user={uid}:{gid}")],
    }
}

fn command(
    settings: &ContainerSettings,
    label: &str,
    name: Option<String>,
    layers: &[Layer],
    network: Network,
) -> Result<Vec<OsString>> {
    let engine = engine(settings)?;
    let mut words: Vec<String> = vec![engine.to_string()];
    words.extend(
        [
            "run",
            "--rm",
            "--interactive",
            "--pull=never",
            "--log-driver=none",
            "--entrypoint=",
            "--workdir=/",
        ]
        .map(String::from),
    );
    words.extend(
        [
            "--cap-drop=ALL",
            "--security-opt=no-new-privileges",
            "--read-only",
        ]
        .map(String::from),
    );
    words.push(format!(
        "--network={}",
        if network == Network::Open {
            "host"
        } else {
            "none"
        }
    ));
    words.extend([
        format!("--pids-limit={}", settings.processes),
        format!("--memory={}", settings.memory),
        format!("--cpus={}", settings.cpus),
    ]);
    words.extend([
        format!("--label={LABEL}={label}"),
        format!("--env={RUN_VARIABLE}={label}"),
    ]);
    words.extend(
        name.map(|name| format!("--name={name}"))
            .into_iter()
            .chain(user(engine)),
    );
    if engine == Engine::Podman {
        // It would pass the host's proxy variables in, and relabelling would change the user's clone.
        words.extend(["--http-proxy=false", "--security-opt=label=disable"].map(String::from));
    }
    for layer in layers {
        let field = |name: &str, path: &Path| {
            format!("\"{name}={}\"", path.to_string_lossy().replace('"', "\"\""))
        };
        words.extend(match layer {
            Layer::Bind(Mount {
                source,
                target,
                access,
            }) => {
                let mode = if *access == Access::ReadOnly {
                    ",readonly"
                } else {
                    ""
                };
                Some(format!(
                    "--mount=type=bind,{},{}{mode}",
                    field("source", source),
                    field("target", target)
                ))
            }
            Layer::EmptyFolder(path) => Some(format!("--tmpfs={}:exec,mode=1777", path.display())),
            Layer::Link { .. } | Layer::EmptyFile(_) => None,
        });
    }
    words.extend(
        settings
            .arguments
            .iter()
            .cloned()
            .chain([settings.image.clone()]),
    );
    Ok(words.into_iter().map(OsString::from).collect())
}

fn name(run: &Run) -> String {
    format!("crew-{}", run.id)
}

fn remove_all(run: &Run) -> Result<()> {
    let engine = engine(settings_of(run)?)?.to_string();
    let list = || {
        Command::new(&engine)
            .args([
                "ps",
                "--all",
                "--quiet",
                &format!("--filter=label={LABEL}={}", run.id),
            ])
            .slow(TIME_LIMIT)
            .text()
    };
    let found = list()?;
    if found.is_empty() {
        return Ok(());
    }
    // This fails for one that is already removing itself, so the listing decides.
    let _ = Command::new(&engine)
        .arg("kill")
        .args(found.lines())
        .slow(TIME_LIMIT)
        .output();
    let removed = Command::new(&engine)
        .args(["rm", "--force"])
        .args(found.lines())
        .slow(TIME_LIMIT)
        .output()?;
    if wait::until(Duration::from_secs(10), || {
        list().is_ok_and(|left| left.is_empty())
    }) {
        Ok(())
    } else {
        Err(removed.failure())
    }
}

/// The mounts for crew's binary and libraries, and the words that run it there.
fn portable_crew() -> Result<(Vec<Layer>, Vec<String>)> {
    if !cfg!(target_os = "linux") {
        return Err(Error::new(
            "the container runner needs a Linux host: sockets do not cross into a virtual machine",
        )
        .hint("set local.runner to \"safehouse\" or \"sdx\""));
    }
    let program = paths::this_program()?;
    let mount = |source: PathBuf, name: &str| {
        Layer::Bind(Mount {
            source: files::real(&source),
            target: Path::new(CREW_DIR).join(name),
            access: Access::ReadOnly,
        })
    };
    let mut layers = vec![mount(program.clone(), "crew")];
    let mut argv = Vec::new();
    // A static binary has no libraries, and ldd fails on it.
    for line in Command::new("ldd").arg(&program).output()?.text().lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [name, "=>", path, ..] if !name.starts_with('/') => {
                layers.push(mount(path.into(), name))
            }
            [loader, ..] if loader.starts_with('/') => {
                layers.push(mount(loader.into(), "ld.so"));
                argv = vec![
                    format!("{CREW_DIR}/ld.so"),
                    "--library-path".into(),
                    CREW_DIR.into(),
                ];
            }
            _ => {}
        }
    }
    argv.push(format!("{CREW_DIR}/crew"));
    Ok((layers, argv))
}

fn install_crew(run: &RunDir) -> Result<Vec<Layer>> {
    let (layers, argv) = portable_crew()?;
    files::write_program(
        &run.crew(),
        &format!("#!/bin/sh\nexec {} \"$@\"\n", shell_words::join(argv)),
    )?;
    Ok(layers)
}

/// The image must have a shell and git, and its user must be able to write to a folder of this user's.
fn trial(settings: &ContainerSettings) -> Result<()> {
    let engine = engine(settings)?;
    let (mut layers, crew) = portable_crew()?;
    let scratch = tempfile::tempdir()?;
    layers.push(Layer::Bind(Mount {
        source: scratch.path().into(),
        target: "/trial".into(),
        access: Access::Writable,
    }));
    let argv = command(
        settings,
        "trial",
        None,
        &view::arrange(layers, &[])?,
        Network::Off,
    )?;
    let script = [
        "sh",
        "-c",
        "git --version && : > /trial/written && \"$@\" --version",
        "sh",
    ];
    let tried = Command::from_argv(&argv)
        .args(script)
        .args(crew)
        .slow(TIME_LIMIT)
        .run();
    // An engine that cannot enforce a limit, as when it is rootless on cgroups v1, says so and goes on.
    for line in tried
        .iter()
        .flat_map(|output| output.stderr.lines())
        .filter(|line| line.contains("limit"))
    {
        log::warn_once(
            line,
            &format!("sandbox.container's limits may not hold: {line}"),
        );
    }
    tried.map(drop).context(|| format!("{engine} cannot run the image {}", settings.image)).map_err(|error| {
        let error = error.hint(format!(
            "build it with `{engine} build -t {} - < config/Containerfile`, or set sandbox.container.image",
            text::quoted(&settings.image)
        ));
        if engine == Engine::Docker {
            error.hint("with Docker, crew must not be root and Docker must not be rootless; Podman has neither limit")
        } else {
            error
        }
    })
}
