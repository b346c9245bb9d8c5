//! The commands by which crew's own processes start each other. They are hidden, and not promised to stay.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::ExitCode;

use super::{exec, report, target};
use crate::crew::Crew;
use crate::delivery::errand::{self, Errand};
use crate::delivery::gate::{self, Caller, Wishes};
use crate::error::Result;
use crate::lifecycle::enter::Door;
use crate::name::RunId;
use crate::paths::RunDir;
use crate::supervisor::inbox::Purpose;
use crate::supervisor::{self, keeper};

#[derive(clap::Subcommand)]
pub enum Command {
    /// The process in a run's window
    #[command(hide = true)]
    Supervise { socket: PathBuf },
    /// The first process in a run's sandbox
    #[command(hide = true)]
    Keep { socket: PathBuf },
    /// Answers, on the host, the agent that is on standard input
    #[command(hide = true)]
    Attend { purpose: Purpose, run: String },
    /// The process in a pane beside the agent
    #[command(hide = true)]
    Pane { folder: PathBuf, command: Option<String> },
    /// Prints a fresh GitHub token, for git's credential helper and for gh
    #[command(hide = true)]
    Token,
    #[command(hide = true)]
    Report(report::Args),
}

pub fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Supervise { socket } => supervisor::supervise(&socket).map(|status| ExitCode::from(status as u8)),
        Command::Keep { socket } => keeper::inside::keep(&socket).map(|()| ExitCode::SUCCESS),
        Command::Attend { purpose, run } => attend(purpose, &RunId::new(run)).map(|()| ExitCode::SUCCESS),
        Command::Pane { folder, command } => {
            let argv: Vec<String> =
                command.into_iter().flat_map(|command| ["sh".into(), "-c".into(), command]).collect();
            exec::relay(&Door::Supervisor(RunDir::at(folder)), &argv)
        }
        Command::Token => target::errand(None, Errand::Token),
        Command::Report(args) => Ok(report::run(&args)),
    }
}

fn attend(purpose: Purpose, id: &RunId) -> Result<()> {
    let agent = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    match purpose {
        Purpose::Errand => errand::attend(id, &agent),
        Purpose::Relay => crate::mcp::relay::attend(&agent),
        Purpose::AutoFinish => Crew::open()
            .and_then(|crew| gate::finish(&crew, &crew.store().run(id)?, &Wishes::default(), Caller::Agent))
            .map(drop),
    }
}
