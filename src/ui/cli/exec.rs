//! `crew exec`

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs;
use crate::ops::runs::enter::Door;
use crate::runtime::keeper::{Role, foreground};
use crate::runtime::sandbox::Work;
use crate::runtime::supervisor::screen;

/// Open a shell, or run a command, in a run's sandbox and environment
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew exec HRD-442 -- npm test")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
    /// The command; with none, a shell
    #[arg(trailing_var_arg = true)]
    command: Vec<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    relay(&Door::open(&crew, &runs::find_run(&crew, &args.ticket)?)?, &args.command)
}

/// Connects this process to a command behind the door, and exits as that does.
pub fn relay(door: &Door, command: &[String]) -> Result<ExitCode> {
    const SHELL: [&str; 3] = ["sh", "-c", r#"exec "$(command -v "${SHELL:-bash}" || command -v bash || echo sh)""#];
    let argv = if command.is_empty() { SHELL.map(String::from).into() } else { command.to_vec() };
    let is_interactive = io::stdin().is_terminal() && io::stdout().is_terminal();
    let role = if is_interactive { Role::Interactive(screen::size()) } else { Role::Task };
    let status = foreground::until_it_ends(door.start(Work::new(argv, role))?)?;
    Ok(ExitCode::from(status.unwrap_or(1) as u8))
}
