//! Runs one process in the job, behind a terminal or pipes of this machine's. `job::process` is the
//! other half.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rustix::termios::{self, OptionalActions};

use super::rounds::Rounds;
use crate::error::Result;
use crate::runtime::cluster::messages::{HostRequest, JobFrame, LARGEST_FROM_JOB, receive_answer};
use crate::runtime::keeper::job::REPLY_PATIENCE;
use crate::runtime::keeper::messages::{JobSpec, KeeperReply, Role};
use crate::runtime::keeper::task::JobOutput;
use crate::sys::process::terminal;
use crate::sys::{ipc, wait};

/// A terminal tells its new size only to the processes that it controls, so it is looked at.
const SIZE_INTERVAL: Duration = Duration::from_millis(100);

static NEXT_ID: AtomicU64 = AtomicU64::new(0);

/// This process's ends of the files that the owner is given.
struct LocalEnds {
    input: File,
    output: File,
    errors: Option<File>,
}

/// Runs the process to its end. It starts with the host's latest files, and the host has what it
/// wrote before it hears of its end.
pub fn run(rounds: &Arc<Rounds>, spec: JobSpec, replies: &UnixStream) -> Result<()> {
    push_first(rounds, replies);
    if let Role::Hook(_) = spec.role {
        rounds.note_hook();
    }

    let id = NEXT_ID.fetch_add(1, Ordering::SeqCst);
    let role = spec.role;
    let stream = rounds.ask(&HostRequest::Start { id, spec })?;
    receive_answer::<()>(&stream, LARGEST_FROM_JOB)?;
    ipc::set_read_patience(&stream, None)?;

    let (ends, owners) = LocalEnds::open(role)?;
    for file in owners {
        ipc::send_with(replies, &KeeperReply::Ok(()), Some(file.as_fd()))?;
    }

    let is_over = Arc::new(AtomicBool::new(false));
    let terminal = (role != Role::Task)
        .then(|| ends.input.try_clone())
        .transpose()?;
    pass_control(
        replies.try_clone()?,
        terminal,
        stream.try_clone()?,
        Arc::clone(&is_over),
    );
    let LocalEnds {
        input,
        output,
        errors,
    } = ends;
    pass_input(
        input,
        rounds.ask(&HostRequest::Input(id))?,
        Arc::clone(&is_over),
    );

    let status = pass_output(&stream, output, errors);
    is_over.store(true, Ordering::SeqCst);
    if let Some(status) = status {
        rounds.make_or_warn();
        ipc::send(replies, &status)?;
    }
    Ok(replies.shutdown(Shutdown::Both)?)
}

/// Sends the host's changes. After git has repacked a large clone that takes longer than the owner
/// waits for a reply, so meanwhile it is given replies with no file.
fn push_first(rounds: &Rounds, replies: &UnixStream) {
    let (pushing, pushed) = mpsc::channel::<()>();
    wait::both(
        move || {
            while pushed.recv_timeout(REPLY_PATIENCE / 3) == Err(RecvTimeoutError::Timeout) {
                let _ = ipc::send(replies, &KeeperReply::Ok(()));
            }
        },
        || {
            rounds.push_or_warn();
            drop(pushing);
        },
    );
}

impl LocalEnds {
    /// Returns them with the owner's, in the order in which a keeper hands those over.
    fn open(role: Role) -> Result<(Self, Vec<OwnedFd>)> {
        if let Role::Interactive(size) | Role::Hook(size) = role {
            // The job's own terminal echoes and translates, so this one must not.
            let (master, terminal) = terminal::open(size)?;
            let mut modes = termios::tcgetattr(&terminal)?;
            modes.make_raw();
            termios::tcsetattr(&terminal, OptionalActions::Now, &modes)?;

            let output = File::from(terminal);
            return Ok((
                Self {
                    input: output.try_clone()?,
                    output,
                    errors: None,
                },
                vec![master],
            ));
        }

        let (input, to_input) = std::io::pipe()?;
        let (from_output, output) = std::io::pipe()?;
        let (from_errors, errors) = std::io::pipe()?;
        let ends = Self {
            input: OwnedFd::from(input).into(),
            output: OwnedFd::from(output).into(),
            errors: Some(OwnedFd::from(errors).into()),
        };
        Ok((
            ends,
            vec![from_output.into(), to_input.into(), from_errors.into()],
        ))
    }
}

/// Returns the exit status, or `None` if the job or its keeper has gone.
fn pass_output(stream: &UnixStream, output: File, errors: Option<File>) -> Option<i32> {
    loop {
        // Output that nobody reads any more is dropped.
        let _ = match JobFrame::read(stream).ok()? {
            JobFrame::Output(bytes) => (&output).write_all(&bytes),
            JobFrame::Errors(bytes) => errors.as_ref().unwrap_or(&output).write_all(&bytes),
            JobFrame::Exit(status) => return Some(status),
        };
    }
}

/// Input has a stream of its own, so that a process which does not read can still be ended.
fn pass_input(input: File, mut stream: UnixStream, is_over: Arc<AtomicBool>) {
    std::thread::spawn(move || -> Result<_> {
        let has_ended = || is_over.load(Ordering::SeqCst);
        ipc::set_write_patience(&stream, None)?;
        let mut input = JobOutput {
            stream: &input,
            has_ended: &has_ended,
        };
        Ok(std::io::copy(&mut input, &mut stream)?)
    });
}

/// Sends each new size of the `terminal`, and ends the process when the owner closes `replies`.
fn pass_control(
    mut replies: UnixStream,
    terminal: Option<File>,
    mut stream: UnixStream,
    is_over: Arc<AtomicBool>,
) {
    std::thread::spawn(move || -> Result<()> {
        let is_quiet = |error: std::io::Error| {
            matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
        };
        let mut size = None;
        ipc::set_read_patience(&replies, Some(SIZE_INTERVAL))?;
        while !is_over.load(Ordering::SeqCst) && replies.read(&mut [0]).is_err_and(is_quiet) {
            let now = terminal
                .as_ref()
                .and_then(|terminal| termios::tcgetwinsize(terminal).ok());
            let now = now.map(|now| [now.ws_row.to_be_bytes(), now.ws_col.to_be_bytes()]);
            if let Some(now) = now.filter(|now| size.replace(*now) != Some(*now)) {
                stream.write_all(now.as_flattened())?;
            }
        }
        Ok(stream.shutdown(Shutdown::Write)?)
    });
}
