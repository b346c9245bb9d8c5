//! Connects this process's own input and output to a job in a sandbox.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::SIGWINCH;
use signal_hook::iterator::Signals;

use super::job::Job;
use super::task::JobOutput;
use crate::error::Result;
use crate::runtime::keyboard::Keyboard;
use crate::runtime::kitty_guard::KittyGuard;
use crate::sys::process::terminal::{self, RawMode};
use crate::sys::stream::pump;
use crate::sys::wait::locked;

/// Passes input and output until the job ends. Returns its exit status, or `None` if its sandbox
/// went first. `on_key` is called whenever a person has pressed a key.
pub fn until_it_ends(mut job: Job, on_key: impl Fn() + Send + 'static) -> Result<Option<i32>> {
    let _raw = job.pipes.is_none().then(RawMode::enter);
    let (mut input, errors) = match job.pipes.take() {
        Some((input, errors)) => (input, Some(errors)),
        None => {
            forward_resizes(&job.output)?;
            (job.output.try_clone()?, None)
        }
    };
    std::thread::spawn(move || {
        let mut keyboard = Keyboard::default();
        pump(io::stdin(), |bytes| {
            if !keyboard.read(bytes).is_empty() {
                on_key();
            }
            let _ = input.write_all(bytes);
        });
    });

    let is_over = AtomicBool::new(false);
    let has_ended = || is_over.load(Ordering::SeqCst);
    let guard = Mutex::new(KittyGuard::for_this_terminal());
    let copy = |stream, to: &mut dyn Write, is_terminal: bool| {
        let output = JobOutput {
            stream,
            has_ended: &has_ended,
        };
        pump(output, |bytes| {
            // Both streams may go to the one terminal, so each writes while it has the guard.
            let mut guard = is_terminal.then(|| locked(&guard));
            let disarmed = guard.as_mut().map(|guard| guard.disarm(bytes));
            // Nobody reads any more, as after `| head`.
            if to
                .write_all(disarmed.as_deref().unwrap_or(bytes))
                .and_then(|()| to.flush())
                .is_err()
            {
                job.end();
            }
        });
    };

    Ok(std::thread::scope(|scope| {
        scope.spawn(|| copy(&job.output, &mut io::stdout(), io::stdout().is_terminal()));
        if let Some(errors) = &errors {
            scope.spawn(|| copy(errors, &mut io::stderr(), io::stderr().is_terminal()));
        }
        let status = job.wait();
        is_over.store(true, Ordering::SeqCst);
        status
    }))
}

/// From now on, resizes the job's terminal whenever this process's own is resized.
fn forward_resizes(job_terminal: &File) -> Result<()> {
    let mut resizes = Signals::new([SIGWINCH])?;
    let master = job_terminal.try_clone()?;
    std::thread::spawn(move || {
        for _ in resizes.forever() {
            terminal::resize(&master, terminal::size());
        }
    });
    Ok(())
}
