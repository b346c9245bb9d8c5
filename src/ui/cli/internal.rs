//! The commands by which crew's own processes start each other. They are hidden, and not promised to stay.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::{exec, report, target};
use crate::error::Result;
use crate::model::name::RunId;
use crate::ops::crew::Crew;
use crate::ops::delivery::errand;
use crate::ops::delivery::gate::{self, Caller};
use crate::output::log::{self, Console};
use crate::runtime::keeper;
use crate::runtime::link::messages::{Errand, Purpose, Wishes};
use crate::runtime::link::{self, Channel};
use crate::runtime::supervisor::{self, publisher};
use crate::sys::paths::StateDir;
use crate::ui::mcp::relay;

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
            publisher::publish_here(StateDir::at(state), &RunId::new(run), live).map(|()| ExitCode::SUCCESS)
        }
        Command::Attend { purpose, run } => attend(purpose, &RunId::new(run)).map(|()| ExitCode::SUCCESS),
        Command::Pane { folder, command } => {
            let argv: Vec<String> =
                command.into_iter().flat_map(|command| ["sh".into(), "-c".into(), command]).collect();
            exec::in_foreground(&argv, |work| link::start_pane_job(folder, work))
        }
        Command::Token => target::errand(None, Errand::Token),
        Command::Report(args) => Ok(report::run(&args)),
    }
}

fn attend(purpose: Purpose, id: &RunId) -> Result<()> {
    let agent = Channel::from_stdin()?;
    match purpose {
        Purpose::Errand => errand::attend(id, &agent),
        Purpose::Relay => relay::attend(&agent),
        Purpose::AutoFinish => Crew::open()
            .and_then(|crew| gate::finish(&crew, &crew.store().run(id)?, &Wishes::default(), Caller::Agent))
            .map(drop),
    }
}
