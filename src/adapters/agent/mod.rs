//! Presets: what each agent CLI needs in order to start with nobody there, to resume, and to report what it does.
//!
//! A CLI gets a config folder of the run's own. The user's settings are copied in and their instructions are shown
//! read-only, so nothing that the CLI on the host later obeys can be changed from a run.

mod claude;
mod codex;
mod cursor;
mod gemini;
mod login;
mod opencode;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

pub use self::login::Login;
use crate::config::{Access, Model, Mount, sounds_secret};
use crate::error::Result;
use crate::model::activity::Signal;
use crate::output::text;
use crate::sys::files;
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::variables::Variables;

pub struct Preset {
    /// The program's name, which is also the name of its shipped model.
    pub program: &'static str,
    /// The variables that it signs in with, and that point it at another service.
    pub variables: &'static [&'static str],
    prepare: fn(&PresetContext<'_>, &mut AgentSetup) -> Result<()>,
    /// The words that go right before the prompt.
    before_prompt: &'static [&'static str],
}

const PRESETS: [&Preset; 5] = [
    &claude::PRESET,
    &codex::PRESET,
    &gemini::PRESET,
    &opencode::PRESET,
    &cursor::PRESET,
];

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
    /// The words that follow the program in the model's command.
    pub flags: Vec<String>,
    pub worktree: &'a Path,
    pub clone: &'a Path,
    /// The user's home folder.
    pub home: &'a Path,
    /// The run's, on the host.
    pub run_home: &'a Path,
    /// Whether the agent sees the run's home folder in place of the user's.
    pub has_own_home: bool,
    pub is_sandboxed: bool,
    /// The `crew` that the agent can run.
    pub crew: &'a Path,
    pub variables: &'a Variables,
    /// The conversation to continue.
    pub conversation: Option<&'a str>,
    pub servers: &'a [AgentMcpServer],
}

/// What a preset adds to the launch.
#[derive(Default)]
pub struct AgentSetup {
    pub arguments: Vec<String>,
    pub variables: Vec<(String, String)>,
    /// More of the shell's variables to pass on.
    pub wanted: Vec<String>,
    pub mounts: Vec<Mount>,
    pub logins: Vec<Login>,
    /// Whether the conversation is in fact continued.
    pub continues: bool,
}

/// The program that a shell command's added arguments reach, and the flags that it has already.
pub fn program_of(command: &str) -> Option<(String, Vec<String>)> {
    let words = shell_words::split(command).ok()?;
    let last = words
        .rsplit(|word| ["&&", "||", "|"].contains(&word.as_str()) || word.ends_with(';'))
        .next()?;
    let start = last.iter().position(|word| {
        !word.contains('=') && !["exec", "env", "command"].contains(&word.as_str())
    })?;
    Some((last[start].clone(), last[start + 1..].to_vec()))
}

/// The preset of the CLI that a model runs, with the flags that its command gives it.
pub fn preset_of(model: &Model) -> Option<(&'static Preset, Vec<String>)> {
    let (program, flags) = program_of(&model.command)?;
    PRESETS
        .into_iter()
        .find(|preset| Path::new(&program).ends_with(preset.program))
        .map(|preset| (preset, flags))
}

/// The variables that a model signs in with. One that is named after a CLI is taken to be a wrapper around it.
pub fn variables_of(model: &Model) -> &'static [&'static str] {
    let named = || {
        PRESETS
            .into_iter()
            .find(|preset| preset.program == model.name.as_str())
    };
    preset_of(model)
        .map(|(preset, _)| preset)
        .or_else(named)
        .map_or(&[], |preset| preset.variables)
}

impl Preset {
    pub fn setup(&self, context: &PresetContext<'_>) -> Result<AgentSetup> {
        let mut setup = AgentSetup::default();
        files::private_dir(context.run_home)?;
        (self.prepare)(context, &mut setup)?;
        setup.add(self.before_prompt);
        Ok(setup)
    }

    /// For a CLI whose settings are out of crew's reach.
    pub fn bare_setup(&self) -> AgentSetup {
        AgentSetup {
            arguments: self.before_prompt.iter().map(ToString::to_string).collect(),
            ..AgentSetup::default()
        }
    }
}

impl AgentSetup {
    fn add(&mut self, arguments: &[&str]) {
        self.arguments
            .extend(arguments.iter().map(ToString::to_string));
    }

    fn set(&mut self, name: &str, value: impl AsRef<Path>) {
        self.variables
            .push((name.into(), value.as_ref().to_string_lossy().into_owned()));
    }

    fn resume(&mut self, arguments: &[&str]) {
        self.continues = true;
        self.add(arguments);
    }
}

impl PresetContext<'_> {
    fn files(&self) -> UntrustedDir<'_> {
        UntrustedDir(self.run_home)
    }

    /// A path in the run's home folder, as the agent sees it.
    fn seen(&self, path: &str) -> PathBuf {
        if self.has_own_home {
            self.home
        } else {
            self.run_home
        }
        .join(path)
    }

    /// The CLI's folder on the host: where `variable` says, else `usual` in the home folder.
    fn users(&self, variable: &str, usual: &str) -> PathBuf {
        std::env::var_os(variable)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
            .unwrap_or_else(|| self.home.join(usual))
    }

    fn has_flag(&self, names: &[&str]) -> bool {
        self.flags
            .iter()
            .any(|flag| names.contains(&flag.split('=').next().unwrap_or(flag)))
    }

    /// Adds the flag that turns approvals off, unless the user chose a mode or there is no sandbox to make it safe.
    fn skip_approvals(&self, setup: &mut AgentSetup, flag: &str, modes: &[&str]) {
        if self.is_sandboxed && !self.has_flag(modes) && !self.has_flag(&[flag]) {
            setup.add(&[flag]);
        }
    }

    /// Shows the named entries of the user's folder `from` in the run's folder `to`: files as copies, folders read-only.
    fn share(&self, setup: &mut AgentSetup, from: &Path, to: &str, names: &[&str]) -> Result<()> {
        for (source, target) in names
            .iter()
            .map(|name| (from.join(name), format!("{to}/{name}")))
        {
            if source.is_file() {
                self.files().write(&target, std::fs::read(&source)?)?;
            } else if source.is_dir() && self.has_own_home {
                // Skills are often links into a folder of dotfiles.
                let linked = files::entries(&source)
                    .filter(|entry| entry.is_symlink())
                    .filter_map(|link| link.canonicalize().ok());
                setup.mounts.extend(
                    linked
                        .filter(|path| !self.home.starts_with(path))
                        .map(|path| Mount::in_place(path, Access::ReadOnly)),
                );
                setup.mounts.push(Mount {
                    source,
                    target: self.seen(&target),
                    access: Access::ReadOnly,
                });
            } else if source.is_dir() {
                self.files().link(&target, &source);
            }
        }
        Ok(())
    }

    /// The shell command by which a hook reports.
    fn report(&self, signal: Signal) -> String {
        format!(
            "{} report {}",
            text::quoted(self.crew),
            json!(signal).as_str().unwrap_or_default()
        )
    }

    /// Adds crew's hooks beside the user's, in the shape that Claude Code, Codex and Gemini share.
    fn add_hooks(&self, settings: &mut Value, hooks: &[(&str, Signal)]) {
        for (event, signal) in hooks {
            let entry = json!({"hooks": [{"type": "command", "command": self.report(*signal)}]});
            let events = table(settings, "hooks");
            events[event] = events[event]
                .as_array()
                .into_iter()
                .flatten()
                .cloned()
                .chain([entry])
                .collect();
        }
    }

    /// The user's own MCP servers may hold their tokens, so only an agent with no sandbox keeps them.
    fn set_servers(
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

    /// Takes the credentials out of a table of variables in the user's settings, and returns them. Other services'
    /// tokens are often kept there, and an agent with no sandbox has them anyway.
    fn take_secrets(&self, variables: Option<&mut Value>) -> Vec<(String, Value)> {
        let Some(variables) = variables
            .and_then(Value::as_object_mut)
            .filter(|_| self.is_sandboxed)
        else {
            return Vec::new();
        };
        let (secrets, rest): (Vec<_>, Vec<_>) = std::mem::take(variables)
            .into_iter()
            .partition(|(name, _)| sounds_secret(name));
        variables.extend(rest);
        secrets
    }

    /// Whether a file whose name ends with `name` is at most `depth` folders below `folder` in the run's home.
    fn has_file(&self, folder: &str, depth: usize, name: &str) -> bool {
        let below = |paths: Vec<PathBuf>, _| {
            paths
                .iter()
                .flat_map(|path| files::entries(path))
                .take(10_000)
                .collect()
        };
        (0..=depth)
            .fold(vec![self.run_home.join(folder)], below)
            .iter()
            .any(|path| path.to_string_lossy().ends_with(name))
    }
}

impl AgentMcpServer {
    /// The common JSON entry. `reference` spells a variable in the way that the CLI expands.
    fn entry(&self, reference: impl Fn(&str) -> String) -> Value {
        let env: serde_json::Map<_, _> = self
            .variables
            .iter()
            .map(|name| (name.clone(), reference(name).into()))
            .collect();
        json!({"command": self.command, "args": self.arguments, "env": env})
    }
}

/// The table under `key`, made if it is missing or is something else.
fn table<'a>(parent: &'a mut Value, key: &str) -> &'a mut Value {
    if !parent[key].is_object() {
        parent[key] = json!({});
    }
    &mut parent[key]
}

/// The JSON object in a user's file, or an empty one. Claude Code's state can be far larger than a config may be.
fn read_object(path: &Path) -> Value {
    let parsed = std::fs::read(path)
        .ok()
        .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    parsed.filter(Value::is_object).unwrap_or_else(|| json!({}))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_program_is_the_one_that_added_arguments_reach() {
        for (command, program) in [
            ("claude --model opus", "claude"),
            ("A=1 env B=2 /opt/bin/codex -m x", "/opt/bin/codex"),
            ("cd {{worktree}} && exec gemini", "gemini"),
            ("claude --version; my-agent", "my-agent"),
        ] {
            assert_eq!(program_of(command).unwrap().0, program);
        }
    }
}
