//! Makes a pseudo-terminal for a child, and handles the size and raw mode of this process's own
//! terminal. A size is rows, then columns.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, Termios, Winsize};

use crate::error::Result;

/// Returns a new terminal's master and slave, with the given rows and columns.
pub fn open(size: (u16, u16)) -> Result<(OwnedFd, OwnedFd)> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
    rustix::io::fcntl_setfd(&master, rustix::io::FdFlags::CLOEXEC)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;

    let slave = rustix::fs::open(
        pty::ptsname(&master, Vec::new())?,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )?;
    resize(&slave, size);
    Ok((master, slave))
}

pub fn resize(terminal: impl AsFd, (ws_row, ws_col): (u16, u16)) {
    let _ = termios::tcsetwinsize(
        terminal,
        Winsize {
            ws_row,
            ws_col,
            ws_xpixel: 0,
            ws_ypixel: 0,
        },
    );
}

const DEFAULT_SIZE: (u16, u16) = (24, 80);

/// Returns the size of this process's terminal, or a default when it has none.
pub fn size() -> (u16, u16) {
    let size = termios::tcgetwinsize(io::stdout())
        .ok()
        .filter(|size| size.ws_row > 0 && size.ws_col > 0);
    size.map_or(DEFAULT_SIZE, |size| (size.ws_row, size.ws_col))
}

/// While this lives, every key of this process's terminal, Ctrl-C included, is read as it is.
pub struct RawMode(Option<Termios>);

impl RawMode {
    pub fn enter() -> Self {
        let original = termios::tcgetattr(io::stdin()).ok();
        if let Some(mut raw) = original.clone() {
            raw.make_raw();
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw);
        }
        Self(original)
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        if let Some(original) = &self.0 {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, original);
        }
    }
}
