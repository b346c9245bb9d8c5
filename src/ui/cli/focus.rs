//! `crew focus`: points the repository's usual ports at one run.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::{find, focus};

/// Point the repository's usual ports at one run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew focus HRD-442")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
    /// Give the ports up, so that crew may nudge and park the run again
    #[arg(long)]
    release: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    let run = find::find_run(&crew, &args.ticket)?;
    if args.release {
        focus::release(&crew, &run)?;
        say(format!("{} no longer has the usual ports", args.ticket));
        return Ok(ExitCode::SUCCESS);
    }

    for port in focus::focus(&crew, &run)? {
        say(format!(
            "http://localhost:{} is now {} of {}",
            port.canonical.unwrap_or(port.number),
            port.name,
            args.ticket
        ));
    }
    Ok(ExitCode::SUCCESS)
}
