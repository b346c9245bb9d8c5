//! Defines what a preset adds to an agent's launch.

use std::path::Path;

use super::login::Login;
use super::tokens::TokenFiles;
use crate::config::Mount;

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
    pub interrupt_key: Option<String>,
    pub token_files: Option<TokenFiles>,
}

impl AgentSetup {
    /// Adds arguments to the CLI's command.
    pub(super) fn add(&mut self, arguments: &[&str]) {
        self.arguments
            .extend(arguments.iter().map(ToString::to_string));
    }

    /// Sets a variable for the CLI.
    pub(super) fn set(&mut self, name: &str, value: impl AsRef<Path>) {
        self.variables
            .push((name.into(), value.as_ref().to_string_lossy().into_owned()));
    }

    /// Adds the arguments that continue a conversation.
    pub(super) fn resume(&mut self, arguments: &[&str]) {
        self.continues = true;
        self.add(arguments);
    }
}
