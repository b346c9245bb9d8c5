//! `crew cockpit`: opens the full-screen terminal view of every run.

use std::process::ExitCode;

use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ui::cockpit;

/// Watch and steer every run in the terminal
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew cockpit")]
pub struct Args {}

pub fn run(args: &Args) -> Result<ExitCode> {
    let Args {} = args;
    cockpit::run(Crew::open()?).map(|()| ExitCode::SUCCESS)
}
