//! Describes a launch to a preset, and provides the steps that several presets share.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::login::{HostProgram, Renewal, RenewingCli};
use super::settings::table;
use super::setup::AgentSetup;
use crate::config::{Access, Mount, sounds_secret};
use crate::error::Result;
use crate::model::activity::Signal;
use crate::output::text;
use crate::sys::files;
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::variables::Variables;

/// An MCP server that the CLI is to start.
pub struct AgentMcpServer {
    pub name: String,
    pub command: String,
    pub arguments: Vec<String>,
    /// The names of the variables that it needs from the agent's environment.
    pub variables: Vec<String>,
}

/// What a preset is told about the launch.
pub struct PresetContext<'a> {
    /// The program in the model's command.
    pub program: String,
    /// The words that follow the program in the model's command.
    pub flags: Vec<String>,
    pub worktree: &'a Path,
    pub clone: &'a Path,
    /// The user's home folder.
    pub home: &'a Path,
    /// The run's home folder, on the host.
    pub run_home: &'a Path,
    /// Whether the agent sees the run's home folder in place of the user's.
    pub has_own_home: bool,
    pub is_sandboxed: bool,
    /// Whether the agent's only way out is crew's proxy.
    pub has_proxy: bool,
    /// The `crew` that the agent can run.
    pub crew: &'a Path,
    /// The variables that the agent gets.
    pub variables: &'a Variables,
    /// Those of them that the model's own `env` sets.
    pub configured: &'a [String],
    /// The variables for a program that is run on the host in order to sign the agent in.
    pub host_variables: &'a Variables,
    /// The conversation to continue.
    pub conversation: Option<&'a str>,
    pub servers: &'a [AgentMcpServer],
}

impl PresetContext<'_> {
    /// Returns the run's home folder, in which an earlier agent may have left anything.
    pub(super) fn files(&self) -> UntrustedDir<'_> {
        UntrustedDir(self.run_home)
    }

    /// Returns a path in the run's home folder, as the agent sees it.
    pub(super) fn agent_path(&self, path: &str) -> PathBuf {
        let home = if self.has_own_home {
            self.home
        } else {
            self.run_home
        };
        home.join(path)
    }

    /// The CLI's folder on the host: where `variable` says, else `usual` in the home folder.
    pub(super) fn user_dir(&self, variable: &str, usual: &str) -> PathBuf {
        std::env::var_os(variable)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
            .unwrap_or_else(|| self.home.join(usual))
    }

    /// Returns the way to have the CLI renew its login on the host. The model's program is used
    /// only if it is named by a whole path that no agent can write to.
    pub(super) fn renewal(&self, cli: RenewingCli, usual_program: &str) -> Renewal {
        let named = Path::new(&self.program);
        let is_the_users = named.is_absolute()
            && named.is_file()
            && !files::real(named).starts_with(files::real(self.worktree));
        let program = if is_the_users {
            &self.program
        } else {
            usual_program
        };
        Renewal {
            cli,
            program: HostProgram {
                argv: vec![program.to_owned()],
                variables: self.host_variables.clone(),
            },
        }
    }

    /// Whether the model's command has one of these flags, with or without `=value`.
    pub(super) fn has_flag(&self, names: &[&str]) -> bool {
        self.flags
            .iter()
            .any(|flag| names.contains(&flag.split('=').next().unwrap_or(flag)))
    }

    /// Adds `flag`, unless the model's command has it already.
    pub(super) fn add_missing_flag(&self, setup: &mut AgentSetup, flag: &str) {
        if !self.has_flag(&[flag]) {
            setup.add(&[flag]);
        }
    }

    /// Adds the flag that turns approvals off, unless the user chose a mode or there is no sandbox
    /// to make it safe.
    pub(super) fn skip_approvals(&self, setup: &mut AgentSetup, flag: &str, modes: &[&str]) {
        if self.is_sandboxed && !self.has_flag(modes) {
            self.add_missing_flag(setup, flag);
        }
    }

    /// Shows the named entries of the user's folder `from` in the run's folder `to`: files as
    /// copies, folders read-only.
    pub(super) fn share(
        &self,
        setup: &mut AgentSetup,
        from: &Path,
        to: &str,
        names: &[&str],
    ) -> Result<()> {
        for name in names {
            let source = from.join(name);
            let target = format!("{to}/{name}");
            if source.is_file() {
                self.files().write(&target, std::fs::read(&source)?)?;
            } else if source.is_dir() && self.has_own_home {
                self.mount_folder(setup, source, &target);
            } else if source.is_dir() {
                self.files().link(&target, &source);
            }
        }
        Ok(())
    }

    /// Mounts the user's folder `source` read-only at `target` in the run's home folder.
    fn mount_folder(&self, setup: &mut AgentSetup, source: PathBuf, target: &str) {
        // Skills are often links into a folder of dotfiles.
        for link in files::entries(&source).filter(|entry| entry.is_symlink()) {
            if let Ok(linked) = link.canonicalize()
                && !self.home.starts_with(&linked)
            {
                setup.mounts.push(Mount::in_place(linked, Access::ReadOnly));
            }
        }

        setup.mounts.push(Mount {
            source,
            target: self.agent_path(target),
            access: Access::ReadOnly,
        });
    }

    /// Returns the shell command by which a hook reports `signal` to crew.
    pub(super) fn report_command(&self, signal: Signal) -> String {
        format!(
            "{} report {}",
            text::quoted(self.crew),
            json!(signal).as_str().unwrap_or_default()
        )
    }

    /// Adds crew's hooks beside the user's, in the shape that Claude Code, Codex and Gemini share.
    pub(super) fn add_hooks(&self, settings: &mut Value, hooks: &[(&str, Signal)]) {
        for (event, signal) in hooks {
            let command = self.report_command(*signal);
            let events = table(settings, "hooks");
            let mut entries = events[event].as_array().cloned().unwrap_or_default();
            entries.push(json!({"hooks": [{"type": "command", "command": command}]}));
            events[event] = entries.into();
        }
    }

    /// Puts the run's MCP servers under `key`, each in the form that `entry` gives it. The user's
    /// own MCP servers may hold their tokens, so only an agent with no sandbox keeps them.
    pub(super) fn set_servers(
        &self,
        settings: &mut Value,
        key: &str,
        entry: impl Fn(&AgentMcpServer) -> Value,
    ) {
        if self.is_sandboxed {
            settings[key] = json!({});
        }
        for server in self.servers {
            table(settings, key)[&server.name] = entry(server);
        }
    }

    /// Takes the credentials out of a table of variables in the user's settings, and returns them.
    /// Other services' tokens are often kept there, and an agent with no sandbox has them anyway.
    pub(super) fn take_secrets(&self, variables: Option<&mut Value>) -> Vec<(String, Value)> {
        if !self.is_sandboxed {
            return Vec::new();
        }
        let Some(Value::Object(variables)) = variables else {
            return Vec::new();
        };

        let (secrets, rest): (Vec<_>, Vec<_>) = std::mem::take(variables)
            .into_iter()
            .partition(|(name, _)| sounds_secret(name));
        variables.extend(rest);
        secrets
    }

    /// Whether a file whose path ends with `name` is exactly `depth` folders below `folder` in the
    /// run's home.
    pub(super) fn has_file(&self, folder: &str, depth: usize, name: &str) -> bool {
        let mut paths = vec![self.run_home.join(folder)];
        for _ in 0..=depth {
            paths = paths
                .iter()
                .flat_map(|path| files::entries(path))
                .take(10_000)
                .collect();
        }
        paths
            .iter()
            .any(|path| path.to_string_lossy().ends_with(name))
    }
}

impl AgentMcpServer {
    /// Returns the server's entry in the JSON form that several CLIs share. `reference` spells a
    /// variable in the way that the CLI expands.
    pub(super) fn entry(&self, reference: impl Fn(&str) -> String) -> Value {
        let env: serde_json::Map<_, _> = self
            .variables
            .iter()
            .map(|name| (name.clone(), reference(name).into()))
            .collect();
        json!({"command": self.command, "args": self.arguments, "env": env})
    }
}
