//! Has the keeper run one process, and joins that with its streams from the host. `host::process`
//! is the other half.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::Result;
use crate::runtime::cluster::messages::{JobFrame, answer_with};
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::JobSpec;
use crate::runtime::keeper::task::JobOutput;
use crate::runtime::keeper::transport::Keeper;
use crate::sys::process::terminal;
use crate::sys::wait::locked;

/// More than a pipe or a terminal holds. Anything beyond it is from what the process left running.
const MOST_AFTER_END: usize = 1 << 20;

#[derive(Default)]
pub struct Processes {
    /// The input of each process whose stream for that has not come yet.
    inputs: Mutex<HashMap<u64, File>>,
}

impl Processes {
    pub fn run(&self, keeper: &Keeper, id: u64, spec: JobSpec, host: &UnixStream) -> Result<()> {
        let started = keeper.start_job(spec).and_then(|mut job| {
            let (input, errors) = match job.pipes.take() {
                Some((input, errors)) => (input, Some(errors)),
                None => (job.output.try_clone()?, None),
            };
            locked(&self.inputs).insert(id, input);
            Ok((job, errors))
        });
        let (job, errors) = answer_with(host, started, |_| ())?;

        let result = std::thread::scope(|scope| {
            scope.spawn(|| obey(host, &job));
            let sent = match pass_output(&job, errors.as_ref(), host) {
                Some(status) => JobFrame::Exit(status).write(host),
                None => Ok(()),
            };
            let _ = host.shutdown(Shutdown::Both);
            sent
        });
        locked(&self.inputs).remove(&id);
        result
    }

    pub fn pass_input(&self, id: u64, mut host: &UnixStream) -> Result<()> {
        let input = locked(&self.inputs).remove(&id);
        if let Some(mut input) = input {
            io::copy(&mut host, &mut input)?;
        }
        Ok(())
    }
}

/// Gives the process's terminal each size that the host sends, and ends it when the host stops.
fn obey(mut host: &UnixStream, job: &Job) {
    let mut size = [[0; 2]; 2];
    while host.read_exact(size.as_flattened_mut()).is_ok() {
        terminal::resize(&job.output, size.map(u16::from_be_bytes).into());
    }
    job.end();
}

/// Sends all of the process's output, and returns its exit status unless the keeper has gone.
fn pass_output(job: &Job, errors: Option<&File>, host: &UnixStream) -> Option<i32> {
    let is_over = AtomicBool::new(false);
    let has_ended = || is_over.load(Ordering::SeqCst);
    let host = Mutex::new(host);
    let pass = |stream, frame: fn(Vec<u8>) -> JobFrame| {
        let mut output = JobOutput {
            stream,
            has_ended: &has_ended,
        };
        let mut buffer = [0; 1 << 14];
        let mut after_end = 0;
        while after_end < MOST_AFTER_END
            && let Ok(read @ 1..) = output.read(&mut buffer)
        {
            let _ = frame(buffer[..read].into()).write(&locked(&host));
            after_end += if has_ended() { read } else { 0 };
        }
    };

    std::thread::scope(|scope| {
        scope.spawn(|| pass(&job.output, JobFrame::Output));
        if let Some(errors) = errors {
            scope.spawn(|| pass(errors, JobFrame::Errors));
        }
        let status = job.wait();
        is_over.store(true, Ordering::SeqCst);
        status
    })
}
