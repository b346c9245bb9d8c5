//! `crew service`

use std::collections::BTreeSet;
use std::process::ExitCode;

use super::output::{self, say};
use crate::adapters::{agent, autostart};
use crate::config::Config;
use crate::config::sources::CREDENTIAL_KEYS;
use crate::error::Result;
use crate::output::text;

/// Run the watcher as a systemd user unit or a launchd agent
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew service install")]
pub struct Args {
    #[command(subcommand)]
    command: ServiceCommand,
}

#[derive(clap::Subcommand)]
enum ServiceCommand {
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
    match args.command {
        ServiceCommand::Install => {
            let config = Config::discover()?;
            warn_of_lost_variables(&config);
            say(format!(
                "The watcher is running, from {}",
                autostart::install(&config.path)?.display()
            ));
        }
        ServiceCommand::Uninstall if autostart::uninstall()? => {
            say("The watcher is stopped and its unit removed. The agents keep running.")
        }
        ServiceCommand::Uninstall => say("It was not installed."),
        ServiceCommand::Status { json } => {
            let file = autostart::file()?;
            let is_running = file.exists() && autostart::is_active();
            match (json, file.exists()) {
                (true, installed) => output::json(
                    &serde_json::json!({"installed": installed, "running": is_running, "file": file}),
                )?,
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

fn warn_of_lost_variables(config: &Config) {
    let mut names = config.withheld_variables();
    names.extend(
        config
            .models
            .enabled
            .iter()
            .flat_map(agent::variables_of)
            .map(ToString::to_string),
    );
    let set: BTreeSet<_> = names
        .into_iter()
        .filter(|name| std::env::var_os(name).is_some())
        .collect();
    if !set.is_empty() {
        tracing::warn!(
            "the service will not have this shell's {}; in the config, give {} and other secrets as a file, \
             a command or an op:// reference",
            text::list(set),
            text::list(CREDENTIAL_KEYS)
        );
    }
}
