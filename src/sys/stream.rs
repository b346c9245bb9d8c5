//! Copies from a reader or a socket as its bytes arrive.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use rustix::net::{Shutdown, shutdown, sockopt};

/// Gives `to` each chunk as it comes, until the reader ends or fails.
pub fn pump(mut from: impl Read, mut to: impl FnMut(&[u8])) {
    let mut buffer = [0; 1 << 14];
    loop {
        match from.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) | Err(_) => return,
            Ok(read) => to(&buffer[..read]),
        }
    }
}

/// Copies from one socket to another until the first has no more, and passes that end on.
pub fn pass_all(mut from: impl Read, mut to: impl Write + AsFd) {
    // Only TCP has this option.
    let _ = sockopt::set_tcp_nodelay(&to, true);
    let how = if io::copy(&mut from, &mut to).is_ok() {
        Shutdown::Write
    } else {
        Shutdown::Both
    };
    let _ = shutdown(&to, how);
}

/// Copies both ways between two sockets until both have finished.
pub fn splice(
    left: impl Read + Write + AsFd + Copy + Send,
    right: impl Read + Write + AsFd + Copy + Send,
) {
    std::thread::scope(|scope| {
        let spawned =
            std::thread::Builder::new().spawn_scoped(scope, move || pass_all(left, right));
        if spawned.is_ok() {
            pass_all(right, left);
        }
    });
}
