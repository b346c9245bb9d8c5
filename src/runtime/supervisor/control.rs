//! The socket on which the host's commands reach one run's supervisor. No sandbox can see it.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Happening, Shared};
use crate::error::{Context, Error, Result};
use crate::model::activity::Signal;
use crate::model::run::Ending;
use crate::runtime::keeper::Job;
use crate::runtime::sandbox::{Cell, Work};
use crate::sys::paths::RunDir;
use crate::sys::{ipc, wait};

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sender {
    /// A person may answer a dialog.
    Person,
    /// crew never does.
    Crew,
}

#[derive(Serialize, Deserialize)]
enum Request {
    Stop {
        reason: Option<String>,
    },
    Send {
        text: String,
        sender: Sender,
    },
    Screen,
    Focus(bool),
    /// It comes with the socket for the keeper's replies.
    Start(Work),
}

fn connect(run: &RunDir) -> Result<UnixStream> {
    let socket = ipc::connect(&run.control_socket())?;
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.set_read_timeout(Some(2 * PATIENCE))?;
    Ok(socket)
}

fn ask(run: &RunDir, request: &Request, file: Option<&UnixStream>) -> Result<String> {
    let exchange = || {
        let socket = connect(run)?;
        ipc::send_with(&socket, request, file.map(AsFd::as_fd))?;
        ipc::receive::<Result<String>>(&socket)
    };
    exchange().context(|| "the run's supervisor does not answer".into())?
}

/// Returns once the request is sent. The supervisor's lock tells when it is done.
pub fn ask_to_stop(run: &RunDir, reason: Option<String>) -> Result<()> {
    ipc::send(&connect(run)?, &Request::Stop { reason })
}

/// Pastes text into the agent's terminal, and presses Enter.
pub fn send(run: &RunDir, text: &str, sender: Sender) -> Result<()> {
    ask(run, &Request::Send { text: text.into(), sender }, None).map(drop)
}

/// What the agent's terminal shows, as plain text.
pub fn screen(run: &RunDir) -> Result<String> {
    ask(run, &Request::Screen, None)
}

pub fn focus(run: &RunDir, is_focused: bool) -> Result<()> {
    ask(run, &Request::Focus(is_focused), None).map(drop)
}

/// Starts a job in the run's sandbox. From then on the caller deals with the keeper directly.
pub fn start_job(run: &RunDir, work: Work) -> Result<Job> {
    let ((replies, theirs), role) = (UnixStream::pair()?, work.role);
    ask(run, &Request::Start(work), Some(&theirs))?;
    drop(theirs);
    Job::receive(replies, role)
}

pub(super) fn answer(shared: &Shared, socket: UnixStream) -> Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    let (request, file) = ipc::receive_with(&socket)?;
    let done = |result: Result<()>| result.map(|()| String::new());
    let answer = match (request, file) {
        (Request::Stop { reason }, _) => done(
            shared
                .happenings
                .send(Happening::Stop(Ending::Interrupted { reason }))
                .map_err(|_| Error::new("it is ending")),
        ),
        (Request::Send { text, sender }, _) => done(tell(shared, &text, sender)),
        (Request::Screen, _) => Ok(shared.screen.text()),
        (Request::Focus(is_focused), _) => done(cell(shared).and_then(|cell| cell.focus(is_focused))),
        (Request::Start(work), Some(replies)) => {
            done(cell(shared).and_then(|cell| cell.keeper.start_job_for(cell.job_spec(work), replies)))
        }
        (Request::Start(_), None) => Err(Error::new("the request is incomplete")),
    };
    ipc::send(&socket, &answer)
}

fn cell(shared: &Shared) -> Result<&Cell> {
    wait::for_value(PATIENCE, || shared.cell.get())
        .map(AsRef::as_ref)
        .ok_or_else(|| Error::new("its sandbox is not up yet").hint("try again in a moment"))
}

pub(super) fn tell(shared: &Shared, text: &str, sender: Sender) -> Result<()> {
    let is_at_a_dialog = shared.monitor.signal() == Some(Signal::Asking) || shared.monitor.is_stuck();
    let patience = if sender == Sender::Person { PATIENCE / 4 } else { Duration::ZERO };
    match wait::for_value(patience, || shared.monitor.signal()) {
        None => Err(Error::new("its agent has not started yet").hint("try again when its setup is done")),
        Some(_) if is_at_a_dialog && sender == Sender::Crew => Err(Error::new("its agent may be at a dialog")),
        Some(_) => {
            shared.monitor.report(Signal::Working, None);
            shared.screen.paste(text)
        }
    }
}
