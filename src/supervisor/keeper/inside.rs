//! The keeper's own side.

use std::collections::HashMap;
use std::io::Read;
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::sync::mpsc::{self, Sender};
use std::sync::{LazyLock, Mutex};

use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, WaitOptions};
use rustix::pty::{self, OpenptFlags};
use signal_hook::consts::{SIGCHLD, SIGTERM};
use signal_hook::iterator::Signals;

use super::{JobSpec, Order, Reply, Role};
use crate::error::Result;
use crate::ipc;
use crate::process::{Command, tree};
use crate::supervisor::screen;
use crate::wait::locked;

/// The running jobs, each with where its exit status goes. Children are reaped only under this lock, so that
/// none is reaped before it is listed.
static JOBS: LazyLock<Mutex<HashMap<Pid, Sender<i32>>>> = LazyLock::new(Mutex::default);

/// Serves the channel on standard input until it closes, then ends every descendant.
pub fn keep() -> Result<()> {
    tree::adopt_orphans();
    tree::forbid_inspection();
    let channel = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    // SIGTERM is caught and ignored, so that a `pkill` by the agent does not end the one who cleans up after it.
    let mut signals = Signals::new([SIGCHLD, SIGTERM])?;
    std::thread::spawn(move || signals.forever().for_each(|_| reap()));
    while let Ok((order, Some(replies))) = ipc::receive_with::<Order>(&channel) {
        std::thread::spawn(move || {
            let replies = UnixStream::from(replies);
            if let Err(error) = obey(order, &replies) {
                let _ = ipc::send(&replies, &Reply::Err(error.to_string()));
            }
        });
    }
    end_descendants(|_| false);
    Ok(())
}

fn reap() {
    let mut jobs = locked(&JOBS);
    while let Ok(Some((pid, status))) = rustix::process::wait(WaitOptions::NOHANG) {
        let status = status.exit_status().unwrap_or_else(|| 128 + status.terminating_signal().unwrap_or(0));
        let _ = jobs.remove(&pid).map(|job| job.send(status));
    }
}

/// Ends all but the jobs that are `spared`, and what is below those.
fn end_descendants(spared: impl Fn(&Pid) -> bool) {
    tree::end(|| {
        let jobs = locked(&JOBS);
        tree::descendants(&jobs.keys().copied().filter(&spared).collect::<Vec<_>>())
    });
}

fn obey(order: Order, replies: &UnixStream) -> Result<()> {
    match order {
        Order::Listen => {
            ipc::send_with(replies, &Reply::Ok(()), Some(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.as_fd()))
        }
        Order::Start(spec) => run_job(spec, replies),
    }
}

fn run_job(spec: JobSpec, replies: &UnixStream) -> Result<()> {
    let (sender, exit) = mpsc::channel();
    let (pid, master) = {
        let mut jobs = locked(&JOBS);
        let (master, terminal) = open_terminal(spec.size)?;
        let stdin = if spec.role == Role::Agent { terminal.try_clone()?.into() } else { Stdio::null() };
        let command = Command::from_argv(&spec.argv).only_env(spec.environment.iter()).in_dir(&spec.folder);
        let pid = Pid::from_child(&command.spawn_on_terminal(stdin, terminal)?);
        jobs.insert(pid, sender);
        (pid, master)
    };
    ipc::send_with(replies, &Reply::Ok(()), Some(master.as_fd()))?;
    drop(master);
    let mut hangup = replies.try_clone()?;
    std::thread::spawn(move || {
        let _ = hangup.read(&mut [0]);
        if locked(&JOBS).contains_key(&pid) {
            end_descendants(|job| *job != pid);
        }
    });
    let status = exit.recv()?;
    if spec.role == Role::Hook {
        end_descendants(|_| true);
    }
    ipc::send(replies, &status)
}

/// A new terminal's master and slave. Made in here, it has a name that the job can open.
fn open_terminal(size: (u16, u16)) -> Result<(OwnedFd, OwnedFd)> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
    rustix::io::fcntl_setfd(&master, rustix::io::FdFlags::CLOEXEC)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let slave = rustix::fs::open(
        pty::ptsname(&master, Vec::new())?,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )?;
    screen::resize(&slave, size);
    Ok((master, slave))
}
