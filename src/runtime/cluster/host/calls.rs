//! Passes on what comes from a job of its own accord: its agent's reports and calls, and its
//! connections to the host's ports. The owner checks these as it does a local sandbox's.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use rustix::io::retry_on_intr;
use rustix::net::{RecvFlags, recv};

use super::requests::KeeperStandIn;
use super::rounds::Rounds;
use crate::error::Result;
use crate::model::activity::Signal;
use crate::runtime::cluster::messages::{
    HostRequest, JobCall, JobNews, LARGEST_FROM_JOB, receive_answer,
};
use crate::runtime::link;
use crate::runtime::link::messages::{AgentMessage, CallPurpose};
use crate::sys::paths::RunDir;
use crate::sys::stream::pass_all;
use crate::sys::{ipc, wait};

/// More connections than this wait their turn.
const MOST_CONNECTIONS: usize = 400;

/// How long the owner has to take in one report before it is given the next.
const REPORT_PATIENCE: Duration = Duration::from_secs(1);

/// Serves the job in the background.
pub fn serve(
    incoming: Receiver<UnixStream>,
    stand_in: &Arc<KeeperStandIn>,
    files: &RunDir,
) -> Result<()> {
    let agent_socket = link::agent_socket(files);
    hear_news(&stand_in.rounds, agent_socket.clone())?;

    let stand_in = Arc::clone(stand_in);
    let accept = move || {
        incoming
            .recv()
            .map_err(|_| io::ErrorKind::NotConnected.into())
    };
    wait::serve(MOST_CONNECTIONS, accept, move |stream: UnixStream| {
        let _ = match ipc::receive_at_most(&stream, LARGEST_FROM_JOB) {
            Ok((JobCall::Accepted(port), _)) => stand_in.pass_on(port, &stream),
            Ok((JobCall::Agent(purpose), _)) => {
                pass_call(&stand_in.rounds, &agent_socket, purpose, &stream)
            }
            Err(error) => Err(error),
        };
    });
    Ok(())
}

fn hear_news(rounds: &Arc<Rounds>, agent_socket: PathBuf) -> Result<()> {
    let stream = rounds.ask(&HostRequest::News)?;
    receive_answer::<()>(&stream, LARGEST_FROM_JOB)?;
    ipc::set_read_patience(&stream, None)?;

    let rounds = Arc::clone(rounds);
    std::thread::spawn(move || {
        let mut is_working = true;
        while let Ok((news, _)) = ipc::receive_at_most(&stream, LARGEST_FROM_JOB) {
            let JobNews::Report(report @ AgentMessage::Report { signal, .. }) = news else {
                rounds.want_one();
                continue;
            };

            // Whoever hears that a turn has ended looks at its files next. A new turn may be about
            // what the host has changed.
            let was_working = std::mem::replace(&mut is_working, signal == Signal::Working);
            if !is_working || !was_working {
                rounds.at_agents_pace(Rounds::make_or_warn);
            }
            let _ = pass_report(&agent_socket, &report);
        }
    });
    Ok(())
}

/// The owner closes the connection when it has taken the report in.
fn pass_report(agent_socket: &Path, report: &AgentMessage) -> Result<usize> {
    let mut owner = ipc::connect(agent_socket)?;
    ipc::send(&owner, report)?;
    ipc::set_read_patience(&owner, Some(REPORT_PATIENCE))?;
    Ok(owner.read(&mut [0])?)
}

/// An answer may name a commit or a file that the host has only just made, so those go first.
fn pass_call(
    rounds: &Rounds,
    agent_socket: &Path,
    purpose: CallPurpose,
    caller: &UnixStream,
) -> Result<()> {
    let owner = ipc::connect(agent_socket)?;
    ipc::send(&owner, &AgentMessage::Call(purpose))?;
    wait::both(
        || pass_all(caller, &owner),
        || {
            if retry_on_intr(|| recv(&owner, &mut [0], RecvFlags::PEEK)).is_ok() {
                rounds.at_agents_pace(Rounds::push_or_warn);
            }
            pass_all(&owner, caller);
        },
    );
    Ok(())
}
