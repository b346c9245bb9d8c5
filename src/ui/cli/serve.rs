//! `crew serve`: serves the dashboard until a signal arrives.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::sys::shutdown;
use crate::ui::web;

/// Serve the dashboard on loopback
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew serve\n  crew run --watch --serve")]
pub struct Args {
    /// The port; 0 for any. Without this it is 7433, or any if that is in use
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    start(args.port)?;
    // A signal is the normal way to end this command, so it is no error.
    let _ = shutdown::sleep(std::time::Duration::MAX);
    Ok(ExitCode::SUCCESS)
}

/// Starts the dashboard and prints its address. The address goes to stdout and never to the log,
/// since it holds the token.
pub fn start(port: Option<u16>) -> Result<()> {
    let address = web::start(Crew::open()?, port)?;
    say(format!("Dashboard: {address}"));
    Ok(())
}
