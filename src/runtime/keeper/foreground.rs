//! Connects this process's own input and output to a job in a sandbox.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::SIGWINCH;
use signal_hook::iterator::Signals;

use super::job::Job;
use super::task::JobOutput;
use crate::error::Result;
use crate::sys::process::terminal::{self, RawMode};
use crate::sys::stream::pump;

/// Returns the job's exit status, or `None` if its sandbox went first.
pub fn until_it_ends(mut job: Job) -> Result<Option<i32>> {
    let _raw = job.pipes.is_none().then(RawMode::enter);
    let (mut input, errors) = match job.pipes.take() {
        Some((input, errors)) => (input, Some(errors)),
        None => {
            let mut resizes = Signals::new([SIGWINCH])?;
            let master = job.output.try_clone()?;
            std::thread::spawn(move || {
                resizes
                    .forever()
                    .for_each(|_| terminal::resize(&master, terminal::size()))
            });
            (job.output.try_clone()?, None)
        }
    };
    std::thread::spawn(move || pump(io::stdin(), |bytes| _ = input.write_all(bytes)));
    let is_over = AtomicBool::new(false);
    let copy = |stream, to: &mut dyn Write| {
        pump(
            JobOutput {
                stream,
                has_ended: &|| is_over.load(Ordering::SeqCst),
            },
            |bytes| {
                // Nobody reads any more, as after `| head`.
                if to.write_all(bytes).and_then(|()| to.flush()).is_err() {
                    job.end();
                }
            },
        );
    };
    Ok(std::thread::scope(|scope| {
        scope.spawn(|| copy(&job.output, &mut io::stdout()));
        scope.spawn(|| {
            errors
                .as_ref()
                .map(|errors| copy(errors, &mut io::stderr()))
        });
        let status = job.wait();
        is_over.store(true, Ordering::SeqCst);
        status
    }))
}
