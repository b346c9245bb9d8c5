//! `crew open`: starts an agent on an existing branch, pull request or worktree.

use std::path::PathBuf;
use std::process::ExitCode;

use super::output::{say, say_running};
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::open::{self, OpenRequest};
use crate::sys::{files, shutdown};

/// Start an agent on an existing branch, pull request or worktree
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        crew open fix-login --prompt \"Add tests\"\n  \
        crew open https://github.com/acme/api/pull/7\n  \
        crew open ~/conductor/api/lisbon")]
pub struct Args {
    /// A branch, a pull request's number or URL, or a worktree's folder
    #[arg(value_name = "BRANCH|PR|PATH", required_unless_present = "branch")]
    target: Option<String>,
    /// A branch, in place of the argument
    #[arg(long, conflicts_with = "target")]
    branch: Option<String>,
    /// What to do; with none, the agent reads the work and waits
    #[arg(long, allow_hyphen_values = true)]
    prompt: Option<String>,
    /// A file that says what to do
    #[arg(long, value_name = "FILE", conflicts_with = "prompt")]
    prompt_file: Option<PathBuf>,
    /// The ticket that the work is for; without one, a local ticket is written
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    task: Option<TicketId>,
    /// The repository, unless the target or the current folder tells
    #[arg(long)]
    repo: Option<String>,
    /// The model
    #[arg(long, visible_alias = "agent")]
    model: Option<String>,
    /// Say what would be opened, and start nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    let from_file = args
        .prompt_file
        .as_deref()
        .map(files::read_text)
        .transpose()?;
    let request = OpenRequest {
        target: args
            .target
            .as_deref()
            .or(args.branch.as_deref())
            .unwrap_or_default(),
        prompt: args.prompt.as_deref().or(from_file.as_deref()),
        repository: args.repo.as_deref(),
        model: args.model.as_deref(),
        ticket: args.task.as_ref(),
    };

    let crew = Crew::open()?;
    if args.dry_run {
        say(open::preview(&crew, &request)?);
    } else {
        say_running(&open::open(&crew, &request)?);
    }
    Ok(ExitCode::SUCCESS)
}
