//! `crew completions`: prints a shell's completion script, and answers that script when it asks for
//! candidates.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::process::ExitCode;

use clap_complete::env::Shells;
use clap_complete::{ArgValueCompleter, CompleteEnv, CompletionCandidate};

use super::output::say;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::board_snapshot;
use crate::output::text;

/// The environment variable that a completion script sets when it asks crew for candidates.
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
    if let Some(shell) = shells.completer(&args.shell) {
        shell.write_registration(VARIABLE, "crew", "crew", "crew", &mut script)?;
    }
    say(String::from_utf8_lossy(&script));
    Ok(ExitCode::SUCCESS)
}

/// If a completion script is asking, answers it and exits.
pub fn answer_shell() {
    CompleteEnv::with_factory(|| with_ticket_completion(super::command()))
        .var(VARIABLE)
        .complete();
}

/// Makes every `ID` argument of `command` and its subcommands complete ticket ids.
fn with_ticket_completion(command: clap::Command) -> clap::Command {
    let takes_an_id = |arg: &clap::Arg| arg.get_value_names().is_some_and(|names| names == ["ID"]);
    command
        .mut_args(|arg| {
            if takes_an_id(&arg) {
                arg.add(ArgValueCompleter::new(ticket_candidates))
            } else {
                arg
            }
        })
        .mut_subcommands(with_ticket_completion)
}

/// Returns the known ticket ids that start with `typed`, in the case that is being typed.
fn ticket_candidates(typed: &OsStr) -> Vec<CompletionCandidate> {
    let Ok(crew) = Crew::open() else {
        return Vec::new();
    };
    let typed = typed.to_string_lossy();
    let is_lowercase = typed.contains(char::is_lowercase);

    let mut candidates = Vec::new();
    for (id, title) in known_titles(&crew) {
        let id = if is_lowercase {
            id.lower()
        } else {
            id.to_string()
        };
        if id.starts_with(&*typed) {
            candidates.push(CompletionCandidate::new(id).help(Some(text::line(&title).into())));
        }
    }
    candidates
}

/// Returns the title of each open run and queued ticket, from what is stored on this machine.
fn known_titles(crew: &Crew) -> BTreeMap<TicketId, String> {
    let mut titles = BTreeMap::new();
    for run in crew.store().open_runs().unwrap_or_default() {
        titles.insert(run.ticket.id, run.ticket.title);
    }
    for queued in board_snapshot::read(crew).queue {
        titles.insert(queued.ticket, queued.title);
    }
    titles
}
