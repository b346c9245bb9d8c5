//! Joins two TCP connections.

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
        if std::thread::Builder::new()
            .spawn_scoped(scope, || copy(left, right))
            .is_ok()
        {
            copy(right, left);
        }
    });
}
