//! Lists a tree's entries with what shows a change in each, and follows no link.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Result};

pub const MOST_ENTRIES: usize = 2_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    Folder,
    File,
    Link,
}

/// It changes whenever the entry does. A folder's does not change with what is in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub kind: EntryKind,
    pub mode: u32,
    pub size: u64,
    /// In nanoseconds since 1970.
    pub modified: u64,
    inode: u64,
}

/// By path from the tree's top, so that a folder comes just before what is in it.
pub type FileListing = BTreeMap<PathBuf, Stamp>;

impl Stamp {
    /// The stamp of whatever is at `path` now.
    pub fn at(path: &Path) -> Option<Self> {
        Self::of(&path.symlink_metadata().ok()?)
    }

    /// A socket, a pipe or a device has none, and is never mirrored.
    pub fn of(metadata: &Metadata) -> Option<Self> {
        let mode = metadata.mode() & 0o777;
        let kind = match metadata.file_type() {
            kind if kind.is_dir() => {
                return Some(Self {
                    mode,
                    ..Self::unknown(EntryKind::Folder)
                });
            }
            kind if kind.is_file() => EntryKind::File,
            kind if kind.is_symlink() => EntryKind::Link,
            _ => return None,
        };

        let seconds = u64::try_from(metadata.mtime()).unwrap_or_default();
        let nanoseconds = seconds.saturating_mul(1_000_000_000);
        Some(Self {
            kind,
            mode,
            size: metadata.len(),
            modified: nanoseconds.saturating_add(metadata.mtime_nsec() as u64),
            inode: metadata.ino(),
        })
    }

    /// Whether its mode keeps even its owner from reading it, as a test of permissions may arrange.
    pub fn is_locked(&self) -> bool {
        self.unlocked_mode() != self.mode
    }

    pub fn unlocked_mode(&self) -> u32 {
        match self.kind {
            EntryKind::Folder => self.mode | 0o500,
            EntryKind::File => self.mode | 0o400,
            EntryKind::Link => self.mode,
        }
    }

    /// A stamp that no entry has.
    pub fn unknown(kind: EntryKind) -> Self {
        Self {
            kind,
            mode: u32::MAX,
            size: 0,
            modified: 0,
            inode: 0,
        }
    }
}

/// Lists what is under `top`, less the paths that are skipped, what is in those, and what is in a
/// locked folder. Anything else that cannot be read is an error, or it would seem to be removed.
pub fn scan(top: &Path, is_skipped: impl Fn(&Path) -> bool) -> Result<FileListing> {
    if top.is_symlink() {
        return Err(Error::new(format!("{} has become a link", top.display())));
    }

    let mut listing = FileListing::new();
    let mut pending = vec![PathBuf::new()];
    while let Some(folder) = pending.pop() {
        let whole = top.join(&folder);
        let failed = || format!("cannot read {}", whole.display());
        let Some(entries) = unless_gone(fs::read_dir(&whole)).context(failed)? else {
            continue;
        };

        for entry in entries {
            let entry = entry.context(failed)?;
            let path = folder.join(entry.file_name());
            if is_skipped(&path) {
                continue;
            }
            let metadata = unless_gone(entry.metadata()).context(failed)?;
            let Some(stamp) = metadata.as_ref().and_then(Stamp::of) else {
                continue;
            };

            if stamp.kind == EntryKind::Folder && !stamp.is_locked() {
                pending.push(path.clone());
            }
            listing.insert(path, stamp);
        }

        if listing.len() > MOST_ENTRIES {
            let top = top.display();
            return Err(Error::new(format!(
                "{top} has more than {MOST_ENTRIES} entries"
            )));
        }
    }
    Ok(listing)
}

fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        result => result.map(Some),
    }
}
