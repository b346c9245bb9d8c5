//! Turns SIGINT, SIGTERM and SIGHUP into a request that long work can notice.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::error::{Error, Kind, Result};
use crate::sys::wait;

/// Every step is safe to abandon, so there is no reason to keep a person waiting for longer.
const GRACE: Duration = Duration::from_secs(4);

static REQUESTED: AtomicBool = AtomicBool::new(false);

static BEFORE_FORCED_EXIT: OnceLock<fn()> = OnceLock::new();

/// Has `work` run if signals force this process to end. Only the first call counts.
pub fn before_forced_exit(work: fn()) {
    let _ = BEFORE_FORCED_EXIT.set(work);
}

/// From now on the first signal asks for a stop; a second one, or the end of the grace period,
/// forces it.
pub fn listen() -> Result<()> {
    listen_with_grace(GRACE)
}

/// Like [`listen`], with a grace period of the caller's choice.
pub fn listen_with_grace(grace: Duration) -> Result<()> {
    let hangup = (!hangup_is_ignored()).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hangup))?;

    std::thread::spawn(move || {
        let Some(signal) = signals.forever().next() else {
            return;
        };
        REQUESTED.store(true, Ordering::SeqCst);
        wait::until(grace, || signals.pending().next().is_some());
        if let Some(last_words) = BEFORE_FORCED_EXIT.get() {
            last_words();
        }
        std::process::exit(128 + signal);
    });
    Ok(())
}

/// Whether this process runs under `nohup`, whose point a handler would defeat.
fn hangup_is_ignored() -> bool {
    let mut current = std::mem::MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action the call only fills `current`, and all zeroes is a valid
    // `sigaction`. Neither rustix nor signal-hook can read a disposition.
    unsafe {
        libc::sigaction(SIGHUP, std::ptr::null(), current.as_mut_ptr());
        current.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

/// Whether a signal has asked for a stop.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::SeqCst)
}

/// Fails once a stop has been asked for.
pub fn check() -> Result<()> {
    if requested() {
        Err(Error::of(Kind::Cancelled, "stopped by a signal"))
    } else {
        Ok(())
    }
}

/// Sleeps, unless a stop is asked for first.
pub fn sleep(duration: Duration) -> Result<()> {
    wait::until(duration, requested);
    check()
}
