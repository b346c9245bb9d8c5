//! The job's end of a link, which is the first process of a Swarm job. It takes the run's files
//! from the host, starts a keeper, and passes the host's requests on to that. When it ends, so does
//! everything else in the job.

mod agent_line;
mod arrival;
mod left_behind;
mod object_cache;
mod privileges;
mod process;
mod requests;

use std::io;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::messages::JobKey;
use super::relay::Admitted;
use super::wire::{Wire, WireState};
use crate::error::Result;
use crate::sys::process::tree;
use crate::sys::wait;

/// The host is trusted, so this only keeps a flood of connections from using up the job's threads.
const MOST_REQUESTS: usize = 900;

/// How long a job waits to be removed. Some versions of Docker leave the container, with the run's
/// files in it, of a job that has ended first.
const REMOVAL_PATIENCE: Duration = Duration::from_secs(20);

/// Does the work of `crew cluster-job`.
pub fn run(key_file: &Path) -> Result<i32> {
    privileges::forbid_gaining_any()?;
    let JobKey {
        identity,
        pair,
        relay,
        patience,
    } = serde_json::from_slice(&std::fs::read(key_file)?)?;
    let dial = move || Admitted::dial(&relay, &pair, &[]).ok()?.await_partner();
    let (wire, incoming) = Wire::start(identity, Arc::new(dial), patience)?;
    let wire = Arc::new(wire);

    // A host that was asleep tries another job after one that has not failed.
    let Ok(first) = incoming.recv_timeout(patience) else {
        return Ok(0);
    };
    let served = serve(&wire, &first, incoming);

    tree::end(|| tree::descendants(&[]));
    std::thread::sleep(REMOVAL_PATIENCE);
    served.map(|()| 0)
}

/// Serves the host until the wire ends. `first` is the stream on which the run's files come.
fn serve(wire: &Arc<Wire>, mut first: &UnixStream, incoming: Receiver<UnixStream>) -> Result<()> {
    let job = arrival::settle_in(first, wire).inspect_err(|_| {
        // The host reads of the failure only when it has written all that it meant to.
        let _ = io::copy(&mut first, &mut io::sink());
    })?;

    let accept = move || {
        incoming
            .recv()
            .map_err(|_| io::ErrorKind::NotConnected.into())
    };
    wait::serve(MOST_REQUESTS, accept, move |stream| _ = job.answer(stream));
    while wire.state() != WireState::Ended {
        std::thread::sleep(Duration::from_millis(200));
    }
    Ok(())
}
