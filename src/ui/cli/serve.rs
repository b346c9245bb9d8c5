//! `crew serve`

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
    // It ends only by a signal, which is how it is meant to.
    let _ = shutdown::sleep(std::time::Duration::MAX);
    Ok(ExitCode::SUCCESS)
}

/// The address goes to stdout and never to the log, since it holds the token.
pub fn start(port: Option<u16>) -> Result<()> {
    web::start(Crew::open()?, port).map(|address| say(format!("Dashboard: {address}")))
}
