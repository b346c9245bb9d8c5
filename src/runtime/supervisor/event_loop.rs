//! Lets a supervisor's main thread wait for a job or for slow work, while it still hears a request
//! to stop and a change in the window's size.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::state::{SupervisorEvent, SupervisorState};
use crate::error::{Error, Result};
use crate::model::run::Ending;
use crate::runtime::keeper::job::Job;
use crate::runtime::sandbox::spec::JobRequest;
use crate::runtime::sandbox::{JobStarter, Sandbox};
use crate::sys::wait;

/// A job that has the window, and the thread that copies its output.
pub struct ForegroundJob {
    pub job: Arc<Job>,
    output: JoinHandle<()>,
}

impl ForegroundJob {
    /// Waits briefly for the job's last output. A process that the job left behind may keep its
    /// terminal open for ever.
    pub fn drain(&self) {
        wait::until(Duration::from_millis(500), || self.output.is_finished());
    }
}

/// The receiver of a supervisor's events. Each wait returns `Break` when the whole run must end.
pub struct EventLoop<'a> {
    supervisor: &'a SupervisorState,
    events: Receiver<SupervisorEvent>,
}

impl<'a> EventLoop<'a> {
    pub fn new(supervisor: &'a SupervisorState, events: Receiver<SupervisorEvent>) -> Self {
        Self { supervisor, events }
    }

    /// Starts a job and gives it the window. [`Self::wait_for_job`] hears of its end.
    pub fn start_in_window(&self, sandbox: &Sandbox, request: JobRequest) -> Result<ForegroundJob> {
        let job = Arc::new(sandbox.start(request)?);
        let watched = Arc::clone(&job);
        let sender = self.supervisor.events.clone();
        std::thread::spawn(move || sender.send(SupervisorEvent::JobEnded(watched.wait())));

        Ok(ForegroundJob {
            output: self.supervisor.screen.show(&job.output)?,
            job,
        })
    }

    /// Returns the job's exit status, or `None` when `limit` passes first.
    pub fn wait_for_job(&self, limit: Option<Duration>) -> ControlFlow<Ending, Option<i32>> {
        let start = Instant::now();
        loop {
            let time_left =
                limit.map_or(Duration::MAX, |limit| limit.saturating_sub(start.elapsed()));
            match self.events.recv_timeout(time_left) {
                Ok(SupervisorEvent::JobEnded(Some(status))) => return Continue(Some(status)),
                Ok(SupervisorEvent::JobEnded(None)) => {
                    return Break(Ending::Lost {
                        why: "its sandbox was killed".into(),
                    });
                }
                Ok(SupervisorEvent::Stop(ending)) => return Break(ending),
                Ok(SupervisorEvent::Resized) => self.supervisor.screen.follow_size(),
                Err(_) => return Continue(None),
            }
        }
    }

    /// Does slow work on another thread, so that a request to stop is still heard.
    pub fn run_in_background(
        &self,
        work: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> ControlFlow<Ending, Result<()>> {
        let working = std::thread::spawn(work);
        while !working.is_finished() {
            self.wait_for_job(Some(Duration::from_millis(10)))?;
        }

        Continue(
            working
                .join()
                .unwrap_or_else(|_| Err(Error::new("a thread of the supervisor failed"))),
        )
    }
}
