//! Follows a task, which is a job with no terminal, to its end and collects its output.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::job::Job;
use crate::error::Result;
use crate::output::text;
use crate::sys::stream::pump;
use crate::sys::wait::{self, locked};
use crate::sys::{secret, shutdown};

const TAIL_BYTES: usize = 16 << 10;

const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 200_000_000,
};

/// The end of what a job has printed.
#[derive(Default)]
pub struct OutputTail(Mutex<Vec<u8>>);

impl OutputTail {
    fn add(&self, output: &[u8]) {
        let mut bytes = locked(&self.0);
        bytes.extend_from_slice(output);
        let excess = bytes.len().saturating_sub(TAIL_BYTES);
        bytes.drain(..excess);
    }

    pub fn text(&self) -> String {
        secret::redact(&text::plain(&String::from_utf8_lossy(&locked(&self.0))))
    }
}

pub struct TaskResult {
    /// `None` if the task ran out of time, or its sandbox went.
    pub status: Option<i32>,
    /// The end of what the task printed, as plain text with secrets masked.
    pub output: String,
}

/// Waits for a task, and ends it if `limit` passes. `on_output` is given the output as it comes,
/// from both streams.
pub fn run_to_end(
    job: Job,
    limit: Duration,
    on_output: impl Fn(&[u8]) + Sync,
) -> Result<TaskResult> {
    finish_into(job, limit, &OutputTail::default(), on_output)
}

/// Like [`finish`], but collects the output in `tail`, which the caller can read meanwhile.
pub fn finish_into(
    mut job: Job,
    limit: Duration,
    tail: &OutputTail,
    on_output: impl Fn(&[u8]) + Sync,
) -> Result<TaskResult> {
    let errors = job.pipes.take().map(|(_input, errors)| errors);
    let is_over = AtomicBool::new(false);
    let has_ended = || is_over.load(Ordering::SeqCst);
    let collect = |stream| {
        let output = JobOutput {
            stream,
            has_ended: &has_ended,
        };
        pump(output, |bytes| {
            tail.add(bytes);
            on_output(bytes);
        });
    };

    let status = std::thread::scope(|scope| {
        for stream in errors.iter().chain([&job.output]) {
            scope.spawn(|| collect(stream));
        }

        let waiting = scope.spawn(|| job.wait());
        let is_in_time = limit == Duration::MAX
            || (wait::until(limit, || waiting.is_finished() || shutdown::requested())
                && waiting.is_finished());
        if !is_in_time {
            job.end();
        }

        let status = wait::joined(waiting).filter(|_| is_in_time);
        is_over.store(true, Ordering::SeqCst);
        status
    });

    shutdown::check()?;
    Ok(TaskResult {
        status,
        output: tail.text(),
    })
}

/// A pipe that also ends once its job has and nothing is left to read, since a daemon may hold it
/// open for ever.
pub struct JobOutput<'a> {
    pub stream: &'a File,
    pub has_ended: &'a (dyn Fn() -> bool + Sync),
}

impl Read for JobOutput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let has_ended = (self.has_ended)();
            let mut watched = [PollFd::new(self.stream, PollFlags::IN)];
            if poll(&mut watched, Some(&POLL_INTERVAL))? > 0 {
                return self.stream.read(buffer);
            }
            if has_ended {
                return Ok(0);
            }
        }
    }
}
