//! Holds a preset for each agent CLI that crew knows, which says what the CLI needs in order to
//! start with nobody there, to resume, and to report what it does.
//!
//! A CLI gets a config folder of the run's own. The user's settings are copied in and their
//! instructions are shown read-only, so nothing that the CLI on the host later obeys can be changed
//! from a run.

mod claude;
mod codex;
mod context;
mod cursor;
mod gemini;
mod login;
mod opencode;
pub mod provider;
mod settings;
mod setup;
pub mod tokens;

use std::path::Path;

pub use self::context::{AgentMcpServer, PresetContext};
pub use self::login::{Login, LoginLender};
pub use self::setup::AgentSetup;
use self::tokens::TokenFiles;
use crate::config::Model;
use crate::error::Result;
use crate::sys::files;

/// How to start one agent CLI.
pub struct Preset {
    /// The program's name, which is also the name of its shipped model.
    pub program: &'static str,
    /// The variables that the CLI signs in with, and that point it at another service.
    pub variables: &'static [&'static str],
    /// Writes the CLI's files into the run's home folder, and adds to the launch.
    prepare: fn(&PresetContext<'_>, &mut AgentSetup) -> Result<()>,
    /// The words that go right before the prompt.
    before_prompt: &'static [&'static str],
    /// The words with which the CLI takes one turn with no terminal and then exits, and their other
    /// spellings. Unset if crew has not been tried with them.
    headless: Option<(&'static str, &'static [&'static str])>,
    /// The key that dismisses a dialog without an answer and ends a turn, if one is known to.
    interrupt_key: Option<&'static str>,
    /// The files in which the CLI counts its tokens, if crew can read them.
    pub token_files: Option<TokenFiles>,
}

const ESCAPE: &str = "\x1b";

/// The names of the files and folders in a repository from which some CLI takes instructions, hooks
/// or MCP servers.
pub const REPOSITORY_FILES: [&str; 14] = [
    "AGENTS.md",
    "AGENTS.override.md",
    "CLAUDE.md",
    "CLAUDE.local.md",
    "GEMINI.md",
    ".agents",
    ".claude",
    ".codex",
    ".cursor",
    ".cursorrules",
    ".gemini",
    ".mcp.json",
    ".opencode",
    "opencode.json",
];

const PRESETS: [&Preset; 5] = [
    &claude::PRESET,
    &codex::PRESET,
    &gemini::PRESET,
    &opencode::PRESET,
    &cursor::PRESET,
];

/// Returns the program that a shell command's added arguments reach, and the flags that it has
/// already.
pub fn program_of(command: &str) -> Option<(String, Vec<String>)> {
    let ends_command =
        |word: &String| ["&&", "||", "|"].contains(&word.as_str()) || word.ends_with(';');
    let is_prefix = |word: &str| word.contains('=') || ["exec", "env", "command"].contains(&word);

    let words = shell_words::split(command).ok()?;
    let last = words.rsplit(ends_command).next()?;
    let start = last.iter().position(|word| !is_prefix(word))?;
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

/// Returns the model with a command that takes one turn with no terminal, if its preset has one.
pub fn headless(model: &Model) -> Option<Model> {
    let (preset, flags) = preset_of(model)?;
    let (words, spellings) = preset.headless?;
    let mut model = model.clone();
    if !flags.iter().any(|flag| spellings.contains(&flag.as_str())) {
        model.command = format!("{} {words}", model.command.trim_end());
    }
    Some(model)
}

/// Returns the variables that a model signs in with. A model that is named after a CLI is taken to
/// be a wrapper around that CLI.
pub fn variables_of(model: &Model) -> &'static [&'static str] {
    if let Some((preset, _)) = preset_of(model) {
        return preset.variables;
    }
    PRESETS
        .into_iter()
        .find(|preset| preset.program == model.name.as_str())
        .map_or(&[], |preset| preset.variables)
}

impl Preset {
    /// Writes the CLI's files into the run's home folder, and returns what to add to the launch.
    pub fn setup(&self, context: &PresetContext<'_>) -> Result<AgentSetup> {
        let mut setup = AgentSetup {
            interrupt_key: self.interrupt_key.map(String::from),
            token_files: self.token_files,
            ..AgentSetup::default()
        };
        files::private_dir(context.run_home)?;
        (self.prepare)(context, &mut setup)?;
        setup.add(self.before_prompt);
        Ok(setup)
    }

    /// Returns only the words that go before the prompt, for a CLI whose settings are out of crew's
    /// reach.
    pub fn bare_setup(&self) -> AgentSetup {
        AgentSetup {
            arguments: self.before_prompt.iter().map(ToString::to_string).collect(),
            ..AgentSetup::default()
        }
    }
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
