//! Agent Safehouse, which wraps macOS's `sandbox-exec`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::view::{SandboxCommand, SandboxView};
use super::{Capabilities, Runner, SandboxEntry, Wrapper, toolchains};
use crate::config::{Access, Config, Model, Network};
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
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
        view.link_crew()?;
        Ok(SandboxEntry {
            wrapper: Wrapper::Safehouse(wrapper),
            ..SandboxEntry::default()
        })
    }

    fn passes_variable(&self, name: &str) -> bool {
        toolchains::need_variable(name)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SafehouseWrapper {
    options: Vec<OsString>,
    /// A link to the shell that is named like the agent's CLI, by which Safehouse picks its profile. `None` if
    /// the model's command calls Safehouse itself.
    shim: Option<PathBuf>,
}

impl SafehouseWrapper {
    pub fn new(model: &Model, view: &SandboxView<'_>) -> Result<Self> {
        let run = view.git.files;
        let git_dir = &view.git_dir;
        files::private_dir(&run.home())?;
        let mounts = |access| {
            view.mounts()
                .filter(move |mount| mount.access == access)
                .map(|mount| mount.source.clone())
        };
        let writable = [view.git.worktree.to_owned(), git_dir.clone(), run.home()]
            .into_iter()
            .chain(mounts(Access::Writable));
        let read_only = [run.given(), paths::this_program()?]
            .into_iter()
            .chain(mounts(Access::ReadOnly));
        let profile = run.given().join("crew.sb");
        files::write(
            &profile,
            rules(view.settings.network, git_dir, view.git.worktree),
        )?;
        let option = |name: &str, value: OsString| {
            [OsString::from(name), value]
                .into_iter()
                .collect::<OsString>()
        };
        let options = vec![
            option("--workdir=", view.git.worktree.into()),
            option("--add-dirs=", std::env::join_paths(writable)?),
            // It refuses a read-only path that does not exist.
            option(
                "--add-dirs-ro=",
                std::env::join_paths(read_only.filter(|path| path.exists()))?,
            ),
            option("--append-profile=", profile.into()),
        ];
        let words = shell_words::split(&model.command).unwrap_or_default();
        let program = words
            .iter()
            .find(|word| !word.contains('='))
            .and_then(|word| Path::new(word).file_name())
            .unwrap_or("sh".as_ref());
        let shim = Some(run.given().join("shim").join(program))
            .filter(|_| !program.to_string_lossy().starts_with("safehouse"));
        if let Some(shim) = &shim {
            files::remove(shim)?;
            files::private_dir(&run.given().join("shim"))?;
            std::os::unix::fs::symlink("/bin/sh", shim)?;
        }
        Ok(Self { options, shim })
    }

    pub fn wrap(&self, mut command: SandboxCommand<'_>) -> (Vec<OsString>, Variables) {
        match (&self.shim, command.argv.first_mut()) {
            (None, _) if command.is_agent => return (command.argv, command.variables),
            (Some(shim), Some(shell)) if command.is_agent => *shell = shim.into(),
            _ => {}
        }
        let names: Vec<_> = command
            .variables
            .iter()
            .map(|(name, _)| name.to_string_lossy())
            .collect();
        let passed = format!("--env-pass={}", names.join(",")).into();
        (
            [
                vec!["safehouse".into()],
                self.options.clone(),
                vec![passed, "--".into()],
                command.argv,
            ]
            .concat(),
            command.variables,
        )
    }
}

/// Safehouse leaves the network open and the whole git directory writable. These rules come last, and so win.
fn rules(network: Network, git_dir: &Path, worktree: &Path) -> String {
    let quoted = |path: PathBuf| {
        format!(
            "\"{}\"",
            path.to_string_lossy()
                .replace('\\', "\\\\")
                .replace('"', "\\\"")
        )
    };
    let hooks = quoted(git_dir.join("hooks"));
    let config = quoted(git_dir.join("config"));
    let pointer = quoted(worktree.join(".git"));
    let files =
        format!("(deny file-write* (subpath {hooks}) (literal {config}) (literal {pointer}))\n");
    let loopback_only = "(deny network-outbound (remote ip \"*:*\"))\n(allow network-outbound (remote ip \"localhost:*\"))\n";
    files
        + if network == Network::Open {
            ""
        } else {
            loopback_only
        }
}
