//! Deletes large folders in the background. An installed `node_modules` can take minutes.
//!
//! A folder is first given a name that nothing else has, and a note in the state folder says where
//! it is. The note goes last, so whatever is killed meanwhile, a later process finishes the work.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use crate::error::{Context, Result};
use crate::sys::lock::Lock;
use crate::sys::paths::{self, StateDir};
use crate::sys::process::Command;
use crate::sys::{failpoint, files};

/// A folder with no more entries than this, at any depth, is deleted on the spot.
const MOST_ENTRIES_AT_ONCE: usize = 2000;

/// Marks the note of a folder that could not be deleted, which is not tried at every tick.
const STUCK: &str = "stuck";

/// Removes a file or a folder. It is gone from its place when this returns.
pub fn remove(state: &StateDir, path: &Path) -> Result<()> {
    if !is_large(path) {
        return files::remove(path);
    }

    let id = uuid::Uuid::new_v4().simple().to_string();
    let doomed = path.with_file_name(doomed_name(&id));
    {
        let _notes = Lock::take_in_turn(&state.lock("trash-notes"))?;
        files::private_dir(&state.trash())?;
        std::os::unix::fs::symlink(&doomed, state.trash().join(id))?;
        std::fs::rename(path, &doomed).context(|| format!("cannot move {}", path.display()))?;
    }
    failpoint::reach("trash-noted");
    start_emptying(state)
}

/// Whether a folder is waiting, with no process at work on it.
pub fn is_neglected(state: &StateDir) -> bool {
    files::entries(&state.trash()).any(|note| note.extension().is_none())
        && !Lock::is_held(&state.lock("trash"))
}

/// Starts the `crew empty-trash` process, which outlives this one.
pub fn start_emptying(state: &StateDir) -> Result<()> {
    if files::entries(&state.trash()).next().is_none() {
        return Ok(());
    }
    let mut emptier = Command::new(paths::this_program()?)
        .arg("empty-trash")
        .arg(state.path())
        .in_dir("/".as_ref())
        .spawn(Stdio::null(), Stdio::null(), Stdio::null())?;
    std::thread::spawn(move || emptier.wait());
    Ok(())
}

/// Deletes every folder that has a note, behind any other work on this machine.
pub fn empty(state: &StateDir) -> Result<()> {
    let _ = rustix::process::nice(10);
    let _turn = Lock::take_in_turn(&state.lock("trash"))?;
    let notes: Vec<PathBuf> = {
        let _notes = Lock::take_in_turn(&state.lock("trash-notes"))?;
        files::entries(&state.trash()).collect()
    };
    failpoint::reach("trash-emptying");

    for note in notes {
        match folder_of(&note).map_or(Ok(()), |folder| files::remove(&folder)) {
            Ok(()) => files::remove(&note)?,
            Err(_) => std::fs::rename(&note, note.with_extension(STUCK))?,
        }
    }
    Ok(())
}

/// The folders that could not be deleted, as when a container has left files of root's in one.
pub fn stuck_folders(state: &StateDir) -> Vec<PathBuf> {
    files::entries(&state.trash())
        .filter(|note| note.extension().is_some())
        .filter_map(|note| folder_of(&note))
        .filter(|folder| folder.exists())
        .collect()
}

/// A note leads only to the folder that was named after it.
fn folder_of(note: &Path) -> Option<PathBuf> {
    let name = doomed_name(note.file_stem()?.to_str()?);
    std::fs::read_link(note)
        .ok()
        .filter(|folder| folder.ends_with(name))
}

fn doomed_name(id: &str) -> String {
    format!(".crew-trash-{id}")
}

fn is_large(root: &Path) -> bool {
    let mut pending = Vec::from_iter((!root.is_symlink()).then(|| root.to_owned()));
    let mut count = 0;
    while let Some(folder) = pending.pop() {
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            count += 1;
            if count > MOST_ENTRIES_AT_ONCE {
                return true;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                pending.push(entry.path());
            }
        }
    }
    false
}
