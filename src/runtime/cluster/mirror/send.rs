//! Writes one side's changes as a batch. It follows no link, so nothing outside the tree is sent.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use aws_lc_rs::digest::{Context as Hasher, SHA256};
use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use super::batch::{self, Change};
use super::scan::{EntryKind, Stamp};
use super::{Agreed, Mirror, SentContent, TIME_GRAIN, Update};
use crate::error::{Context, Result};
use crate::sys::stream::pump;
use crate::sys::untrusted_dir::UntrustedDir;

/// A smaller file is sent whole whenever it changes.
const SMALLEST_TO_APPEND_TO: u64 = 64 << 10;

impl Mirror {
    /// Sends `updates`, and returns those that were sent. An entry that has gone since it was
    /// listed is left for the next time.
    pub fn send(&mut self, updates: Vec<Update>, out: impl Write) -> Result<Vec<Update>> {
        let is_fresh = |stamp: Stamp| {
            let age = (UNIX_EPOCH + Duration::from_nanos(stamp.modified)).elapsed();
            age.is_ok_and(|age| age < TIME_GRAIN)
        };
        if updates
            .iter()
            .filter_map(|update| update.stamp)
            .any(is_fresh)
        {
            std::thread::sleep(TIME_GRAIN);
        }

        let mut out = BufWriter::with_capacity(1 << 16, out);
        let mut sent = Vec::new();
        for mut update in updates {
            let before = self.doubt(&update);
            if self.send_one(&mut update, before, &mut out)? {
                sent.push(update);
            }
        }
        batch::write_end(&mut out)?;
        Ok(sent)
    }

    /// The other side may apply a part of a batch and never confirm it. So until an update is settled,
    /// the entry counts as there and as different. Returns what was last sent of it.
    fn doubt(&mut self, update: &Update) -> Option<SentContent> {
        let known = self.agreed.get(&update.path).map(|agreed| agreed.stamp);
        let stamp = Stamp::unknown(update.stamp.or(known)?.kind);
        let new = Agreed {
            stamp,
            content: None,
            was_received: false,
        };
        let agreed = self.agreed.entry(update.path.clone()).or_insert(new);
        agreed.stamp = stamp;
        agreed.content.take()
    }

    fn send_one(
        &self,
        update: &mut Update,
        before: Option<SentContent>,
        out: &mut impl Write,
    ) -> Result<bool> {
        let path = &update.path;
        let Some(stamp) = update.stamp else {
            return batch::write_change(out, path, &Change::Removed).map(|()| true);
        };

        let (change, file) = match self.open(path, stamp) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::INVAL | Errno::NXIO) => {
                return Ok(false);
            }
            opened => opened.context(|| {
                format!(
                    "cannot read {}",
                    self.folder.join(self.locate(path)).display()
                )
            })?,
        };
        match file {
            Some(file) if !file.metadata()?.is_file() => return Ok(false),
            Some(file) => update.content = self.send_file(path, stamp, before, file, out)?,
            None => batch::write_change(out, path, &change)?,
        }
        Ok(true)
    }

    /// Returns the change that makes the entry anew, with the open file if it is one.
    fn open(&self, path: &Path, stamp: Stamp) -> rustix::io::Result<(Change, Option<File>)> {
        let path = self.locate(path);
        let folder = UntrustedDir(&self.folder).parent(path, false)?;
        let name = path.file_name().unwrap_or_default();
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let Stamp { mode, modified, .. } = stamp;

        Ok(match stamp.kind {
            EntryKind::Link => {
                let target = fs::readlinkat(folder, name, Vec::new())?.into_bytes();
                (
                    Change::Link {
                        target: OsString::from_vec(target).into(),
                    },
                    None,
                )
            }
            EntryKind::Folder => {
                fs::openat(folder, name, flags | OFlags::DIRECTORY, Mode::empty())?;
                (Change::Folder { mode }, None)
            }
            EntryKind::File => {
                let file = fs::openat(folder, name, flags, Mode::empty())?;
                (
                    Change::File {
                        mode,
                        modified,
                        offset: 0,
                    },
                    Some(file.into()),
                )
            }
        })
    }

    /// Sends only the end of a file that has grown, as a conversation does all day.
    fn send_file(
        &self,
        path: &Path,
        Stamp {
            mode,
            modified,
            size,
            ..
        }: Stamp,
        before: Option<SentContent>,
        mut file: File,
        out: &mut impl Write,
    ) -> Result<Option<SentContent>> {
        let mut hasher = Hasher::new(&SHA256);
        let mut length = 0;
        if let Some(before) = before {
            pump((&file).take(before.length), |bytes| hasher.update(bytes));
            if hasher.clone().finish().as_ref() == before.digest {
                length = before.length;
            } else {
                hasher = Hasher::new(&SHA256);
                file.rewind()?;
            }
        }

        // What is added from now on changes the stamp, and goes the next time.
        let rest = file.take(size.saturating_sub(length));
        batch::write_change(
            out,
            path,
            &Change::File {
                mode,
                modified,
                offset: length,
            },
        )?;
        batch::write_content(out, rest, |bytes| {
            if self.appends {
                hasher.update(bytes);
            }
            length += bytes.len() as u64;
        })?;

        let digest = hasher.finish().as_ref().try_into()?;
        Ok((self.appends && length >= SMALLEST_TO_APPEND_TO)
            .then_some(SentContent { length, digest }))
    }
}
