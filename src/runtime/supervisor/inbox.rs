//! The socket on which the agent reaches its own supervisor. Nothing that is said on it can name another run.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Shared;
use crate::error::{Context, Result};
use crate::model::activity::Signal;
use crate::sys::process::Command;
use crate::sys::{ipc, paths};

/// The variable that holds the socket's path, and so tells `crew` that it is inside a run.
pub const SOCKET_VARIABLE: &str = "CREW_SOCKET";

const PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_MESSAGE: usize = 4096;

/// Why the agent calls the host. The rest of the conversation is with a `crew attend` process there.
#[derive(Clone, Copy, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    Errand,
    /// To talk to an MCP server that runs on the host.
    Relay,
    /// The supervisor's own, for `delivery.autoFinish`.
    AutoFinish,
}

#[derive(Serialize, Deserialize)]
enum Message {
    Report { signal: Signal, conversation: Option<String> },
    Call(Purpose),
}

/// The socket of the run that this process is inside, if it is inside one.
pub fn socket() -> Option<PathBuf> {
    std::env::var_os(SOCKET_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

pub fn report(socket: &Path, signal: Signal, conversation: Option<String>) -> Result<()> {
    ipc::send(&ipc::connect(socket)?, &Message::Report { signal, conversation })
}

pub fn call_host(socket: &Path, purpose: Purpose) -> Result<UnixStream> {
    let host = ipc::connect(socket).context(|| "cannot reach this run's supervisor".into())?;
    ipc::send(&host, &Message::Call(purpose)).map(|()| host)
}

pub(super) fn answer(shared: &Shared, socket: UnixStream) -> Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    match ipc::receive_at_most(&socket, LARGEST_MESSAGE)?.0 {
        Message::Report { signal, conversation } => shared.monitor.report(signal, conversation),
        Message::Call(purpose) => {
            socket.set_read_timeout(None)?;
            attend(shared, purpose, OwnedFd::from(socket).into())?;
        }
    }
    Ok(())
}

/// The work is done by a process of its own, with the dispatching shell's credentials and the config as it is now.
/// That keeps the supervisor small, and a crash in it from reaching the agent.
pub(super) fn attend(shared: &Shared, purpose: Purpose, caller: Stdio) -> Result<()> {
    let purpose = serde_json::to_value(purpose)?;
    let command = Command::new(paths::this_program()?).args([
        "attend",
        purpose.as_str().unwrap_or_default(),
        shared.run.id.as_str(),
    ]);
    command
        .only_env(shared.duties.shell.iter())
        .in_dir("/".as_ref())
        .spawn(caller, Stdio::null(), Stdio::null())?
        .wait()?;
    Ok(())
}
