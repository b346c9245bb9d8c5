//! Provides file locks between processes. The kernel drops a lock when its owner dies, so no pid or
//! time-out is ever trusted.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use crate::error::{Context, Result};
use crate::sys::{files, shutdown, wait};

/// An exclusive lock, held until this is dropped.
#[derive(Debug)]
pub struct Lock(File);

impl Lock {
    /// Takes the lock unless it has an owner.
    pub fn try_take(path: &Path) -> Result<Option<Self>> {
        let failed = || format!("cannot lock {}", path.display());
        if let Some(folder) = path.parent() {
            files::private_dir(folder)?;
        }
        let file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .open(path)
            .context(failed)?;

        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Some(Self(file))),
                Err(TryLockError::Error(error)) => return Err(error).context(failed),
                Err(TryLockError::WouldBlock) if Self::is_held(path) => return Ok(None),
                // Someone was only looking, through `is_held`.
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
    }

    /// Takes the lock, waiting up to `patience` for its owner to finish.
    pub fn take_within(path: &Path, patience: Duration) -> Result<Option<Self>> {
        wait::for_value(patience, || Self::try_take(path).transpose()).transpose()
    }

    /// Waits for the lock with no time limit, unless a signal asks for a stop. This is for a lock
    /// that its owners hold only while they make progress.
    pub fn take_in_turn(path: &Path) -> Result<Self> {
        loop {
            shutdown::check()?;
            if let Some(lock) = Self::take_within(path, Duration::from_millis(250))? {
                return Ok(lock);
            }
        }
    }

    /// Returns the lock as a file for a child to inherit. If this process dies, the lock lasts
    /// until the child ends.
    pub fn shared_with_child(&self) -> Result<File> {
        Ok(self.0.try_clone()?)
    }

    /// Whether the lock has an owner. When that cannot be told, it is assumed to.
    pub fn is_held(path: &Path) -> bool {
        match File::open(path) {
            Ok(file) => file
                .try_lock_shared()
                .and_then(|()| file.unlock().map_err(TryLockError::Error))
                .is_err(),
            Err(error) => error.kind() != std::io::ErrorKind::NotFound,
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while another thread's child, forked but not yet started, shares
        // the file.
        let _ = self.0.unlock();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_has_one_owner_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.lock");
        assert!(!Lock::is_held(&path));
        let lock = Lock::try_take(&path).unwrap().unwrap();
        assert!(Lock::is_held(&path) && Lock::try_take(&path).unwrap().is_none());
        drop(lock);
        assert!(!Lock::is_held(&path) && Lock::try_take(&path).unwrap().is_some());
    }
}
