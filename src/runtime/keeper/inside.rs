//! Implements the keeper process, which runs inside the sandbox and carries out the host's
//! requests.

use std::collections::HashMap;
use std::io::Read;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Stdio;
use std::sync::mpsc::{self, Sender};
use std::sync::{LazyLock, Mutex};

use rustix::process::{Pid, Signal, WaitOptions};
use signal_hook::consts::{SIGCHLD, SIGTERM};
use signal_hook::iterator::Signals;

use super::messages::{JobSpec, KeeperReply, KeeperRequest, Role};
use crate::error::Result;
use crate::sys::ipc;
use crate::sys::process::{Command, terminal, tree};
use crate::sys::variables::Variables;
use crate::sys::wait::locked;

/// The running jobs, each with where its exit status goes. Children are reaped only under this
/// lock, so that none is reaped before it is listed.
static JOBS: LazyLock<Mutex<HashMap<Pid, Sender<i32>>>> = LazyLock::new(Mutex::default);

/// Serves the channel at `socket` until it closes, then ends every descendant.
pub fn keep(socket: &Path) -> Result<()> {
    tree::adopt_orphans();
    tree::forbid_inspection();
    let channel = ipc::connect(socket)?;

    // SIGTERM is caught and ignored, so that a `pkill` by the agent does not end the process that
    // cleans up after it.
    let mut signals = Signals::new([SIGCHLD, SIGTERM])?;
    std::thread::spawn(move || {
        for _ in signals.forever() {
            reap();
        }
    });

    while let Ok((request, Some(replies))) = ipc::receive_with::<KeeperRequest>(&channel) {
        let _ = std::thread::Builder::new().spawn(move || {
            let replies = UnixStream::from(replies);
            if let Err(error) = carry_out(request, &replies) {
                let _ = ipc::send(&replies, &KeeperReply::Err(error.to_string()));
            }
        });
    }

    end_all(|_| tree::descendants(&[]));
    Ok(())
}

fn reap() {
    let mut jobs = locked(&JOBS);
    while let Ok(Some((pid, status))) = rustix::process::wait(WaitOptions::NOHANG) {
        let status = status
            .exit_status()
            .unwrap_or_else(|| 128 + status.terminating_signal().unwrap_or(0));
        if let Some(exit) = jobs.remove(&pid) {
            let _ = exit.send(status);
        }
    }
}

/// Ends the processes that `find` lists, given the running jobs.
fn end_all(find: impl Fn(&[Pid]) -> Vec<Pid>) {
    tree::end(|| {
        let jobs = locked(&JOBS);
        find(&jobs.keys().copied().collect::<Vec<_>>())
    });
}

fn carry_out(request: KeeperRequest, replies: &UnixStream) -> Result<()> {
    match request {
        KeeperRequest::Listen(port) => hand_over_socket(
            replies,
            TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.into(),
        ),
        // A server that was told "localhost" may have taken either.
        KeeperRequest::Connect(port) => {
            let addresses: [SocketAddr; 2] = [
                (Ipv6Addr::LOCALHOST, port).into(),
                (Ipv4Addr::LOCALHOST, port).into(),
            ];
            hand_over_socket(replies, TcpStream::connect(&addresses[..])?.into())
        }
        KeeperRequest::Start(spec) => run_job(&spec, replies),
    }
}

/// Keeps the socket open until the host, which then has it, closes `replies`.
fn hand_over_socket(mut replies: &UnixStream, socket: OwnedFd) -> Result<()> {
    send_file(replies, &socket)?;
    let _ = replies.read(&mut [0]);
    Ok(())
}

fn send_file(replies: &UnixStream, file: &OwnedFd) -> Result<()> {
    ipc::send_with(replies, &KeeperReply::Ok(()), Some(file.as_fd()))
}

/// Runs a job to its end. The replies are its files, and then its exit status.
fn run_job(spec: &JobSpec, replies: &UnixStream) -> Result<()> {
    let (sender, exit) = mpsc::channel();
    let (pid, files) = start(spec, sender)?;
    end_on_hangup(pid, replies.try_clone()?);
    for file in files {
        send_file(replies, &file)?;
    }

    let status = exit.recv()?;
    match spec.role {
        Role::Hook(_) => end_all(tree::descendants),
        Role::Task => _ = rustix::process::kill_process_group(pid, Signal::KILL),
        Role::Interactive(_) => {}
    }
    ipc::send(replies, &status)
}

/// Ends the job and its descendants if it still runs when the host closes its end of `replies`.
fn end_on_hangup(pid: Pid, mut replies: UnixStream) {
    std::thread::spawn(move || {
        let _ = replies.read(&mut [0]);
        end_all(|jobs| {
            if jobs.contains(&pid) {
                tree::family(pid)
            } else {
                Vec::new()
            }
        });
    });
}

/// Starts a job, and returns its pid with the files that go to the host.
fn start(spec: &JobSpec, exit: Sender<i32>) -> Result<(Pid, Vec<OwnedFd>)> {
    let variables = Variables::of_this_process().with(spec.variables.iter());
    let path = format!(
        "{}:{}",
        spec.bin.display(),
        variables
            .get("PATH")
            .unwrap_or("/usr/local/bin:/usr/bin:/bin")
    );
    let command = Command::from_argv(&spec.argv)
        .only_env(variables.iter())
        .env("PATH", path)
        .in_dir(&spec.folder);

    let mut jobs = locked(&JOBS);
    let (child, files) = match spec.role {
        Role::Interactive(size) | Role::Hook(size) => {
            // A terminal made inside the sandbox has a name that the job can open.
            let (master, terminal) = terminal::open(size)?;
            let stdin = if matches!(spec.role, Role::Hook(_)) {
                Stdio::null()
            } else {
                terminal.try_clone()?.into()
            };
            (command.spawn_on_terminal(stdin, terminal)?, vec![master])
        }
        Role::Task => {
            let (stdin, to_stdin) = std::io::pipe()?;
            let (from_stdout, stdout) = std::io::pipe()?;
            let (from_stderr, stderr) = std::io::pipe()?;
            let child = command.spawn(stdin.into(), stdout.into(), stderr.into())?;
            let files = vec![from_stdout.into(), to_stdin.into(), from_stderr.into()];
            (child, files)
        }
    };

    let pid = Pid::from_child(&child);
    jobs.insert(pid, exit);
    Ok((pid, files))
}
