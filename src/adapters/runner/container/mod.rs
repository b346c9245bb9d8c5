//! The `container` runner, which uses Docker or Podman. It has the same files, git and network
//! rules as `bwrap`, over an image instead of the host's system.

mod engine;
mod portable;

use std::ffi::OsString;
use std::time::Duration;

use self::engine::{LABEL, command, find_engine};
use self::portable::{install_crew, portable_crew};
use super::view::{self, GitView, Layer, SandboxView};
use super::{Capabilities, Runner, SandboxEntry};
use crate::config::sources::CREDENTIAL_VARIABLES;
use crate::config::{Access, Config, Model, Mount, Network};
use crate::error::{Context, Error, Result};
use crate::model::backend::{ContainerSettings, Engine};
use crate::model::run::Run;
use crate::output::{log, text};
use crate::sys::paths::StateDir;
use crate::sys::process::Command;
use crate::sys::variables::Variables;
use crate::sys::wait;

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
            is_remote: false,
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
        // A container that a killed supervisor left would have the name.
        remove_all(run)?;

        let layers = view.layers(Vec::new(), install_crew(view.git.files)?)?;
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
            let engine = find_engine(settings)?.to_string();
            return Ok(vec![
                engine.into(),
                "exec".into(),
                "--interactive".into(),
                name(run).into(),
            ]);
        }

        let layers = view.layers(Vec::new())?;
        command(settings, run.id.as_str(), None, &layers, Network::Off)
    }

    fn passes_variable(&self, name: &str) -> bool {
        name == "HOME"
    }

    fn end_leftovers(&self, _: &StateDir, run: &Run) -> Result<()> {
        remove_all(run)
    }
}

fn settings_of(run: &Run) -> Result<&ContainerSettings> {
    run.launch
        .container
        .as_ref()
        .ok_or_else(|| Error::new("the run has no container settings"))
}

fn name(run: &Run) -> String {
    format!("crew-{}", run.id)
}

/// Removes every container that has the run's label, and waits until they are gone.
fn remove_all(run: &Run) -> Result<()> {
    let engine = find_engine(settings_of(run)?)?.to_string();
    let engine_command =
        |arguments: &[&str]| Command::new(&engine).args(arguments).slow(TIME_LIMIT);
    let filter = format!("--filter=label={LABEL}={}", run.id);
    let list = || engine_command(&["ps", "--all", "--quiet", &filter]).text();

    let found = list()?;
    if found.is_empty() {
        return Ok(());
    }

    // These fail for a container that is already removing itself, so the listing decides.
    let _ = engine_command(&["kill"]).args(found.lines()).output();
    let removed = engine_command(&["rm", "--force"])
        .args(found.lines())
        .output()?;

    let are_gone = || list().is_ok_and(|left| left.is_empty());
    if wait::until(Duration::from_secs(10), are_gone) {
        Ok(())
    } else {
        Err(removed.failure())
    }
}

/// Starts a container to check that the image has a shell and git, that crew runs in it, and that
/// its user can write to a folder of this user's.
fn trial(settings: &ContainerSettings) -> Result<()> {
    const SCRIPT: &str = "git --version && : > /trial/written && \"$@\" --version";

    let engine = find_engine(settings)?;
    let (mut layers, crew) = portable_crew()?;
    let scratch = tempfile::tempdir()?;
    layers.push(Layer::Bind(Mount {
        source: scratch.path().into(),
        target: "/trial".into(),
        access: Access::Writable,
    }));
    let layers = view::arrange(layers, &[])?;

    let argv = command(settings, "trial", None, &layers, Network::Off)?;
    let output = Command::from_argv(&argv)
        .args(["sh", "-c", SCRIPT, "sh"])
        .args(crew)
        .slow(TIME_LIMIT)
        .run()
        .context(|| format!("{engine} cannot run the image {}", settings.image))
        .map_err(|error| with_trial_hints(error, engine, &settings.image))?;

    // An engine that cannot enforce a limit, as when it is rootless on cgroups v1, says so and goes
    // on.
    for line in output.stderr.lines().filter(|line| line.contains("limit")) {
        let warning = format!("sandbox.container's limits may not hold: {line}");
        log::warn_once(line, &warning);
    }
    Ok(())
}

fn with_trial_hints(error: Error, engine: Engine, image: &str) -> Error {
    let error = error.hint(format!(
        "build it with `{engine} build -t {} - < config/Containerfile`, \
         or set sandbox.container.image",
        text::quoted(image)
    ));

    match engine {
        Engine::Docker => error.hint(
            "with Docker, crew must not be root and Docker must not be rootless; \
             Podman has neither limit",
        ),
        Engine::Podman => error,
    }
}
