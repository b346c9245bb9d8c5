//! Defines the commands by which crew's own processes start each other. They are hidden, and not
//! promised to stay.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::{exec, report, target};
use crate::adapters::agent::Login;
use crate::error::Result;
use crate::model::name::RunId;
use crate::model::pull::PullOptions;
use crate::ops::crew::Crew;
use crate::ops::delivery::agent_request;
use crate::ops::delivery::finish::{self, Caller};
use crate::ops::runs::notify;
use crate::output::log::{self, Console};
use crate::runtime::cluster;
use crate::runtime::keeper;
use crate::runtime::link::messages::{AgentRequest, CallPurpose};
use crate::runtime::link::{self, Channel};
use crate::runtime::proxy::tunnel;
use crate::runtime::supervisor::{self, publisher};
use crate::sys::paths::StateDir;
use crate::sys::trash;
use crate::ui::mcp::relay;

#[derive(clap::Subcommand)]
pub enum InternalCommand {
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
    Attend { purpose: CallPurpose, run: String },
    /// Notifies the user if a run needs them
    #[command(hide = true)]
    Notify { run: String },
    /// The process in a pane beside the agent
    #[command(hide = true)]
    Pane {
        folder: PathBuf,
        command: Option<String>,
    },
    /// Prints a fresh GitHub token, for git's credential helper and for gh
    #[command(hide = true)]
    Token,
    /// Has an agent's CLI renew the login that is described on standard input
    #[command(hide = true)]
    RenewLogin,
    /// Deletes the large folders that cleanups have set aside
    #[command(hide = true)]
    EmptyTrash { state: PathBuf },
    /// Connects its input and output to a host through the run's proxy, for ssh
    #[command(hide = true)]
    Tunnel { host: String, port: u16 },
    #[command(hide = true)]
    Report(report::Args),
}

/// Runs the supervisor, the keeper or a part of a cluster's link, if this process is one. They last
/// as long as a run, so they do without clap, whose tree of commands would stay in their memory.
pub fn run_resident() -> Option<Result<ExitCode>> {
    let arguments: Vec<_> = std::env::args_os().collect();
    let [_, name, socket] = <[_; 3]>::try_from(arguments).ok()?;
    let resident: fn(&Path) -> Result<i32> = match name.to_str()? {
        "supervise" => supervisor::supervise,
        "keep" => |socket| keeper::inside::keep(socket).map(|()| 0),
        "cluster-link" => cluster::host::run,
        "cluster-job" => cluster::job::run,
        "cluster-relay" => cluster::relay::run,
        _ => return None,
    };

    log::start(Console::Silent);
    Some(resident(socket.as_ref()).map(|status| ExitCode::from(status as u8)))
}

pub fn run(command: InternalCommand) -> Result<ExitCode> {
    match command {
        InternalCommand::Publish {
            state,
            run,
            log_file,
            live,
        } => {
            log::to_file(&log_file);
            publisher::publish_here(StateDir::at(state), &RunId::new(run), live)
                .map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::Attend { purpose, run } => {
            attend(purpose, &RunId::new(run)).map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::Notify { run } => {
            notify::if_needed(&Crew::open()?, &RunId::new(run)).map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::Pane { folder, command } => {
            let argv = match command {
                Some(command) => vec!["sh".into(), "-c".into(), command],
                None => Vec::new(),
            };
            let address = folder.clone();
            let on_key = move || link::note_typing_in_pane(address.clone());
            exec::in_foreground(
                &argv,
                |request| link::start_pane_job(folder, request),
                on_key,
            )
        }
        InternalCommand::Token => target::carry_out(None, AgentRequest::Token),
        InternalCommand::Tunnel { host, port } => {
            tunnel::run(&host, port).map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::EmptyTrash { state } => {
            trash::empty(&StateDir::at(state)).map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::RenewLogin => {
            let login: Login = serde_json::from_reader(std::io::stdin())?;
            login.renew_if_due().map(|()| ExitCode::SUCCESS)
        }
        InternalCommand::Report(args) => Ok(report::run(&args)),
    }
}

/// Serves, on the host, one call from a run. The call's channel is this process's standard input.
fn attend(purpose: CallPurpose, id: &RunId) -> Result<()> {
    let agent = Channel::from_stdin()?;
    match purpose {
        CallPurpose::Action => agent_request::answer(id, &agent),
        CallPurpose::Relay => relay::attend(&agent),
        CallPurpose::AutoFinish => {
            let crew = Crew::open()?;
            let run = crew.store().run(id)?;
            // An agent that has asked a question has said that its work is not done.
            if run.oversight.question.is_none() {
                finish::finish(&crew, &run, &PullOptions::default(), Caller::Agent)?;
            }
            Ok(())
        }
    }
}
