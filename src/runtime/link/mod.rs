//! Connects a run's supervisor to everything else. Only this folder knows that the link is a lock
//! and two sockets.
//!
//! Operations use [`Link`], a process inside a run uses [`HostLink`], and the supervisor holds the
//! [`Endpoint`].

mod addresses;
mod channel;
mod endpoint;
pub(super) mod handoff;
mod host_link;
pub mod launch;
pub mod messages;
pub mod remote_files;
mod reviewer_line;

use std::ffi::OsString;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

pub use self::addresses::AGENT_VARIABLE;
pub(super) use self::addresses::agent_socket;
pub use self::channel::Channel;
pub(super) use self::endpoint::{Endpoint, Listeners};
use self::handoff::Handoff;
pub use self::host_link::HostLink;
use self::messages::{ControlRequest, Sender};
use self::remote_files::RemoteFiles;
pub use self::reviewer_line::ReviewerLine;
use crate::adapters::runner;
use crate::error::{Context, Error, Kind, Result};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::output::text;
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::remote;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::spec::JobRequest;
use crate::runtime::{presence, publish};
use crate::sys::lock::Lock;
use crate::sys::paths::{self, RunDir};
use crate::sys::process::tree;
use crate::sys::{ipc, wait};

const WRITE_PATIENCE: Duration = Duration::from_secs(10);
const ANSWER_PATIENCE: Duration = Duration::from_secs(20);

/// How an operation reaches one run's supervisor and its sandbox.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    machine: &'a Machine,
    run: &'a Run,
}

/// No supervisor can take the run until this is dropped.
pub struct SupervisorBarred {
    _lock: Lock,
}

impl<'a> Link<'a> {
    pub fn to(machine: &'a Machine, run: &'a Run) -> Self {
        Self { machine, run }
    }

    /// Whether the run has a supervisor. When that cannot be told, it is assumed to.
    pub fn is_alive(self) -> bool {
        Lock::is_held(&addresses::supervisor_lock(&self.files()))
    }

    /// Waits for the supervisor to end, and says whether it did.
    pub fn ends_within(self, patience: Duration) -> bool {
        wait::until(patience, || !self.is_alive())
    }

    /// Waits for the supervisor to end, and then keeps out any that is still starting. Returns
    /// `None` if the supervisor does not end in time.
    pub fn bar_supervisor(self, patience: Duration) -> Result<Option<SupervisorBarred>> {
        let lock = Lock::take_within(&addresses::supervisor_lock(&self.files()), patience)?;
        Ok(lock.map(|lock| SupervisorBarred { _lock: lock }))
    }

    /// Gets ready to hand a launch to a new supervisor.
    pub fn offer_launch(self) -> Result<Handoff> {
        Handoff::offer(&self.files())
    }

    /// The value of [`AGENT_VARIABLE`] by which the run's processes find their [`HostLink`].
    pub fn agent_address(self) -> OsString {
        addresses::agent_socket(&self.files()).into()
    }

    /// The command for a pane that runs `command`, or else a shell, in the run's sandbox.
    pub fn pane_command(self, command: Option<&str>) -> Result<Vec<OsString>> {
        let mut argv = vec![
            paths::this_program()?.into(),
            "pane".into(),
            self.files().path().into(),
            "--".into(),
        ];
        argv.extend(command.map(OsString::from));
        Ok(argv)
    }

    /// Asks the supervisor to end the run, and returns without waiting for that.
    pub fn ask_to_stop(self, reason: Option<String>) -> Result<()> {
        ipc::send(&connect(&self.files())?, &ControlRequest::Stop { reason })
    }

    /// Pastes text into the agent's terminal, and presses Enter.
    pub fn send(self, text: &str, sender: Sender) -> Result<()> {
        self.require_in_reach()?;
        let request = ControlRequest::Send {
            text: text.into(),
            sender,
        };
        ask(&self.files(), &request, None).map(drop)
    }

    /// Sets the agent to work with `text`. It fails as `Cancelled` if this turns out to be no
    /// moment for that, as when a person is typing.
    pub fn prompt(self, text: &str, interrupts: bool) -> Result<()> {
        // A supervisor of an earlier release knows only how to paste.
        if !self.run.has_current_supervision() {
            return self.send(text, Sender::Crew);
        }
        self.require_in_reach()?;
        let request = ControlRequest::Prompt {
            text: text.into(),
            interrupts,
        };
        ask(&self.files(), &request, None).map(drop)
    }

    /// Words that are typed for a job that is cut off would be lost with it.
    fn require_in_reach(self) -> Result<()> {
        match RemoteFiles::of(&self.files()).bring_back() {
            Err(error) if error.kind() == Kind::Unavailable => Err(error
                .within("nothing was sent")
                .hint("try again when `crew status` shows it working")),
            _ => Ok(()),
        }
    }

    /// What the agent's terminal shows, as plain text.
    pub fn screen(self) -> Result<String> {
        ask(&self.files(), &ControlRequest::Screen, None)
    }

    /// Has the run take its repository's canonical ports, or give them up.
    pub fn focus(self, is_focused: bool) -> Result<()> {
        ask(&self.files(), &ControlRequest::Focus(is_focused), None).map(drop)
    }

    /// Starts a command in the supervisor's sandbox.
    pub fn start_job(self, request: JobRequest) -> Result<Job> {
        start_job(&self.files(), request)
    }

    /// Brings the agent's commits to the clone, and its files to the worktree if it is on another
    /// machine. This works without a supervisor.
    pub fn publish(self) -> Result<()> {
        let brought = RemoteFiles::of(&self.files()).bring_back();
        publish::publish(self.machine, self.run, false).and(brought)
    }

    /// Like [`Self::publish`], unless the agent's refs are as they were the last time.
    pub fn publish_if_changed(self) -> Result<()> {
        let brought = RemoteFiles::of(&self.files()).bring_back();
        publish::publish_if_changed(self.machine, self.run).and(brought)
    }

    /// The node of a job that ended without handing its last files back.
    pub fn lost_node(self) -> Option<String> {
        RemoteFiles::of(&self.files()).lost_node()
    }

    /// Whether a new sandbox lacks large folders, such as the dependencies, that an earlier one on
    /// another machine had.
    pub fn lacks_folders(self) -> bool {
        RemoteFiles::of(&self.files()).lacks_folders()
    }

    /// How much longer than a local sandbox this run's may take to end.
    pub fn extra_end_patience(self) -> Duration {
        if runner::is_remote(self.run) {
            remote::END_PATIENCE
        } else {
            Duration::ZERO
        }
    }

    /// Like [`Self::publish_if_changed`], for a caller that must go on. Cleanup keeps what could
    /// not be published.
    pub fn publish_or_warn(self) {
        if let Err(error) = self.publish_if_changed() {
            tracing::warn!(ticket = %self.run.ticket.id, "{}", error.to_line());
        }
    }

    /// Ends every process of the run that is left, as after its supervisor was killed.
    pub fn end_processes(self) -> Result<()> {
        if runner::is_remote(self.run) && !self.is_alive() {
            RemoteFiles::of(&self.files()).await_link_end();
        }

        let find = || tree::marked(RUN_VARIABLE, self.run.id.as_str());
        if tree::end(find) {
            return runner::end_leftovers(&self.machine.state, self.run);
        }

        let pids = text::list(find().iter().map(|pid| pid.as_raw_nonzero()));
        Err(Error::new(format!(
            "processes of {} will not end: {pids}",
            self.run.ticket.id
        ))
        .hint("end them yourself, then try again"))
    }

    fn files(self) -> RunDir {
        self.machine.files(self.run)
    }
}

/// Starts the job of a pane, which has only the `address` that [`Link::pane_command`] gave it.
pub fn start_pane_job(address: PathBuf, request: JobRequest) -> Result<Job> {
    start_job(&RunDir::at(address), request)
}

/// Notes that a person has pressed a key in the pane that was given `address`.
pub fn note_typing_in_pane(address: PathBuf) {
    presence::note_typing(&RunDir::at(address));
}

/// The supervisor passes one end of a new socket on to the keeper, which then replies to this
/// process directly.
fn start_job(files: &RunDir, request: JobRequest) -> Result<Job> {
    let (replies, keepers_end) = UnixStream::pair()?;
    let role = request.role;
    ask(files, &ControlRequest::Start(request), Some(&keepers_end))?;
    Job::receive(replies, keepers_end, role)
}

fn connect(files: &RunDir) -> Result<UnixStream> {
    let socket = ipc::connect(&addresses::control_socket(files))?;
    ipc::set_write_patience(&socket, Some(WRITE_PATIENCE))?;
    ipc::set_read_patience(&socket, Some(ANSWER_PATIENCE))?;
    Ok(socket)
}

fn ask(files: &RunDir, request: &ControlRequest, file: Option<&UnixStream>) -> Result<String> {
    let exchange = || {
        let socket = connect(files)?;
        ipc::send_with(&socket, request, file.map(AsFd::as_fd))?;
        ipc::receive::<Result<String>>(&socket)
    };
    exchange().context(|| "the run's supervisor does not answer".into())?
}
