//! Defines what a preset adds to an agent's launch.

use std::path::Path;

use super::login::Login;
use super::tokens::TokenFiles;
use crate::config::Mount;
use crate::model::host::Destination;
use crate::sys::variables::Variables;

/// What a preset adds to the launch.
#[derive(Default)]
pub struct AgentSetup {
    pub arguments: Vec<String>,
    pub variables: Vec<(String, String)>,
    /// More of the shell's variables to pass on.
    pub wanted: Vec<String>,
    /// The variables that the CLI sets for itself, from its settings.
    pub own_variables: Vec<(String, String)>,
    /// The proxy variables that were taken out of its settings.
    pub proxy_variables: Variables,
    /// Where the CLI's model is served.
    pub hosts: Vec<Destination>,
    pub mounts: Vec<Mount>,
    pub logins: Vec<Login>,
    /// Whether the conversation is in fact continued.
    pub continues: bool,
    pub interrupt_key: Option<String>,
    pub token_files: Option<TokenFiles>,
}

impl AgentSetup {
    /// Returns the variables that the CLI ends up with, if it is `given` these.
    pub fn all_variables(&self, given: &Variables) -> Variables {
        let added = self.variables.iter().chain(&self.own_variables);
        given.clone().with(added.cloned())
    }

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
