//! The keeper's own side.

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

/// The running jobs, each with where its exit status goes. Children are reaped only under this lock, so that
/// none is reaped before it is listed.
static JOBS: LazyLock<Mutex<HashMap<Pid, Sender<i32>>>> = LazyLock::new(Mutex::default);

/// Serves the channel at `socket` until it closes, then ends every descendant.
pub fn keep(socket: &Path) -> Result<()> {
    tree::adopt_orphans();
    tree::forbid_inspection();
    let channel = ipc::connect(socket)?;
    // SIGTERM is caught and ignored, so that a `pkill` by the agent does not end the one who cleans up after it.
    let mut signals = Signals::new([SIGCHLD, SIGTERM])?;
    std::thread::spawn(move || signals.forever().for_each(|_| reap()));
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
        let _ = jobs.remove(&pid).map(|job| job.send(status));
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
    let hand_over =
        |file: OwnedFd| ipc::send_with(replies, &KeeperReply::Ok(()), Some(file.as_fd()));
    match request {
        KeeperRequest::Listen(port) => {
            hand_over(TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.into())
        }
        // A server that was told "localhost" may have taken either.
        KeeperRequest::Connect(port) => {
            let addresses: [SocketAddr; 2] = [
                (Ipv6Addr::LOCALHOST, port).into(),
                (Ipv4Addr::LOCALHOST, port).into(),
            ];
            hand_over(TcpStream::connect(&addresses[..])?.into())
        }
        KeeperRequest::Start(spec) => {
            let (sender, exit) = mpsc::channel();
            let (pid, files) = start(&spec, sender)?;
            let mut hangup = replies.try_clone()?;
            std::thread::spawn(move || {
                let _ = hangup.read(&mut [0]);
                end_all(|jobs| {
                    if jobs.contains(&pid) {
                        tree::family(pid)
                    } else {
                        Vec::new()
                    }
                });
            });
            files.into_iter().try_for_each(hand_over)?;
            let status = exit.recv()?;
            match spec.role {
                Role::Hook(_) => end_all(tree::descendants),
                Role::Task => _ = rustix::process::kill_process_group(pid, Signal::KILL),
                Role::Interactive(_) => {}
            }
            ipc::send(replies, &status)
        }
    }
}

/// Starts a job, and returns it with the files that go to the host.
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
            // Made in here, it has a name that the job can open.
            let (master, terminal) = terminal::open(size)?;
            let stdin = if matches!(spec.role, Role::Hook(_)) {
                Stdio::null()
            } else {
                terminal.try_clone()?.into()
            };
            (command.spawn_on_terminal(stdin, terminal)?, vec![master])
        }
        Role::Task => {
            let input = std::io::pipe()?;
            let output = std::io::pipe()?;
            let errors = std::io::pipe()?;
            (
                command.spawn(input.0.into(), output.1.into(), errors.1.into())?,
                vec![output.0.into(), input.1.into(), errors.0.into()],
            )
        }
    };
    jobs.insert(Pid::from_child(&child), exit);
    Ok((Pid::from_child(&child), files))
}
