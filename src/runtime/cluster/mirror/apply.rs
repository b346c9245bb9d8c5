//! Applies the other side's batch. It follows no link, so nothing outside the tree is touched, and
//! each file is replaced in one step.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::batch::{self, Change, MOST_CHANGES, MOST_PATH_BYTES};
use super::scan::{EntryKind, MOST_ENTRIES, Stamp};
use super::{Agreed, Mirror, THE_FILE, TIME_GRAIN};
use crate::error::{Context, Error, Result};
use crate::sys::files;
use crate::sys::untrusted_dir::UntrustedDir;

const NO_LINK: OFlags = OFlags::NOFOLLOW
    .union(OFlags::NONBLOCK)
    .union(OFlags::CLOEXEC);

/// What becomes of an entry that this side has changed too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnConflict {
    Keep,
    Replace,
}

/// Where one change goes.
struct Spot {
    folder: OwnedFd,
    name: PathBuf,
    /// The whole path. It is read only after `folder` has been reached through no link.
    whole: PathBuf,
    present: Option<Stamp>,
}

impl Mirror {
    /// Reads a whole batch from an untrusted side, and fails if any of it may not be applied.
    pub fn check(&self, input: &mut impl Read) -> Result<()> {
        let mut count = 0;
        let mut entries = self.agreed.len();
        let mut path_bytes: usize = self.agreed.keys().map(|path| path.as_os_str().len()).sum();
        while let Some((path, change)) = batch::read_change(input)? {
            let is_allowed = match self.file {
                Some(_) => path == Path::new(THE_FILE) && matches!(change, Change::File { .. }),
                None => !path.ancestors().any(|above| self.is_nested(above)),
            };
            if !is_allowed {
                return Err(Error::new("it names a path that is not allowed"));
            }
            if let Change::File { .. } = change {
                batch::read_content(input, io::sink())?;
            }

            count += 1;
            let is_new = !self.agreed.contains_key(&path);
            if is_new {
                entries += 1;
                path_bytes += path.as_os_str().len();
            }
            let is_full = entries > MOST_ENTRIES || path_bytes > MOST_PATH_BYTES;
            if count > MOST_CHANGES || (is_new && is_full) {
                return Err(Error::new("it has too many files"));
            }
        }
        Ok(())
    }

    /// Applies a batch, and returns the first path at which this side's own change was kept, or
    /// was saved.
    pub fn apply(
        &mut self,
        input: &mut impl Read,
        on_conflict: OnConflict,
    ) -> Result<Option<PathBuf>> {
        let mut conflict = None;
        while let Some((path, change)) = batch::read_change(input)? {
            let whole = self.folder.join(self.locate(&path));
            if self.save_edit(&path, &whole) {
                conflict.get_or_insert(whole.clone());
            }

            let is_applied = self.apply_one(&path, &change, input, on_conflict);
            if !is_applied.context(|| format!("cannot write {}", whole.display()))? {
                if let Change::File { .. } = change {
                    batch::read_content(input, io::sink())?;
                }
                conflict.get_or_insert(whole);
            }
        }
        Ok(conflict)
    }

    /// Copies the file `whole` aside if this side has edited it, and says whether it did.
    fn save_edit(&self, path: &Path, whole: &Path) -> bool {
        let Some(folder) = &self.saved_edits else {
            return false;
        };
        let present = Stamp::at(whole);
        let agreed = self.agreed.get(path).map(|agreed| agreed.stamp);
        let is_edited = present.is_some_and(|it| it.kind == EntryKind::File) && present != agreed;

        let copy = folder.join(self.locate(path));
        is_edited
            && std::fs::create_dir_all(copy.parent().unwrap_or(folder)).is_ok()
            && std::fs::copy(whole, copy).is_ok()
    }

    /// Returns `false`, with no content read, if the change has to give way.
    fn apply_one(
        &mut self,
        path: &Path,
        change: &Change,
        input: &mut impl Read,
        on_conflict: OnConflict,
    ) -> Result<bool> {
        let replaces = on_conflict == OnConflict::Replace;
        let is_removal = *change == Change::Removed;
        let spot = self.spot(path, replaces && !is_removal)?;
        let present = spot.as_ref().and_then(|spot| spot.present);
        let agreed = self.agreed.get(path).copied();

        let is_so_already = match change {
            Change::Removed => present.is_none(),
            Change::Folder { .. } => present.is_some_and(|it| it.kind == EntryKind::Folder),
            _ => false,
        };
        if !replaces && !is_so_already && present != agreed.map(|agreed| agreed.stamp) {
            return Ok(false);
        }

        let stamp = match spot {
            Some(spot) if is_removal => spot.remove().map(|_| None)?,
            None if is_removal => None,
            Some(spot) => match spot.write(change, input, replaces)? {
                None => return Ok(false),
                stamp => stamp,
            },
            None => return Ok(false),
        };

        match stamp {
            Some(stamp) => self.agreed.insert(path.into(), Agreed::received(stamp)),
            None => self.agreed.remove(path),
        };
        Ok(true)
    }

    /// Returns `None` if the way to `path` is not all folders, unless that is to be made so.
    fn spot(&self, path: &Path, makes_way: bool) -> Result<Option<Spot>> {
        let path = self.locate(path);
        let top = UntrustedDir(&self.folder);
        let folder = match top.parent(path, false) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) if makes_way => {
                top.parent(path, true)?
            }
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => return Ok(None),
            folder => folder?,
        };

        let whole = self.folder.join(path);
        let present = Stamp::at(&whole);
        let name = path.file_name().unwrap_or_default().into();
        Ok(Some(Spot {
            folder,
            name,
            whole,
            present,
        }))
    }
}

impl Spot {
    fn has(&self, kind: EntryKind) -> bool {
        self.present.is_some_and(|present| present.kind == kind)
    }

    /// Returns `false` for a folder that stays, since this side has put something in it.
    fn remove(&self) -> Result<bool> {
        let flags = if self.has(EntryKind::Folder) {
            AtFlags::REMOVEDIR
        } else {
            AtFlags::empty()
        };
        match fs::unlinkat(&self.folder, &self.name, flags) {
            Ok(()) | Err(Errno::NOENT) => Ok(true),
            Err(Errno::NOTEMPTY | Errno::EXIST) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// Returns the entry's new stamp, or `None`, with no content read, if something is in the way.
    fn write(
        &self,
        change: &Change,
        input: &mut impl Read,
        replaces: bool,
    ) -> Result<Option<Stamp>> {
        let is_in_the_way = match change {
            Change::Folder { .. } => !self.has(EntryKind::Folder),
            Change::File { .. } => self.has(EntryKind::Folder),
            _ => true,
        };
        if is_in_the_way && !self.remove()? {
            if !replaces {
                return Ok(None);
            }
            files::remove(&self.whole)?;
        }

        let metadata = match *change {
            Change::Folder { mode } => {
                let _ = fs::mkdirat(&self.folder, &self.name, Mode::RWXU);
                let folder = self.open(&self.name, OFlags::DIRECTORY)?;
                set_mode(&folder, mode | 0o700)?;
                folder.metadata()?
            }
            Change::File {
                offset: 0,
                mode,
                modified,
            } => self.replace(input, mode, modified)?,
            Change::File {
                offset,
                mode,
                modified,
            } => {
                // The other side cannot know yet that this one has changed the file.
                if self
                    .present
                    .is_none_or(|it| it.kind != EntryKind::File || it.size < offset)
                {
                    return Ok(None);
                }
                let mut file = self.open(&self.name, OFlags::WRONLY)?;
                file.seek(SeekFrom::Start(offset))?;
                fill(&mut file, input, mode, modified)?
            }
            Change::Link { ref target } => {
                fs::symlinkat(target, &self.folder, &self.name)?;
                self.whole.symlink_metadata()?
            }
            Change::Removed => return Ok(None),
        };
        Ok(Stamp::of(&metadata))
    }

    fn open(&self, name: &Path, flags: OFlags) -> Result<File> {
        Ok(fs::openat(&self.folder, name, flags | NO_LINK, Mode::RUSR | Mode::WUSR)?.into())
    }

    fn replace(
        &self,
        input: &mut impl Read,
        mode: u32,
        modified: u64,
    ) -> Result<std::fs::Metadata> {
        let draft = PathBuf::from(format!(".crew-{}", uuid::Uuid::new_v4().simple()));
        let mut file = self.open(&draft, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?;
        let replaced = fill(&mut file, input, mode, modified).and_then(|metadata| {
            fs::renameat(&self.folder, &draft, &self.folder, &self.name)?;
            Ok(metadata)
        });
        replaced.inspect_err(|_| _ = fs::unlinkat(&self.folder, &draft, AtFlags::empty()))
    }
}

/// The file gets a time in the past, so that whatever is written to it next changes its stamp.
fn fill(
    file: &mut File,
    input: &mut impl Read,
    mode: u32,
    modified: u64,
) -> Result<std::fs::Metadata> {
    batch::read_content(input, &*file)?;
    let length = file.stream_position()?;
    file.set_len(length)?;
    set_mode(file, mode | 0o600)?;

    let theirs = UNIX_EPOCH + Duration::from_nanos(modified);
    file.set_modified(theirs.min(SystemTime::now() - TIME_GRAIN))?;
    Ok(file.metadata()?)
}

fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode))
}
