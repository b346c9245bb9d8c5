//! `crew finish`: takes the commits of one run, or of every ready run, to a pull request or a local
//! merge.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::output::{print_error, say};
use super::{exit_code, target};
use crate::error::{Error, Result};
use crate::model::pull::PullOptions;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery::finish::{self, Caller, FinishTarget};
use crate::ops::runs::reconcile;
use crate::runtime::link::messages::AgentRequest;
use crate::sys::{files, shutdown};

/// Sync, verify, push and open the pull request
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        crew finish HRD-442\n  \
        crew finish --title \"Retry the sync job\" --body-file /tmp/body.md")]
pub struct Args {
    /// The ticket; inside a run or its worktree, that one
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// The pull request's title
    #[arg(long, allow_hyphen_values = true)]
    title: Option<String>,
    /// A file with the pull request's text, or - for standard input
    #[arg(long, value_name = "FILE")]
    body_file: Option<PathBuf>,
    /// Open it as a draft
    #[arg(long)]
    draft: bool,
    /// Finish every run that has new commits and no working agent
    #[arg(long, conflicts_with_all = ["ticket", "title", "body_file"])]
    all: bool,
    /// Merge this commit, and no later one, when its checks have passed
    #[arg(long, conflicts_with_all = ["local", "draft"])]
    merge: bool,
    /// Merge into the clone's base branch, for a repository with no forge
    #[arg(long, conflicts_with_all = ["title", "body_file", "draft"])]
    local: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let options = PullOptions {
        title: args.title.clone(),
        body: args.body_file.as_deref().map(read_body).transpose()?,
        is_draft: args.draft,
    };

    if target::host_link(args.ticket.as_ref())?.is_some() {
        if args.all || args.merge || args.local {
            return Err(
                Error::new("--all, --merge and --local are for a person on the host")
                    .hint("run `crew finish` without them"),
            );
        }
        return target::carry_out(None, AgentRequest::Finish(options));
    }

    shutdown::listen()?;
    let crew = Crew::open()?;
    let destination = if args.local {
        FinishTarget::Local
    } else if args.merge {
        FinishTarget::Merge
    } else {
        FinishTarget::Review
    };
    if args.all {
        return finish_all(&crew, &options, destination);
    }

    let run = target::run_of(&crew, args.ticket.as_ref())?;
    let message = finish::finish(&crew, &run, &options, Caller::Person(destination))?;
    say(message);
    Ok(ExitCode::SUCCESS)
}

fn read_body(path: &Path) -> Result<String> {
    if path.as_os_str() == "-" {
        files::read_stream(std::io::stdin())
    } else {
        files::read_text(path)
    }
}

/// Finishes every run that is ready. One that fails does not stop the others.
fn finish_all(crew: &Crew, options: &PullOptions, destination: FinishTarget) -> Result<ExitCode> {
    reconcile::without_removing(crew)?;
    let mut ready = crew.store().open_runs()?;
    ready.retain(|run| finish::is_ready(crew, run).unwrap_or(true));
    if ready.is_empty() {
        say("No run is ready: none has new commits, a clean worktree and an agent that is done.");
    }

    let mut all_succeeded = true;
    for run in &ready {
        match finish::finish(crew, run, options, Caller::Batch(destination)) {
            Ok(message) => say(format!("{}: {message}", run.ticket.id)),
            Err(error) => {
                print_error(&error.within(format!("cannot finish {}", run.ticket.id)));
                all_succeeded = false;
            }
        }
    }
    Ok(exit_code(all_succeeded))
}
