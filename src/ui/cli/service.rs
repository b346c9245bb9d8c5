//! `crew service`: manages the systemd unit or launchd agent that keeps the watcher running.

use std::process::ExitCode;

use super::output::{self, say};
use crate::adapters::autostart;
use crate::config::Config;
use crate::error::Result;
use crate::ops::setup::service;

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
        ServiceCommand::Install => install(),
        ServiceCommand::Uninstall => uninstall(),
        ServiceCommand::Status { json } => print_status(json),
    }
}

fn install() -> Result<ExitCode> {
    let config = Config::discover()?;
    let file = service::install(&config)?;
    say(format!("The watcher is running, from {}", file.display()));
    Ok(ExitCode::SUCCESS)
}

fn uninstall() -> Result<ExitCode> {
    if autostart::uninstall()? {
        say("The watcher is stopped and its unit removed. The agents keep running.");
    } else {
        say("It was not installed.");
    }
    Ok(ExitCode::SUCCESS)
}

fn print_status(as_json: bool) -> Result<ExitCode> {
    let file = autostart::file()?;
    let is_installed = file.exists();
    let is_running = is_installed && autostart::is_active();

    if as_json {
        output::json(&serde_json::json!({
            "installed": is_installed,
            "running": is_running,
            "file": file,
        }))?;
    } else if is_installed {
        let state = if is_running { "running" } else { "not running" };
        say(format!(
            "It is installed at {}, and {state}.",
            file.display()
        ));
    } else {
        say("It is not installed. `crew service install` does that.");
    }
    Ok(super::exit_code(is_running))
}
