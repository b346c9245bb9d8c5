//! `crew attach`: shows a run's window in the user's terminal.

use std::process::ExitCode;

use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::visit;

/// Show a ticket's window, also from inside tmux. A parked run is woken
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew attach HRD-442")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    visit::attach(&Crew::open()?, &args.ticket).map(|()| ExitCode::SUCCESS)
}
