//! Names the lock and the sockets in a run's folder by which its supervisor is found.

use std::path::PathBuf;

use crate::sys::paths::RunDir;

/// The variable that holds the agent's socket, and so tells `crew` that it is inside a run.
pub const AGENT_VARIABLE: &str = "CREW_SOCKET";

/// The lock that the supervisor holds for as long as it lives.
pub fn supervisor_lock(files: &RunDir) -> PathBuf {
    files.path().join("supervisor.lock")
}

/// The socket for the host's commands. No sandbox can see it.
pub fn control_socket(files: &RunDir) -> PathBuf {
    files.path().join("control.sock")
}

/// The socket for the agent. Nothing that is said on it can name another run.
pub fn agent_socket(files: &RunDir) -> PathBuf {
    files.read_only_share().join("agent.sock")
}
