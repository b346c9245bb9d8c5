//! Reads and writes files in a folder that an agent can write to, never following a link that the
//! agent left there.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::{self, AtFlags, Mode, OFlags};

use crate::error::{Context, Result};
use crate::sys::files::LARGEST_TEXT;

const FOLDER: OFlags = OFlags::DIRECTORY
    .union(OFlags::NOFOLLOW)
    .union(OFlags::CLOEXEC);

/// A folder with untrusted contents, such as a run's home. The folder itself must be one that only
/// the host can replace.
#[derive(Clone, Copy)]
pub struct UntrustedDir<'a>(pub &'a Path);

impl UntrustedDir<'_> {
    /// Opens the folder that holds `path`. With `create`, whatever else stands in a folder's place
    /// is replaced.
    pub fn parent(self, path: &Path, create: bool) -> rustix::io::Result<OwnedFd> {
        let mut folder = fs::open(self.0, FOLDER, Mode::empty())?;
        for name in path.parent().into_iter().flatten() {
            if create {
                let _ = fs::unlinkat(&folder, name, AtFlags::empty());
                let _ = fs::mkdirat(&folder, name, Mode::RWXU);
            }
            folder = fs::openat(&folder, name, FOLDER, Mode::empty())?;
        }
        Ok(folder)
    }

    /// Opens a regular file for reading.
    pub fn open(self, path: &Path) -> Option<File> {
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let folder = self.parent(path, false).ok()?;
        let file = File::from(fs::openat(folder, path.file_name()?, flags, Mode::empty()).ok()?);
        file.metadata().ok()?.is_file().then_some(file)
    }

    /// Returns a regular file's first mebibyte, and when it was written.
    pub fn read(self, path: impl AsRef<Path>) -> Option<(Vec<u8>, SystemTime)> {
        let file = self.open(path.as_ref())?;
        let written_at = file.metadata().ok()?.modified().ok()?;

        let mut bytes = Vec::new();
        file.take(LARGEST_TEXT).read_to_end(&mut bytes).ok()?;
        Some((bytes, written_at))
    }

    /// Replaces a file in one step, creating its folders if need be.
    pub fn write(self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<()> {
        let path = path.as_ref();
        let replace = || -> Result<()> {
            let folder = self.parent(path, true)?;
            let draft = format!(".{}", uuid::Uuid::new_v4());
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            File::from(fs::openat(&folder, &draft, flags, Mode::RUSR | Mode::WUSR)?)
                .write_all(content.as_ref())?;

            let name = path.file_name().unwrap_or_default();
            Ok(fs::renameat(&folder, &draft, &folder, name)?)
        };
        replace().context(|| format!("cannot write {}", self.0.join(path).display()))
    }

    /// Makes `path` a link to `target`, unless something is there.
    pub fn link(self, path: impl AsRef<Path>, target: &Path) {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default();
        if let Ok(folder) = self.parent(path, true) {
            let _ = fs::symlinkat(target, folder, name);
        }
    }

    pub fn remove(self, path: impl AsRef<Path>) {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default();
        if let Ok(folder) = self.parent(path, false) {
            let _ = fs::unlinkat(folder, name, AtFlags::empty());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_planted_link_leads_nowhere() {
        let root = tempfile::tempdir().unwrap();
        let outside = tempfile::tempdir().unwrap();
        std::fs::write(outside.path().join("file"), "private").unwrap();
        std::os::unix::fs::symlink(outside.path(), root.path().join("folder")).unwrap();
        std::os::unix::fs::symlink(outside.path().join("file"), root.path().join("file")).unwrap();
        let root = UntrustedDir(root.path());
        for path in ["folder/file", "file"] {
            assert_eq!(root.read(path), None);
            root.remove(path);
            root.write(path, "new").unwrap();
            assert_eq!(root.read(path).unwrap().0, b"new");
        }
        assert_eq!(
            std::fs::read_to_string(outside.path().join("file")).unwrap(),
            "private"
        );
    }
}
