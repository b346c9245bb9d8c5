//! `crew completions`

use std::process::ExitCode;

use clap_complete::env::Shells;
use clap_complete::{ArgValueCompleter, CompleteEnv, CompletionCandidate};

use super::output::say;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::dispatch::board_snapshot;
use crate::output::text;

const VARIABLE: &str = "CREW_COMPLETE";

/// Print a shell's completion script, which completes ticket ids too
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  source <(crew completions bash)\n  crew completions fish | source"
)]
pub struct Args {
    /// The shell
    #[arg(value_parser = ["bash", "zsh", "fish", "elvish", "powershell"])]
    shell: String,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let shells = Shells::builtins();
    let mut script = Vec::new();
    shells
        .completer(&args.shell)
        .map(|shell| shell.write_registration(VARIABLE, "crew", "crew", "crew", &mut script))
        .transpose()?;
    say(String::from_utf8_lossy(&script));
    Ok(ExitCode::SUCCESS)
}

/// If a completion script is asking, answers it and exits.
pub fn answer_shell() {
    CompleteEnv::with_factory(|| with_tickets(super::command()))
        .var(VARIABLE)
        .complete();
}

fn with_tickets(command: clap::Command) -> clap::Command {
    let takes_an_id = |arg: &clap::Arg| arg.get_value_names().is_some_and(|names| names == ["ID"]);
    command
        .mut_args(|arg| {
            if takes_an_id(&arg) {
                arg.add(ArgValueCompleter::new(tickets))
            } else {
                arg
            }
        })
        .mut_subcommands(with_tickets)
}

/// From what is on this machine, and in the case that is being typed.
fn tickets(typed: &std::ffi::OsStr) -> Vec<CompletionCandidate> {
    let (Ok(crew), typed) = (Crew::open(), typed.to_string_lossy()) else {
        return Vec::new();
    };
    let runs = crew
        .store()
        .open_runs()
        .unwrap_or_default()
        .into_iter()
        .map(|run| (run.ticket.id, run.ticket.title));
    let known: std::collections::BTreeMap<_, _> = runs
        .chain(
            board_snapshot::read(&crew)
                .queue
                .into_iter()
                .map(|it| (it.ticket, it.title)),
        )
        .collect();
    let spelled = known.into_iter().map(|(id, title)| {
        (
            if typed.contains(char::is_lowercase) {
                id.lower()
            } else {
                id.to_string()
            },
            title,
        )
    });
    spelled
        .filter(|(id, _)| id.starts_with(&*typed))
        .map(|(id, title)| CompletionCandidate::new(id).help(Some(text::line(&title).into())))
        .collect()
}
