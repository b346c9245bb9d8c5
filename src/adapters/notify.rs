//! Runs the user's `notify.command` when a run needs a person.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::config::Config;
use crate::model::run::Run;
use crate::output::text;
use crate::sys::process::Command;
use crate::sys::secret;
use crate::sys::variables::Variables;

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The user's command, if there is one, with an environment that lacks the user's secrets.
#[derive(Clone, Serialize, Deserialize)]
pub struct Notifier {
    command: Option<String>,
    variables: Variables,
}

impl Notifier {
    pub fn new(config: &Config) -> Self {
        let withheld = config.withheld_variables();
        Self {
            command: config.notify.clone(),
            variables: Variables::of_this_process()
                .only(|name| !withheld.iter().any(|it| it == name)),
        }
    }

    pub fn has_command(&self) -> bool {
        self.command.is_some()
    }

    /// Runs the command, and only logs a failure. The event goes on standard input, so that nothing
    /// an agent or a ticket says reaches the command line.
    pub fn send(&self, run: &Run, event: impl std::fmt::Display, detail: &str, next_step: &str) {
        let Some(command) = &self.command else { return };
        let message = json!(crate::output::json::versioned(json!({
            "event": event.to_string(),
            "ticket": run.ticket.id,
            "title": text::line(&run.ticket.title),
            "model": run.launch.model,
            "detail": secret::safe_line(detail),
            "nextStep": next_step,
            "worktree": run.place.worktree,
            "at": chrono::Utc::now(),
        })));

        let shell = Command::new("/bin/sh")
            .named("notify.command")
            .args(["-c", command])
            .only_env(self.variables.iter())
            // Not in the worktree, where a relative path would name something of the agent's.
            .in_dir("/".as_ref())
            .unlogged()
            .input(format!("{message}\n"))
            .slow(TIME_LIMIT);
        if let Err(error) = shell.run() {
            tracing::warn!(ticket = %run.ticket.id, "{error}");
        }
    }
}
