//! `crew attach`: shows a run's window in the user's terminal.

use std::process::ExitCode;

use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::{find, window};

/// Show a ticket's window, also from inside tmux
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew attach HRD-442")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    window::attach(&find::find_run(&Crew::open()?, &args.ticket)?).map(|()| ExitCode::SUCCESS)
}
