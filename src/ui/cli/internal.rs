//! The commands by which crew's own processes start each other. They are hidden, and not promised to stay.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::{exec, report, target};
use crate::error::Result;
use crate::model::name::RunId;
use crate::ops::crew::Crew;
use crate::ops::delivery::errand::{self, Errand};
use crate::ops::delivery::gate::{self, Caller, Wishes};
use crate::ops::runs::enter::Door;
use crate::output::log::{self, Console};
use crate::runtime::machine::Machine;
use crate::runtime::supervisor::inbox::Purpose;
use crate::runtime::{keeper, publish, supervisor};
use crate::sys::paths::{RunDir, StateDir};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Publishes a run's commits for its supervisor
    #[command(hide = true)]
    Publish {
        state: PathBuf,
        run: String,
        log_file: PathBuf,
        #[arg(long)]
        live: bool,
    },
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

/// Runs the supervisor or the keeper, if this process is one. They last as long as a run, so they do without clap, whose
/// tree of commands would stay in their memory.
pub fn run_resident() -> Option<Result<ExitCode>> {
    let [_, name, socket] = <[_; 3]>::try_from(std::env::args_os().collect::<Vec<_>>()).ok()?;
    let resident: fn(&Path) -> Result<i32> = match name.to_str()? {
        "supervise" => supervisor::supervise,
        "keep" => |socket| keeper::inside::keep(socket).map(|()| 0),
        _ => return None,
    };
    log::start(Console::Silent);
    Some(resident(socket.as_ref()).map(|status| ExitCode::from(status as u8)))
}

pub fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Publish { state, run, log_file, live } => {
            log::to_file(&log_file);
            let machine = Machine::open(StateDir::at(state))?;
            publish::publish_through(&machine, &machine.store.run(&RunId::new(run))?, live).map(|()| ExitCode::SUCCESS)
        }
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
        Purpose::Relay => crate::ui::mcp::relay::attend(&agent),
        Purpose::AutoFinish => Crew::open()
            .and_then(|crew| gate::finish(&crew, &crew.store().run(id)?, &Wishes::default(), Caller::Agent))
            .map(drop),
    }
}
