//! `crew exec`: runs a command or a shell in a run's sandbox.

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::exec::SandboxAccess;
use crate::ops::runs::find;
use crate::runtime::keeper::foreground;
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::Role;
use crate::runtime::presence;
use crate::runtime::sandbox::JobStarter;
use crate::runtime::sandbox::spec::JobRequest;
use crate::sys::process::terminal;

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
    let run = find::find_run(&crew, &args.ticket)?;
    let _present = presence::mark_exec(&crew.machine.files(&run))?;
    let access = SandboxAccess::open(&crew, &run)?;
    in_foreground(&args.command, |request| access.start(request), || {})
}

/// Has `start` run `command`, or else a shell, in a sandbox. The job uses this process's input and
/// output, and its exit status is returned.
pub fn in_foreground(
    command: &[String],
    start: impl FnOnce(JobRequest) -> Result<Job>,
    on_key: impl Fn() + Send + 'static,
) -> Result<ExitCode> {
    const SHELL: [&str; 3] = [
        "sh",
        "-c",
        r#"exec "$(command -v "${SHELL:-bash}" || command -v bash || echo sh)""#,
    ];
    let argv = if command.is_empty() {
        SHELL.map(String::from).into()
    } else {
        command.to_vec()
    };

    let is_interactive = io::stdin().is_terminal() && io::stdout().is_terminal();
    let role = if is_interactive {
        Role::Interactive(terminal::size())
    } else {
        Role::Task
    };

    let status = foreground::until_it_ends(start(JobRequest::new(argv, role))?, on_key)?;
    Ok(ExitCode::from(status.unwrap_or(1) as u8))
}
