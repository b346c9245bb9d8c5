//! Writes and reads a batch, which is a list of changes to a tree with the files' contents among
//! them. Reading refuses any path that could lead out of the tree.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// The most that a job may send back for one tree at a time.
pub const MOST_BYTES: u64 = 2 << 30;
pub const MOST_CHANGES: usize = 500_000;

/// The most bytes in all the paths of one tree, which the host keeps in memory.
pub const MOST_PATH_BYTES: usize = 128 << 20;

/// The content, with room for the paths and the numbers between.
pub const LARGEST_BATCH: u64 = MOST_BYTES + 2 * MOST_PATH_BYTES as u64;

const LONGEST_PATH: usize = 4000;

#[derive(Debug, PartialEq, Eq)]
pub enum Change {
    Folder {
        mode: u32,
    },
    /// Its content from `offset` on follows. The receiver has what comes before.
    File {
        mode: u32,
        modified: u64,
        offset: u64,
    },
    Link {
        target: PathBuf,
    },
    Removed,
}

const END: u8 = 0;

pub fn write_change(out: &mut impl Write, path: &Path, change: &Change) -> Result<()> {
    let (tag, numbers) = match *change {
        Change::Folder { mode } => (1, vec![mode.into()]),
        Change::File {
            mode,
            modified,
            offset,
        } => (2, vec![mode.into(), modified, offset]),
        Change::Link { .. } => (3, Vec::new()),
        Change::Removed => (4, Vec::new()),
    };

    out.write_all(&[tag])?;
    write_piece(out, path.as_os_str().as_encoded_bytes())?;
    for number in numbers {
        out.write_all(&u64::to_be_bytes(number))?;
    }
    match change {
        Change::Link { target } => write_piece(out, target.as_os_str().as_encoded_bytes()),
        _ => Ok(()),
    }
}

/// Writes a file's content in pieces, since its length may change while it is read. `on_piece` is
/// shown each.
pub fn write_content(
    out: &mut impl Write,
    mut content: impl Read,
    mut on_piece: impl FnMut(&[u8]),
) -> Result<()> {
    let mut buffer = [0; 1 << 15];
    while let read @ 1.. = content.read(&mut buffer)? {
        on_piece(&buffer[..read]);
        write_piece(out, &buffer[..read])?;
    }
    write_piece(out, &[])
}

pub fn write_end(out: &mut impl Write) -> Result<()> {
    out.write_all(&[END])?;
    Ok(out.flush()?)
}

fn write_piece(out: &mut impl Write, bytes: &[u8]) -> Result<()> {
    out.write_all(&u16::try_from(bytes.len())?.to_be_bytes())?;
    Ok(out.write_all(bytes)?)
}

/// Returns the next change, or `None` at the batch's end. A file's content must be read next.
pub fn read_change(input: &mut impl Read) -> Result<Option<(PathBuf, Change)>> {
    let [tag] = read_array(input)?;
    if tag == END {
        return Ok(None);
    }

    let path = read_piece(input)?;
    let is_name = |name: &[u8]| !matches!(name, b"" | b"." | b"..") && !name.contains(&0);
    if path.len() > LONGEST_PATH || !path.split(|&byte| byte == b'/').all(is_name) {
        return Err(Error::new("it names a path that is not allowed"));
    }

    let mut number = || read_array(input).map(u64::from_be_bytes);
    let change = match tag {
        1 => Change::Folder {
            mode: (number()? & 0o777) as u32,
        },
        2 => Change::File {
            mode: (number()? & 0o777) as u32,
            modified: number()?,
            offset: number()?,
        },
        3 => Change::Link {
            target: OsString::from_vec(read_piece(input)?).into(),
        },
        4 => Change::Removed,
        _ => return Err(Error::new("it has a change of an unknown kind")),
    };
    Ok(Some((OsString::from_vec(path).into(), change)))
}

pub fn read_content(input: &mut impl Read, mut out: impl Write) -> Result<()> {
    loop {
        let piece = read_piece(input)?;
        if piece.is_empty() {
            return Ok(());
        }
        out.write_all(&piece)?;
    }
}

fn read_piece(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut piece = vec![0; u16::from_be_bytes(read_array(input)?).into()];
    input.read_exact(&mut piece)?;
    Ok(piece)
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}
