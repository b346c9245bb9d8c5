//! The `safehouse` runner, which runs each command under Agent Safehouse, a wrapper around macOS's
//! `sandbox-exec`.

mod profile;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::view::{GitView, SandboxCommand, SandboxView};
use super::{Capabilities, Runner, SandboxEntry, Wrapper, toolchains};
use crate::config::{Access, Config, Model};
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::paths::{self, RunDir};
use crate::sys::process::Command;
use crate::sys::variables::Variables;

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
            is_remote: false,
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

    /// The worktree's submodules have git directories that the agent can write.
    fn git_prefix(&self, _: &Run, view: &GitView<'_>, _is_live: bool) -> Result<Vec<OsString>> {
        let profile = view.files.read_only_share().join("git.sb");
        files::write(
            &profile,
            "(deny network*)\n(deny lsopen)\n(deny file-write* (subpath \"/\"))\n(allow file-write* (literal \"/dev/null\"))\n",
        )?;
        Ok(vec![
            "safehouse".into(),
            option("--workdir=", view.worktree),
            option("--append-profile=", profile),
            "--".into(),
        ])
    }

    fn is_started_by(&self, model: &Model) -> bool {
        program_name(model).starts_with("safehouse")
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
    /// What a command gets unless it has a variable of that name.
    #[serde(default)]
    defaults: Variables,
}

impl SafehouseWrapper {
    /// Writes the run's profile and shim, and works out Safehouse's options.
    pub fn new(model: &Model, view: &SandboxView<'_>) -> Result<Self> {
        files::private_dir(&view.git.files.home())?;
        let shim = link_shim(model, view.git.files)?;
        // Cursor's CLI keeps its login in the Keychain, and takes no copy of it.
        let has_keychain = shim
            .as_ref()
            .is_some_and(|shim| shim.ends_with("cursor-agent"));
        Ok(Self {
            options: prepare_options(view, has_keychain)?,
            shim,
            defaults: own_folders(view.git.files),
        })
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

        command.variables = self.defaults.clone().with(command.variables.iter());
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

/// Points tools at the run's home folder, away from the user's folders that the profile shuts.
fn own_folders(run_files: &RunDir) -> Variables {
    let folders = [
        ("GH_CONFIG_DIR", ".config/gh"),
        ("CARGO_INSTALL_ROOT", ".local"),
        ("UV_TOOL_DIR", ".local/share/uv/tools"),
        ("UV_TOOL_BIN_DIR", ".local/bin"),
        ("PIPX_HOME", ".local/share/pipx"),
        ("PIPX_BIN_DIR", ".local/bin"),
        ("GOBIN", ".local/bin"),
    ];
    // Some programs would ask the Keychain for the system's certificates.
    let certificates = Some(Path::new("/etc/ssl/cert.pem")).filter(|file| file.exists());
    Variables::default()
        .with(folders.map(|(name, folder)| (name, run_files.home().join(folder))))
        .with(certificates.map(|file| ("SSL_CERT_FILE", file)))
}

fn option(name: &str, value: impl Into<OsString>) -> OsString {
    OsString::from_iter([name.into(), value.into()])
}

/// Writes the run's profile, and returns the options that name it and the folders to allow.
fn prepare_options(view: &SandboxView<'_>, has_keychain: bool) -> Result<Vec<OsString>> {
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
        profile::rules(view, &paths::home()?, has_keychain),
    )?;
    read_only.extend(toolchains::certificate_paths());
    // Safehouse refuses a read-only path that does not exist.
    read_only.retain(|path| path.exists());

    Ok(vec![
        option("--workdir=", worktree),
        option("--add-dirs=", std::env::join_paths(writable)?),
        option("--add-dirs-ro=", std::env::join_paths(read_only)?),
        option("--append-profile=", profile),
    ])
}

fn program_name(model: &Model) -> String {
    let words = shell_words::split(&model.command).unwrap_or_default();
    let program = words.iter().find(|word| !word.contains('='));
    let name = program.and_then(|word| Path::new(word).file_name()?.to_str());
    name.unwrap_or("sh").to_owned()
}

/// Links the shell under the name of the model's program, unless that program is Safehouse itself.
fn link_shim(model: &Model, run_dir: &RunDir) -> Result<Option<PathBuf>> {
    if Safehouse.is_started_by(model) {
        return Ok(None);
    }

    let folder = run_dir.read_only_share().join("shim");
    let shim = folder.join(program_name(model));
    files::remove(&shim)?;
    files::private_dir(&folder)?;
    std::os::unix::fs::symlink("/bin/sh", &shim)?;
    Ok(Some(shim))
}
