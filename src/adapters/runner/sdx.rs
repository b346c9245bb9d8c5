//! The `sdx` runner, which runs each command in Docker Sandboxes. One sandbox for each `sbx` agent
//! serves every ticket, and is never deleted, because the agent's login is in it.

use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::view::{SandboxCommand, SandboxView};
use super::{Capabilities, Runner, SandboxEntry, Wrapper};
use crate::config::{Config, Model, ModelSandbox};
use crate::error::{Error, Kind, Result};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::sys::lock::Lock;
use crate::sys::paths;
use crate::sys::paths::StateDir;
use crate::sys::process::Command;
use crate::sys::variables::Variables;

/// Ends the sandbox's processes whose environment has the line `$1`. Killing `sbx exec` does not.
const END_PROCESSES: &str = r#"for signal in TERM KILL; do
  found=$(grep -lsxzF "$1" /proc/[0-9]*/environ | cut -d/ -f3)
  test -n "$found" || exit 0
  kill -s $signal $found 2> /dev/null; sleep 1
done"#;

pub struct Sdx;

impl Runner for Sdx {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: true,
            has_private_git: false,
            has_own_home: false,
            sees_run_files: false,
            has_host_programs: false,
            uses_proxy: false,
            wraps_each_command: true,
            depends_on_model: true,
            is_remote: false,
        }
    }

    fn trial(&self, _: &Config, model: &Model) -> Result<()> {
        sandboxes().and(settings(model)).map(drop)
    }

    fn record_settings(&self, run: &mut Run, _: &Config, model: &Model) {
        run.launch.sdx_sandbox = model.sandbox.as_ref().map(name);
    }

    fn prepare(&self, _: &Run, model: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        let wrapper = SdxWrapper::new(model, view)?;
        view.link_crew(&paths::this_program()?)?;
        Ok(SandboxEntry {
            wrapper: Wrapper::Sdx(wrapper),
            ..SandboxEntry::default()
        })
    }

    fn passes_variable(&self, _: &str) -> bool {
        false
    }

    fn sandbox_name<'a>(&self, run: &'a Run) -> Option<&'a str> {
        run.launch.sdx_sandbox.as_deref()
    }

    fn setup_command<'a>(&self, model: &'a Model) -> Option<&'a str> {
        model.sandbox.as_ref()?.setup_command.as_deref()
    }

    fn end_leftovers(&self, _: &StateDir, run: &Run) -> Result<()> {
        let Some(name) = &run.launch.sdx_sandbox else {
            return Ok(());
        };

        if sandboxes()?.contains(name) {
            let marker = format!("{RUN_VARIABLE}={}", run.id);
            Command::new("sbx")
                .args(["exec", name, "sh", "-c", END_PROCESSES, "sh", &marker])
                .slow(Duration::from_secs(60))
                .run()?;
        }
        Ok(())
    }
}

/// What the keeper needs to start a command in the sandbox `name`.
#[derive(Clone, Serialize, Deserialize)]
pub struct SdxWrapper {
    name: String,
    /// What `sbx` itself needs.
    host: Variables,
}

fn settings(model: &Model) -> Result<&ModelSandbox> {
    model.sandbox.as_ref().ok_or_else(|| {
        Error::new(format!(
            "the model {} has no `sandbox` block, which the sdx runner needs",
            model.name
        ))
        .hint(format!(
            "set models.definitions.{}.sandbox.agent to an sbx agent, such as \"claude\"",
            model.name
        ))
    })
}

fn name(settings: &ModelSandbox) -> String {
    format!("groundcrew-{}", settings.agent.to_lowercase()).replace(
        |c: char| !(c.is_ascii_alphanumeric() || ".+-".contains(c)),
        "-",
    )
}

/// The names of the sandboxes that exist.
fn sandboxes() -> Result<Vec<String>> {
    let listing = Command::new("sbx")
        .args(["ls", "-q"])
        .slow(Duration::from_secs(60))
        .text()
        .map_err(|error| match error.kind() {
            Kind::NotFound => Error::new("sbx is not installed")
                .hint("install Docker Sandboxes: https://docs.docker.com/ai/sandboxes/"),
            _ => error.hint("check `sbx ls`"),
        })?;

    Ok(listing
        .lines()
        .filter_map(|line| line.split_whitespace().next())
        .map(str::to_owned)
        .collect())
}

fn create_sandbox(name: &str, settings: &ModelSandbox, project_dir: &Path) -> Result<()> {
    tracing::info!("creating the sandbox {name}");
    let mut create = Command::new("sbx").args(["create", "--name", name]);
    if let Some(template) = &settings.template {
        create = create.args(["--template", template]);
    }
    for kit in &settings.kits {
        create = create.args(["--kit", kit]);
    }

    let created = create
        .arg(&settings.agent)
        .arg(project_dir)
        .slow(Duration::from_secs(1800))
        .output()?;
    if created.status != 0 && !sandboxes()?.iter().any(|listed| listed == name) {
        return Err(created.failure());
    }
    Ok(())
}

impl SdxWrapper {
    /// Creates the model's sandbox if it is missing. The sandbox gets the whole project folder,
    /// since git does not work in a linked worktree alone.
    pub fn new(model: &Model, view: &SandboxView<'_>) -> Result<Self> {
        let settings = settings(model)?;
        let name = name(settings);
        if !view.git.worktree.starts_with(view.project_dir) {
            return Err(Error::new(
                "the sdx runner can only see worktrees under workspace.projectDir",
            )
            .hint("move workspace.worktreeDir under it"));
        }

        let _turn = Lock::take_within(&view.state.lock(&name), Duration::from_secs(1800))?;
        if !sandboxes()?.contains(&name) {
            create_sandbox(&name, settings, view.project_dir)?;
        }

        let host = Variables::of_this_process()
            .only(|name| !view.withheld.iter().any(|withheld| withheld == name));
        Ok(Self { name, host })
    }

    /// Returns the command line and the variables that run `command` in the sandbox. `-e` carries
    /// names only, so that no value is on a command line.
    pub fn wrap(&self, command: SandboxCommand<'_>) -> (Vec<OsString>, Variables) {
        let mode = if command.has_terminal { "-it" } else { "-i" };
        let mut argv: Vec<OsString> = vec!["sbx".into(), "exec".into(), mode.into()];
        for (name, _) in command.variables.iter() {
            argv.extend(["-e".into(), name.clone()]);
        }
        argv.extend(["-w".into(), command.folder.into(), self.name.clone().into()]);
        argv.extend(command.argv);

        (argv, self.host.clone().with(command.variables.iter()))
    }
}
