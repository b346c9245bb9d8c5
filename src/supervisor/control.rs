//! The socket on which the host's commands reach one run's supervisor. No sandbox can see it.

use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Happening, Shared};
use crate::error::Result;
use crate::ipc;
use crate::paths::RunDir;
use crate::run::Ending;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
enum Request {
    Stop { reason: Option<String> },
}

/// Returns once the request is sent. The supervisor's lock tells when it is done.
pub fn ask_to_stop(run: &RunDir, reason: Option<String>) -> Result<()> {
    let socket = ipc::connect(&run.control_socket())?;
    socket.set_write_timeout(Some(PATIENCE))?;
    ipc::send(&socket, &Request::Stop { reason })
}

pub(super) fn answer(shared: &Shared, socket: UnixStream) -> Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    match ipc::receive(&socket)? {
        Request::Stop { reason } => _ = shared.happenings.send(Happening::Stop(Ending::Interrupted { reason })),
    }
    Ok(())
}
