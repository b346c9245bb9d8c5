//! `crew start`: starts one ticket now, as `crew run --ticket` does.

use std::process::ExitCode;

use super::run;
use crate::error::Result;
use crate::model::ticket::TicketId;

/// Start one ticket now, whatever its label, status and blockers, the cap and the usage
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew start HRD-446")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
    /// Show what it would be started with, and start nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    run::run(&run::Args::for_ticket(args.ticket.clone(), args.dry_run))
}
