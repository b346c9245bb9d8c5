//! The `safehouse` runner, which runs each command under Agent Safehouse, a wrapper around macOS's
//! `sandbox-exec`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::view::{SandboxCommand, SandboxView};
use super::{Capabilities, Runner, SandboxEntry, Wrapper, toolchains};
use crate::config::{Access, Config, Model, Network};
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
use crate::sys::paths::RunDir;
use crate::sys::process::Command;
use crate::sys::variables::Variables;
use crate::sys::{files, paths};

pub struct Safehouse;

impl Runner for Safehouse {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: true,
            has_private_git: false,
            has_own_home: false,
            sees_run_files: true,
            has_host_programs: true,
            uses_proxy: true,
            wraps_each_command: true,
            depends_on_model: false,
        }
    }

    fn trial(&self, _: &Config, _: &Model) -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let tried = Command::new("safehouse")
            .args(["--", "/bin/sh", "-c", ":"])
            .in_dir(scratch.path())
            .run();
        tried.map(drop).map_err(|error| match error.kind() {
            Kind::NotFound => Error::new("safehouse is not installed")
                .hint("on macOS, run `brew install eugene1g/safehouse/agent-safehouse`"),
            _ => error
                .within("safehouse cannot start a sandbox")
                .hint("check `safehouse --explain -- true`"),
        })
    }

    fn prepare(&self, _: &Run, model: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        let wrapper = SafehouseWrapper::new(model, view)?;
        view.link_crew(&paths::this_program()?)?;
        Ok(SandboxEntry {
            wrapper: Wrapper::Safehouse(wrapper),
            ..SandboxEntry::default()
        })
    }

    fn passes_variable(&self, name: &str) -> bool {
        toolchains::needs_variable(name)
    }
}

/// What the keeper needs to start a command under Safehouse.
#[derive(Clone, Serialize, Deserialize)]
pub struct SafehouseWrapper {
    options: Vec<OsString>,
    /// A link to the shell that is named like the agent's CLI, by which Safehouse picks its
    /// profile. `None` if the model's command calls Safehouse itself.
    shim: Option<PathBuf>,
}

impl SafehouseWrapper {
    /// Writes the run's profile and shim, and works out Safehouse's options.
    pub fn new(model: &Model, view: &SandboxView<'_>) -> Result<Self> {
        files::private_dir(&view.git.files.home())?;
        let options = prepare_options(view)?;
        let shim = link_shim(model, view.git.files)?;
        Ok(Self { options, shim })
    }

    /// Returns the command line and the variables that run `command` under Safehouse.
    pub fn wrap(&self, mut command: SandboxCommand<'_>) -> (Vec<OsString>, Variables) {
        if command.is_agent {
            let Some(shim) = &self.shim else {
                return (command.argv, command.variables);
            };
            if let Some(shell) = command.argv.first_mut() {
                *shell = shim.into();
            }
        }

        let names: Vec<_> = command
            .variables
            .iter()
            .map(|(name, _)| name.to_string_lossy())
            .collect();
        let mut argv = vec![OsString::from("safehouse")];
        argv.extend_from_slice(&self.options);
        argv.push(format!("--env-pass={}", names.join(",")).into());
        argv.push("--".into());
        argv.extend(command.argv);
        (argv, command.variables)
    }
}

/// Writes the run's profile, and returns the options that name it and the folders to allow.
fn prepare_options(view: &SandboxView<'_>) -> Result<Vec<OsString>> {
    let run_dir = view.git.files;
    let worktree = view.git.worktree;

    let mut writable = vec![worktree.to_owned(), view.git_dir.clone(), run_dir.home()];
    let mut read_only = vec![run_dir.read_only_share(), paths::this_program()?];
    for mount in view.mounts() {
        match mount.access {
            Access::Writable => writable.push(mount.source.clone()),
            Access::ReadOnly => read_only.push(mount.source.clone()),
        }
    }

    let profile = run_dir.read_only_share().join("crew.sb");
    files::write(
        &profile,
        rules(view.settings.network, &view.git_dir, worktree),
    )?;
    // Safehouse refuses a read-only path that does not exist.
    read_only.retain(|path| path.exists());

    let option = |name: &str, value: OsString| OsString::from_iter([name.into(), value]);
    Ok(vec![
        option("--workdir=", worktree.into()),
        option("--add-dirs=", std::env::join_paths(writable)?),
        option("--add-dirs-ro=", std::env::join_paths(read_only)?),
        option("--append-profile=", profile.into()),
    ])
}

/// Links the shell under the name of the model's program, unless that program is Safehouse itself.
fn link_shim(model: &Model, run_dir: &RunDir) -> Result<Option<PathBuf>> {
    let words = shell_words::split(&model.command).unwrap_or_default();
    let program = words
        .iter()
        .find(|word| !word.contains('='))
        .and_then(|word| Path::new(word).file_name())
        .unwrap_or("sh".as_ref());
    if program.to_string_lossy().starts_with("safehouse") {
        return Ok(None);
    }

    let folder = run_dir.read_only_share().join("shim");
    let shim = folder.join(program);
    files::remove(&shim)?;
    files::private_dir(&folder)?;
    std::os::unix::fs::symlink("/bin/sh", &shim)?;
    Ok(Some(shim))
}

/// Returns the text of crew's profile. Safehouse leaves the network open and the whole git
/// directory writable; these rules come last, and so win.
fn rules(network: Network, git_dir: &Path, worktree: &Path) -> String {
    let hooks = quoted(&git_dir.join("hooks"));
    let config = quoted(&git_dir.join("config"));
    let pointer = quoted(&worktree.join(".git"));
    let mut rules =
        format!("(deny file-write* (subpath {hooks}) (literal {config}) (literal {pointer}))\n");

    if network != Network::Open {
        rules += "(deny network-outbound (remote ip \"*:*\"))\n";
        rules += "(allow network-outbound (remote ip \"localhost:*\"))\n";
    }
    rules
}

fn quoted(path: &Path) -> String {
    let escaped = path
        .to_string_lossy()
        .replace('\\', "\\\\")
        .replace('"', "\\\"");
    format!("\"{escaped}\"")
}
