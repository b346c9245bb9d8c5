//! Follows a job with no terminal to its end.

use std::sync::Mutex;
use std::time::Duration;

use super::job::Job;
use crate::error::Result;
use crate::output::text;
use crate::sys::stream::pump;
use crate::sys::wait::{self, locked};
use crate::sys::{secret, shutdown};

const TAIL: usize = 16 << 10;

/// The end of what a job has printed.
#[derive(Default)]
pub struct OutputTail(Mutex<Vec<u8>>);

impl OutputTail {
    fn add(&self, output: &[u8]) {
        let mut bytes = locked(&self.0);
        bytes.extend_from_slice(output);
        let excess = bytes.len().saturating_sub(TAIL);
        bytes.drain(..excess);
    }

    pub fn text(&self) -> String {
        secret::redact(&text::plain(&String::from_utf8_lossy(&locked(&self.0))))
    }
}

pub struct TaskResult {
    /// `None` if it ran out of time, or its sandbox went.
    pub status: Option<i32>,
    pub output: String,
}

pub fn finish(job: Job, limit: Duration, each: impl Fn(&[u8]) + Sync) -> Result<TaskResult> {
    finish_into(job, limit, &OutputTail::default(), each)
}

/// `each` is given the output as it comes, from both streams.
pub fn finish_into(
    mut job: Job,
    limit: Duration,
    tail: &OutputTail,
    each: impl Fn(&[u8]) + Sync,
) -> Result<TaskResult> {
    let errors = job.pipes.take().map(|(_input, errors)| errors);
    let is_over = std::sync::atomic::AtomicBool::new(false);
    let has_ended = || is_over.load(std::sync::atomic::Ordering::SeqCst);
    let status = std::thread::scope(|scope| {
        for stream in errors.iter().chain([&job.output]) {
            scope.spawn(|| {
                pump(
                    JobOutput {
                        stream,
                        has_ended: &has_ended,
                    },
                    |output| {
                        tail.add(output);
                        each(output);
                    },
                );
            });
        }
        let waiting = scope.spawn(|| job.wait());
        let is_in_time = limit == Duration::MAX
            || wait::until(limit, || waiting.is_finished() || shutdown::requested())
                && waiting.is_finished();
        if !is_in_time {
            job.end();
        }
        let status = wait::joined(waiting).filter(|_| is_in_time);
        is_over.store(true, std::sync::atomic::Ordering::SeqCst);
        status
    });
    shutdown::check().map(|()| TaskResult {
        status,
        output: tail.text(),
    })
}

/// A pipe that also ends once its job has and nothing is left to read, since a daemon may hold it open for ever.
pub struct JobOutput<'a> {
    pub stream: &'a std::fs::File,
    pub has_ended: &'a (dyn Fn() -> bool + Sync),
}

impl std::io::Read for JobOutput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        loop {
            let has_ended = (self.has_ended)();
            if poll(
                &mut [PollFd::new(self.stream, PollFlags::IN)],
                Some(&Timespec {
                    tv_sec: 0,
                    tv_nsec: 200_000_000,
                }),
            )? > 0
            {
                return self.stream.read(buffer);
            }
            if has_ended {
                return Ok(0);
            }
        }
    }
}
