//! `crew resume`: starts the agent again, in one run or in every run that was cut off.

use std::process::ExitCode;

use super::exit_code;
use super::output::{print_error, say};
use crate::error::Result;
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::board;
use crate::ops::runs::reconcile;
use crate::ops::runs::resume::{self, ResumeOptions, Resumed};
use crate::ops::runs::window::attach_hint;

/// Start the agent again in a ticket's worktree
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew resume HRD-442\n  crew resume --all")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id, required_unless_present = "all")]
    ticket: Option<TicketId>,
    /// Resume every run that was cut off, as by a reboot, within the cap
    #[arg(long, conflicts_with = "ticket")]
    all: bool,
    /// Start a new conversation instead of continuing the last one
    #[arg(long)]
    new: bool,
    /// Hand the worktree to another model, with a summary of where things stand
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    let model = args
        .model
        .as_deref()
        .map(|name| crew.config.models.get(name))
        .transpose()?;
    let options = ResumeOptions {
        afresh: args.new,
        model: model.map(|model| model.name.clone()),
    };

    let Some(id) = &args.ticket else {
        return resume_all(&crew, &options);
    };
    announce(&resume::resume(&crew, id, &options)?);
    Ok(ExitCode::SUCCESS)
}

fn resume_all(crew: &Crew, options: &ResumeOptions) -> Result<ExitCode> {
    reconcile::all(crew)?;
    let board = board::read(crew)?;
    for error in board.failures() {
        tracing::warn!("counting this machine's runs only: {error}");
    }
    let outcomes = resume::resume_all(crew, &board, options)?;

    for (run, outcome) in &outcomes {
        match outcome {
            Resumed::Running => announce(run),
            Resumed::Left(why) => say(format!("{} is not resumed: {why}", run.ticket.id)),
            Resumed::Failed(error) => print_error(error),
        }
    }
    if outcomes.is_empty() {
        say("No run was cut off. One that finished or was interrupted is resumed by its id.");
    }

    let has_failure = outcomes
        .iter()
        .any(|(_, outcome)| matches!(outcome, Resumed::Failed(_)));
    Ok(exit_code(!has_failure))
}

fn announce(run: &Run) {
    say(format!(
        "{} is running again\nattach: {}",
        run.ticket.id,
        attach_hint(run)
    ));
}
