//! Copies from a reader as its bytes arrive.

use std::io::{self, Read};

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
