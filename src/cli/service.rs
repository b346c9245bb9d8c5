//! `crew service`

use std::process::ExitCode;

use super::output::{self, say};
use crate::autostart;
use crate::config::{Config, SecretSource};
use crate::error::Result;

/// Run the watcher as a systemd user unit or a launchd agent
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew service install")]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Start the watcher now and at every login; again, to restart it
    #[command(after_help = "Example:\n  crew service install")]
    Install,
    /// Stop the watcher and remove its unit; the agents keep running
    #[command(after_help = "Example:\n  crew service uninstall")]
    Uninstall,
    /// Say whether it is installed and running
    #[command(after_help = "Example:\n  crew service status --json")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub fn run(args: &Args) -> Result<ExitCode> {
    match args.what {
        What::Install => {
            let config = Config::discover()?;
            if config.linear.as_ref().is_some_and(|linear| {
                linear.api_key.as_ref().is_none_or(|key| matches!(key, SecretSource::Variable(_)))
            }) {
                tracing::warn!(
                    "the service will not have this shell's variables; set linear.apiKey to a file, a command or an op:// reference"
                );
            }
            say(format!("The watcher is running, from {}", autostart::install(&config.path)?.display()));
        }
        What::Uninstall if autostart::uninstall()? => {
            say("The watcher is stopped and its unit removed. The agents keep running.")
        }
        What::Uninstall => say("It was not installed."),
        What::Status { json } => {
            let file = autostart::file()?;
            let is_running = file.exists() && autostart::is_active();
            match (json, file.exists()) {
                (true, installed) => {
                    output::json(&serde_json::json!({"installed": installed, "running": is_running, "file": file}))?
                }
                (_, true) => say(format!(
                    "It is installed at {}, and {}running.",
                    file.display(),
                    if is_running { "" } else { "not " }
                )),
                (_, false) => say("It is not installed. `crew service install` does that."),
            }
            return Ok(super::exit_code(is_running));
        }
    }
    Ok(ExitCode::SUCCESS)
}
