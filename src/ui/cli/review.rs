//! `crew review`: gives the reviewing model's answer.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::ops::delivery::agent_request;
use crate::runtime::link::HostLink;
use crate::runtime::link::messages::{AgentRequest, ReviewAnswer};

/// Approve the work or ask for changes. Only the model that delivery.review.model names can
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
#[command(after_help = "Examples:\n  \
        crew review --approve\n  \
        crew review --changes \"parse() panics on an empty list\"")]
pub struct Args {
    /// Let this commit become a pull request
    #[arg(long)]
    approve: bool,
    /// Send these findings back to the author
    #[arg(long, value_name = "FINDINGS", allow_hyphen_values = true)]
    changes: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let answer = match &args.changes {
        Some(findings) => ReviewAnswer::Changes(findings.clone()),
        None => ReviewAnswer::Approve,
    };
    let host = HostLink::find().ok_or_else(agent_request::not_the_reviewer)?;
    say(host.request(&AgentRequest::Review(answer))?);
    Ok(ExitCode::SUCCESS)
}
