//! Publishes the agent's commits as it makes them.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::Shared;
use crate::git::PrivateGit;
use crate::{log, publish};

const GLANCE: Duration = Duration::from_millis(250);

/// A failure is most often a lock that a person's git holds for a moment.
const RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// Returns when the sender of `until` is dropped.
pub(super) fn watch(Shared { machine, run, .. }: &Shared, until: &Receiver<()>) {
    let private = PrivateGit::of(run, &machine.files(run));
    if !private.exists() {
        return;
    }
    let (mut seen, mut retry, mut pause) = (None, None::<Instant>, RETRY);
    while until.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
        let stamp = Some(private.stamp());
        if stamp == seen && retry.is_none_or(|at| at > Instant::now()) {
            continue;
        }
        (seen, retry) = (stamp, None);
        match publish::publish_live(machine, run) {
            Ok(()) => pause = RETRY,
            Err(error) => {
                log::warn_once("publish", &format!("{}: {}", run.ticket, error.with_hints()));
                retry = Some(Instant::now() + pause);
                pause = (pause * 2).min(LONGEST_RETRY);
            }
        }
    }
}
