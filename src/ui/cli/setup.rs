//! `crew setup`: clones the known repositories that are missing.

use std::process::ExitCode;

use super::exit_code;
use super::output::{print_error, say};
use crate::config::Config;
use crate::error::Result;
use crate::ops::setup::clones::{self, CloneState};

/// Clone the known repositories that are missing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew setup repos --dry-run")]
pub struct Args {
    #[command(subcommand)]
    command: SetupCommand,
}

#[derive(clap::Subcommand)]
enum SetupCommand {
    /// Clone each missing entry of workspace.knownRepositories with gh
    #[command(after_help = "Example:\n  crew setup repos acme/api")]
    Repos {
        /// Only these
        #[arg(value_name = "REPO")]
        names: Vec<String>,
        /// Show what would be cloned
        #[arg(long)]
        dry_run: bool,
    },
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let SetupCommand::Repos { names, dry_run } = &args.command;
    let config = Config::discover()?;

    let mut is_complete = true;
    for name in clones::choose(&config, names)? {
        let target = config.clone_dir(name);
        match clones::state(&config, name) {
            CloneState::Exists => say(format!("[exists] {name}")),
            CloneState::Skipped(why) => {
                say(format!("[skipped] {name}: {why}"));
                is_complete = false;
            }
            CloneState::Missing if *dry_run => say(format!(
                "[dry-run] {name} would be cloned into {}",
                target.display()
            )),
            CloneState::Missing => match clones::clone(&config, name) {
                Ok(()) => say(format!("[cloned] {name} into {}", target.display())),
                Err(error) => {
                    print_error(&error);
                    say(format!("[failed] {name}"));
                    is_complete = false;
                }
            },
        }
    }
    Ok(exit_code(is_complete))
}
