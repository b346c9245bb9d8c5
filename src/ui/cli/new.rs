//! `crew new`: writes a local ticket, and starts it unless it is to be queued.

use std::process::ExitCode;

use super::output::{say, say_running};
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::dispatch::by_name::{self, TicketRequest};
use crate::sys::shutdown;

/// Write a local ticket and start it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew new \"Retry the sync job on a 503\" --repo acme/api")]
pub struct Args {
    /// What to do; its first line is the title
    text: String,
    /// The repository, unless the text or the current folder tells
    #[arg(long)]
    repo: Option<String>,
    /// The model, or `any`
    #[arg(long)]
    model: Option<String>,
    /// Leave it for `crew run`, which keeps to the cap and the usage gates
    #[arg(long)]
    queue: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    let crew = Crew::open()?;

    let request = TicketRequest {
        text: &args.text,
        repository: args.repo.as_deref(),
        model: args.model.as_deref(),
    };
    let (id, path) = by_name::write_ticket(&crew, &request)?;
    say(format!("{id} is written to {}", path.display()));

    if !args.queue {
        say_running(&by_name::start_new(&crew, &id)?);
    }
    Ok(ExitCode::SUCCESS)
}
