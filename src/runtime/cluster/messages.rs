//! Defines what a host and its job say on the streams between them. Both are the same binary, so
//! nothing here has to stay as it is.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::relay::PairId;
use super::wire::Identity;
use crate::adapters::runner::swarm::layout::Tree;
use crate::error::{Error, Kind, Result};
use crate::output::text;
use crate::runtime::keeper::messages::JobSpec;
use crate::runtime::link::messages::{AgentMessage, CallPurpose};
use crate::sys::ipc;

/// The most that a job may say in a message that has no list in it.
pub const LARGEST_FROM_JOB: usize = 16 << 10;

/// The most bytes in the paths that a job names as staying behind.
pub const LARGEST_PATH_LIST: usize = 64 << 10;

/// Where in its home a job keeps its version of each file that the host's has replaced.
pub const REPLACED_FILES: &str = "replaced-by-crew";

/// The content of a job's Swarm secret.
#[derive(Serialize, Deserialize)]
pub struct JobKey {
    pub identity: Identity,
    pub pair: PairId,
    pub relay: (String, u16),
    /// How long the job lives on without its host.
    pub patience: Duration,
}

/// The first message of the first stream. The rest of that conversation is in `host::handover`.
#[derive(Serialize, Deserialize)]
pub struct JobLayout {
    /// A request names a tree by its place in this list.
    pub trees: Vec<Tree>,
    /// The words that start crew in the job.
    pub crew: Vec<String>,
    pub home: PathBuf,
    pub agent_socket: PathBuf,
}

/// The name and the size of each file in a folder of objects.
pub type ObjectOffer = Vec<(String, u64)>;

/// The first message of each later stream from the host. Each but `Input` has an answer.
#[derive(Serialize, Deserialize)]
pub enum HostRequest {
    /// A batch of changes to this tree follows. The answer names a file whose edit that replaced.
    Push(usize),
    /// The answer lists the paths that stay behind, and this tree's changes follow it. The host
    /// then sends one byte if it has applied them all.
    Pull(usize),
    /// Like `Pull`, with nothing left behind.
    PullAll(usize),
    /// [`JobFrame`]s follow the answer. The host sends each new size of the terminal, and ends the
    /// job by closing its side.
    Start {
        id: u64,
        spec: JobSpec,
    },
    /// The rest is the input of that job.
    Input(u64),
    Listen(u16),
    Connect(u16),
    /// [`JobNews`] follow the answer.
    News,
    EndProcesses,
}

/// The first message of a stream from the job. The rest is a connection's own bytes.
#[derive(Serialize, Deserialize)]
pub enum JobCall {
    /// A process in the job has connected to a port on which the host listens.
    Accepted(u16),
    Agent(CallPurpose),
}

/// What a job tells its host in order, on one stream.
#[derive(Serialize, Deserialize)]
pub enum JobNews {
    Report(AgentMessage),
    RefsMoved,
}

/// What a process in the job does.
pub enum JobFrame {
    Output(Vec<u8>),
    Errors(Vec<u8>),
    Exit(i32),
}

impl JobFrame {
    /// A frame carries less than 64 KiB.
    pub fn write(&self, mut stream: &UnixStream) -> Result<()> {
        let (tag, bytes) = match self {
            Self::Output(bytes) => (0, &bytes[..]),
            Self::Errors(bytes) => (1, &bytes[..]),
            Self::Exit(status) => (2, &status.to_be_bytes()[..]),
        };
        let length = u16::try_from(bytes.len())?.to_be_bytes();
        Ok(stream.write_all(&[&[tag], &length[..], bytes].concat())?)
    }

    pub fn read(mut stream: &UnixStream) -> Result<Self> {
        let mut head = [0; 3];
        stream.read_exact(&mut head)?;
        let [tag, length @ ..] = head;
        let mut bytes = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut bytes)?;

        Ok(match tag {
            0 => Self::Output(bytes),
            1 => Self::Errors(bytes),
            _ => Self::Exit(i32::from_be_bytes(bytes.as_slice().try_into()?)),
        })
    }
}

/// Sends the job's answer, and gives `result` back.
pub fn answer<T: Serialize>(stream: &UnixStream, result: Result<T>) -> Result<T> {
    send_answer(stream, result.as_ref())?;
    result
}

/// Like [`answer`], for a value of which the host is told only its `summary`.
pub fn answer_with<T, S: Serialize>(
    stream: &UnixStream,
    result: Result<T>,
    summary: impl FnOnce(&T) -> S,
) -> Result<T> {
    send_answer(stream, result.as_ref().map(summary))?;
    result
}

fn send_answer(stream: &UnixStream, result: Result<impl Serialize, &Error>) -> Result<()> {
    let shorten = |error: &Error| text::shorten(&error.to_string(), 2000).into_owned();
    ipc::send(stream, &result.map_err(shorten))
}

/// Receives the job's answer, of at most `limit` bytes. It fails as `Unavailable` if none comes.
pub fn receive_answer<T: DeserializeOwned>(stream: &UnixStream, limit: usize) -> Result<T> {
    let (answer, _) =
        ipc::receive_at_most::<Result<T, String>>(stream, limit).map_err(no_answer)?;
    answer.map_err(|why| Error::new(text::shorten(&text::line(&why), 600)))
}

pub fn no_answer(cause: Error) -> Error {
    cause
        .within("its job does not answer")
        .with_kind(Kind::Unavailable)
}
