//! `crew claim`: reserves paths for one run, so that no other run delivers changes to them.

use std::path::{Component, PathBuf};
use std::process::ExitCode;

use super::target;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Keep other runs from delivering changes to some paths
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew claim src/billing 'migrations/*.sql'")]
pub struct Args {
    /// Files, folders or globs; with none, list the claims
    #[arg(value_name = "PATH")]
    paths: Vec<String>,
    /// Give them up; with no path, all of them
    #[arg(long)]
    release: bool,
    /// The ticket; inside a run or its worktree, that one
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    target::carry_out(
        args.ticket.as_ref(),
        AgentRequest::Claim {
            paths: args
                .paths
                .iter()
                .map(|path| relative_to_root(path))
                .collect(),
            release: args.release,
        },
    )
}

/// Returns `path` as seen from the worktree's root. Inside a worktree a path means what it does to
/// the shell, and anywhere else it starts at the root already.
fn relative_to_root(path: &str) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let Some(root) = here
        .ancestors()
        .find(|folder| folder.join(".git").is_file())
    else {
        return path.into();
    };

    let mut absolute = PathBuf::new();
    for part in here.join(path).components() {
        let went_up = part == Component::ParentDir && absolute.pop();
        if !went_up {
            absolute.push(part);
        }
    }

    absolute
        .strip_prefix(root)
        .map_or_else(|_| path.into(), |inside| format!("./{}", inside.display()))
}
