//! Joins two TCP connections, so that what arrives on one is sent on the other.

use std::io;
use std::net::{Shutdown, TcpStream};

/// Copies both ways until both sides have finished.
pub fn splice(left: &TcpStream, right: &TcpStream) {
    let copy = |mut from: &TcpStream, mut to: &TcpStream| {
        let _ = to.set_nodelay(true);
        let how = if io::copy(&mut from, &mut to).is_ok() {
            Shutdown::Write
        } else {
            Shutdown::Both
        };
        let _ = to.shutdown(how);
    };

    std::thread::scope(|scope| {
        let spawned = std::thread::Builder::new().spawn_scoped(scope, || copy(left, right));
        if spawned.is_ok() {
            copy(right, left);
        }
    });
}
