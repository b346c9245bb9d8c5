//! Makes Linux treat Unix sockets as macOS's kernel does, for a test that turns one of its two
//! [quirks](failpoint::is_on) on. Each also waits a moment, so that the race in which it strikes on
//! a Mac is always lost.

use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::Shutdown;

use crate::sys::{failpoint, files};

const CLOSED_SOCKETS: &str = "closed-sockets";
const SOCKETS_IN_FLIGHT: &str = "sockets-in-flight";

const MOMENT: Duration = Duration::from_millis(40);

/// No option can be set on a socket whose other side has closed.
pub fn refuse_if_closed(socket: &UnixStream) -> rustix::io::Result<()> {
    if !failpoint::is_on(CLOSED_SOCKETS) {
        return Ok(());
    }
    let mut watched = [PollFd::new(socket, PollFlags::empty())];
    poll(&mut watched, Timespec::try_from(MOMENT).ok().as_ref())?;
    if watched[0].revents().contains(PollFlags::HUP) {
        return Err(Errno::INVAL);
    }
    Ok(())
}

/// A socket that was just sent is shut for reading if no process has it open a moment later, when
/// its receiver is still being [slow](be_slow_to_receive).
pub fn sweep_if_let_go(sent: BorrowedFd<'_>) {
    if !failpoint::is_on(SOCKETS_IN_FLIGHT) {
        return;
    }
    let (Ok(in_flight), Ok(status)) = (sent.try_clone_to_owned(), rustix::fs::fstat(sent)) else {
        return;
    };

    std::thread::spawn(move || {
        std::thread::sleep(MOMENT / 4);
        let name = format!("socket:[{}]", status.st_ino);
        let descriptors = files::entries(Path::new("/proc"))
            .filter(|process| !process.is_symlink())
            .flat_map(|process| files::entries(&process.join("fd")));
        let holders = descriptors.filter(|link| {
            link.read_link()
                .is_ok_and(|target| target == Path::new(&name))
        });
        // The one holder is this thread, which stands for the message.
        if holders.count() == 1 {
            let _ = rustix::net::shutdown(&in_flight, Shutdown::Read);
        }
    });
}

/// Waits for a message, and then leaves it unread for a moment.
pub fn be_slow_to_receive(socket: &UnixStream) {
    if failpoint::is_on(SOCKETS_IN_FLIGHT) {
        let patience = socket
            .read_timeout()
            .ok()
            .flatten()
            .and_then(|limit| limit.try_into().ok());
        let _ = poll(&mut [PollFd::new(socket, PollFlags::IN)], patience.as_ref());
        std::thread::sleep(MOMENT * 4);
    }
}
