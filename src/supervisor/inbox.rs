//! The socket on which the agent reaches its own supervisor. Nothing that is said on it can name another run.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Shared;
use crate::activity::Signal;
use crate::error::Result;
use crate::ipc;

/// The variable that holds the socket's path, and so tells `crew` that it is inside a run.
pub const SOCKET_VARIABLE: &str = "CREW_SOCKET";

const PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_MESSAGE: usize = 4096;

#[derive(Serialize, Deserialize)]
enum Message {
    Report { signal: Signal, conversation: Option<String> },
}

/// The socket of the run that this process is inside, if it is inside one.
pub fn socket() -> Option<PathBuf> {
    std::env::var_os(SOCKET_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

pub fn report(socket: &std::path::Path, signal: Signal, conversation: Option<String>) -> Result<()> {
    ipc::send(&ipc::connect(socket)?, &Message::Report { signal, conversation })
}

pub(super) fn answer(shared: &Shared, socket: UnixStream) -> Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    match ipc::receive_at_most(&socket, LARGEST_MESSAGE)?.0 {
        Message::Report { signal, conversation } => shared.monitor.report(signal, conversation),
    }
    Ok(())
}
