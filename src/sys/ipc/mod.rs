//! Carries messages between crew's own processes, as length-prefixed JSON on a Unix socket. A
//! message may come with an open file.

mod quirks;

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use rustix::io::{Errno, FdFlags, fcntl_setfd, retry_on_intr};
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Context, Error, Result};
use crate::sys::{files, wait};

const LARGEST_MESSAGE: usize = 8 << 20;

const ROOM_PATIENCE: Duration = Duration::from_secs(30);

/// macOS allows 104 bytes, Linux 108.
const LONGEST_SOCKET_PATH: usize = 100;

/// A file that arrives must not leak into a child that another thread is starting. Only Linux can
/// close that gap.
#[cfg(target_os = "linux")]
const RECEIVING: RecvFlags = RecvFlags::CMSG_CLOEXEC;
#[cfg(not(target_os = "linux"))]
const RECEIVING: RecvFlags = RecvFlags::empty();

/// Listens at `path`, replacing whatever a dead process left there.
pub fn listen(path: &Path) -> Result<UnixListener> {
    files::remove(path)?;
    if let Some(folder) = path.parent() {
        files::private_dir(folder)?;
    }
    by_short_path(path, |path| UnixListener::bind(path))
        .context(|| format!("cannot listen on {}", path.display()))
}

pub fn connect(path: &Path) -> Result<UnixStream> {
    by_short_path(path, |path| UnixStream::connect(path))
        .context(|| format!("cannot connect to {}", path.display()))
}

/// Reaches a socket whose path is too long for the kernel through a temporary link to its folder.
fn by_short_path<T>(path: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > LONGEST_SOCKET_PATH => {
            let scratch = tempfile::tempdir_in("/tmp")?;
            let link = scratch.path().join("d");
            std::os::unix::fs::symlink(folder, &link)?;
            open(&link.join(name))
        }
        _ => open(path),
    }
}

/// Sets how long a read waits before it fails, or with `None` lets it wait for ever.
pub fn set_read_patience(socket: &UnixStream, patience: Option<Duration>) -> Result<()> {
    set_timeout(socket, Timeout::Recv, patience)
}

pub fn set_write_patience(socket: &UnixStream, patience: Option<Duration>) -> Result<()> {
    set_timeout(socket, Timeout::Send, patience)
}

/// macOS refuses this once the other side has closed. What that side sent can still be read, and no
/// wait is possible any more.
fn set_timeout(socket: &UnixStream, direction: Timeout, patience: Option<Duration>) -> Result<()> {
    match quirks::refuse_if_closed(socket)
        .and_then(|()| set_socket_timeout(socket, direction, patience))
    {
        Ok(()) | Err(Errno::INVAL) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

pub fn send(socket: &UnixStream, message: &impl Serialize) -> Result<()> {
    send_with(socket, message, None)
}

/// Sends a message, with an open file if one is given.
///
/// If that is a socket, some process has to keep it open until the receiver has answered. macOS
/// shuts a socket that nothing but an unread message holds.
pub fn send_with(
    mut socket: &UnixStream,
    message: &impl Serialize,
    file: Option<BorrowedFd<'_>>,
) -> Result<()> {
    let body = serde_json::to_vec(message)?;
    let length = u32::try_from(body.len())?.to_be_bytes();

    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut attached = SendAncillaryBuffer::new(&mut space);
    if file.is_some() {
        attached.push(SendAncillaryMessage::ScmRights(file.as_slice()));
    }

    let mut send_length = || {
        let parts = [IoSlice::new(&length)];
        retry_on_intr(|| rustix::net::sendmsg(socket, &parts, &mut attached, SendFlags::empty()))
    };
    // Where Linux waits for room in the buffer, macOS may refuse a message that has a file.
    let sent = wait::for_value(ROOM_PATIENCE, || {
        Some(send_length()).filter(|sent| *sent != Err(Errno::MSGSIZE))
    });
    let sent = sent.unwrap_or(Err(Errno::MSGSIZE))?;
    if let Some(file) = file {
        quirks::sweep_if_let_go(file);
    }
    socket.write_all(&length[sent..])?;
    Ok(socket.write_all(&body)?)
}

pub fn receive<T: DeserializeOwned>(socket: &UnixStream) -> Result<T> {
    receive_with(socket).map(|(message, _)| message)
}

/// Receives a message, and the open file that came with it, if any.
pub fn receive_with<T: DeserializeOwned>(socket: &UnixStream) -> Result<(T, Option<OwnedFd>)> {
    receive_at_most(socket, LARGEST_MESSAGE)
}

/// Like [`receive_with`], but refuses a message of more than `limit` bytes.
pub fn receive_at_most<T: DeserializeOwned>(
    mut socket: &UnixStream,
    limit: usize,
) -> Result<(T, Option<OwnedFd>)> {
    let (length, file) = receive_length(socket)?;
    if length > limit {
        return Err(Error::new(format!(
            "the message is larger than the limit of {limit} bytes"
        )));
    }

    let mut body = vec![0; length];
    socket.read_exact(&mut body)?;

    // The parser's own message could quote a secret.
    let message = serde_json::from_slice(&body).map_err(|_| {
        Error::new("the message was not understood")
            .hint("if crew was just upgraded, restart `crew run --watch`")
    })?;
    Ok((message, file))
}

/// Reads the length that precedes a message, and the open file that is attached to it, if any.
fn receive_length(mut socket: &UnixStream) -> Result<(usize, Option<OwnedFd>)> {
    quirks::be_slow_to_receive(socket);
    let mut length = [0; 4];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut attached = RecvAncillaryBuffer::new(&mut space);
    let read = retry_on_intr(|| {
        rustix::net::recvmsg(
            socket,
            &mut [IoSliceMut::new(&mut length)],
            &mut attached,
            RECEIVING,
        )
    })?;
    if read.bytes == 0 {
        return Err(Error::new("the other process closed the connection"));
    }

    let file = attached.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut files) => files.next(),
        _ => None,
    });
    if let Some(file) = &file {
        fcntl_setfd(file, FdFlags::CLOEXEC)?;
    }

    socket.read_exact(&mut length[read.bytes..])?;
    Ok((u32::from_be_bytes(length) as usize, file))
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn a_message_and_its_file_cross_a_socket_with_a_long_path() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("d".repeat(120)).join("a.sock");
        files::private_dir(path.parent().unwrap()).unwrap();
        let listener = listen(&path).unwrap();
        let (reader, mut writer) = io::pipe().unwrap();
        send_with(&connect(&path).unwrap(), &"hello", Some(reader.as_fd())).unwrap();
        let (message, file): (String, _) = receive_with(&listener.accept().unwrap().0).unwrap();
        writer.write_all(b"!").unwrap();
        let mut byte = [0];
        std::fs::File::from(file.unwrap())
            .read_exact(&mut byte)
            .unwrap();
        assert_eq!((message.as_str(), &byte), ("hello", b"!"));
    }
}
