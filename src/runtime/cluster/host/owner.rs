//! Connects the host's end with the process that opened the sandbox, which is most often a
//! supervisor.

use std::collections::HashSet;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::error::{Error, Result};
use crate::model::run::Placement;
use crate::runtime::keeper::messages::LinkNews;
use crate::sys::ipc;
use crate::sys::stream::pump;
use crate::sys::wait::locked;

/// Each warning is stored, and a job can cause any number.
const MOST_WARNINGS: usize = 50;

/// What the owner knows already.
#[derive(Default)]
struct Told {
    placement: Option<Placement>,
    warnings: HashSet<String>,
}

pub struct Owner {
    line: UnixStream,
    told: Mutex<Told>,
    has_left: Arc<AtomicBool>,
    leaving: Condvar,
}

impl Owner {
    /// The owner has left once it closes the socket that is this process's input, which it does
    /// even if it is killed. A signal means the same.
    pub fn on_stdin() -> Result<Arc<Self>> {
        let owner = Arc::new(Self {
            line: std::io::stdin().as_fd().try_clone_to_owned()?.into(),
            told: Mutex::default(),
            has_left: Arc::default(),
            leaving: Condvar::new(),
        });
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&owner.has_left))?;
        }

        let watched = Arc::clone(&owner);
        std::thread::spawn(move || {
            pump(&watched.line, |_| {});
            watched.note_leaving();
        });
        Ok(owner)
    }

    pub fn note_leaving(&self) {
        let _told = locked(&self.told);
        self.has_left.store(true, Ordering::SeqCst);
        self.leaving.notify_all();
    }

    pub fn has_left(&self) -> bool {
        self.has_left.load(Ordering::SeqCst)
    }

    /// Sleeps, but no longer than until the owner closes its socket.
    pub fn pause(&self, time: Duration) {
        drop(
            self.leaving
                .wait_timeout_while(locked(&self.told), time, |_| !self.has_left()),
        );
    }

    pub fn tell_placement(&self, placement: Placement) {
        let mut told = locked(&self.told);
        if told.placement.replace(placement.clone()).as_ref() != Some(&placement) {
            let _ = ipc::send(&self.line, &LinkNews::Placement(placement));
        }
    }

    pub fn warn(&self, error: &Error) {
        let warning = error.to_line();
        let mut told = locked(&self.told);
        if told.warnings.len() < MOST_WARNINGS && told.warnings.insert(warning.clone()) {
            let _ = ipc::send(&self.line, &LinkNews::Warning(warning));
        }
    }

    pub fn tell_failure(&self, error: &Error) {
        let _told = locked(&self.told);
        let _ = ipc::send(&self.line, &LinkNews::Failure(error.clone()));
    }
}
