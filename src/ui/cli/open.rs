//! `crew open`: starts an agent on an existing branch, pull request or worktree.

use std::process::ExitCode;

use super::output::say_running;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::dispatch::open::{self, OpenRequest};
use crate::sys::shutdown;

/// Start an agent on an existing branch, pull request or worktree
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        crew open fix-login --prompt \"Add tests\"\n  \
        crew open https://github.com/acme/api/pull/7\n  \
        crew open ~/conductor/api/lisbon")]
pub struct Args {
    /// A branch, a pull request's number or URL, or a worktree's folder
    #[arg(value_name = "BRANCH|PR|PATH")]
    target: String,
    /// What to do; with none, the agent reads the work and waits
    #[arg(long, allow_hyphen_values = true)]
    prompt: Option<String>,
    /// The repository, unless the target or the current folder tells
    #[arg(long)]
    repo: Option<String>,
    /// The model
    #[arg(long)]
    model: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    let request = OpenRequest {
        target: &args.target,
        prompt: args.prompt.as_deref(),
        repository: args.repo.as_deref(),
        model: args.model.as_deref(),
    };
    say_running(&open::open(&Crew::open()?, &request)?);
    Ok(ExitCode::SUCCESS)
}
