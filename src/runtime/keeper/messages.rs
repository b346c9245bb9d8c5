//! Defines the requests that a supervisor sends to the keeper in its sandbox.

use std::ffi::OsString;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::error::Result;
use crate::model::run::Placement;
use crate::sys::variables::Variables;

#[derive(Serialize, Deserialize)]
pub enum KeeperRequest {
    /// The replies carry the job's terminal or its three pipes, and at last its exit status.
    Start(JobSpec),
    /// The reply carries a socket that listens on this port of the sandbox's loopback, or on any
    /// for 0.
    Listen(u16),
    /// The reply carries a connection to this port of the sandbox's loopback.
    Connect(u16),
}

pub type KeeperReply = Result<(), String>;

/// How a job is connected, and what ends with it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// The job has a terminal of this many rows and columns.
    Interactive((u16, u16)),
    /// The job has a terminal but no input. Whatever it leaves running ends with it, since that
    /// would hold its secrets.
    Hook((u16, u16)),
    /// The job has pipes, and its process group ends with it.
    Task,
}

/// A command as the keeper runs it.
#[derive(Serialize, Deserialize)]
pub struct JobSpec {
    pub argv: Vec<OsString>,
    /// These override the keeper's own variables, which in a container are the image's.
    pub variables: Variables,
    /// The folder that goes first on the job's `PATH`.
    pub bin: PathBuf,
    pub folder: PathBuf,
    pub role: Role,
}

/// What the process that speaks for a keeper on another machine tells the sandbox's owner.
#[derive(Serialize, Deserialize)]
pub enum LinkNews {
    Placement(Placement),
    Warning(String),
    /// Why the sandbox did not start.
    Failure(Error),
}
