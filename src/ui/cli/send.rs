//! `crew send`: pastes a message into a ticket's agent.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::action::Action;
use crate::ops::crew::Crew;
use crate::sys::files;

/// Paste a message into a ticket's agent, and press Enter. A parked run is woken with it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew send HRD-442 \"use the v2 client\"")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
    /// The message, or - to read it from standard input
    #[arg(allow_hyphen_values = true)]
    text: String,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let text = if args.text == "-" {
        files::read_stream(std::io::stdin())?
    } else {
        args.text.clone()
    };
    say(Action::Send { text }.perform(&Crew::open()?, &args.ticket)?);
    Ok(ExitCode::SUCCESS)
}
