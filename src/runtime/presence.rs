//! Records and reads the signs that a person is at work in a run, as files that no sandbox can see.

use std::path::PathBuf;

use crate::error::Result;
use crate::model::presence::Presence;
use crate::sys::files;
use crate::sys::lock::Lock;
use crate::sys::paths::RunDir;

/// Its time of change is when a key was last pressed.
fn typed_file(run: &RunDir) -> PathBuf {
    run.path().join("typed")
}

/// It exists while text is half typed.
fn half_typed_file(run: &RunDir) -> PathBuf {
    run.path().join("half-typed")
}

/// It has a lock for each `crew exec`, which the kernel releases however that ends.
fn exec_folder(run: &RunDir) -> PathBuf {
    run.path().join("exec")
}

pub fn read(run: &RunDir) -> Presence {
    let typed_at = typed_file(run)
        .metadata()
        .and_then(|metadata| metadata.modified());
    Presence {
        typed_at: typed_at.ok().map(Into::into),
        has_half_typed_text: half_typed_file(run).exists(),
        has_exec: files::entries(&exec_folder(run)).any(|lock| Lock::is_held(&lock)),
    }
}

/// Notes that a key was pressed just now. A full disk must not keep the key from the agent, so it
/// cannot fail.
pub fn note_typing(run: &RunDir) {
    let _ = std::fs::write(typed_file(run), ".");
}

pub fn note_half_typed_text(run: &RunDir, is_there: bool) {
    let path = half_typed_file(run);
    let _ = if is_there {
        std::fs::write(path, "")
    } else {
        std::fs::remove_file(path)
    };
}

/// Marks the run as having a `crew exec` until the lock is dropped. The files of earlier ones are
/// used again.
pub fn mark_exec(run: &RunDir) -> Result<Lock> {
    let mut number = 0_u32;
    loop {
        if let Some(lock) = Lock::try_take(&exec_folder(run).join(number.to_string()))? {
            return Ok(lock);
        }
        number += 1;
    }
}
