//! Reads and rewrites a todo.txt, which is the user's own file and is open in their editor too.

use std::fs::File;
use std::path::Path;

use crate::error::{Context, Kind, Result};
use crate::sys::files;

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// A failure never has the kind `NotFound`, since a file that is missing says nothing of a ticket.
pub fn read(path: &Path) -> Result<String> {
    files::read_text(path).map_err(|error| error.with_kind(Kind::Failure))
}

/// Like [`read`], for a file that need not have been made yet.
pub fn read_if_present(path: &Path) -> Result<String> {
    match files::read_text(path) {
        Err(error) if error.kind() == Kind::NotFound && !files::exists(path) => Ok(String::new()),
        read => read.map_err(|error| error.with_kind(Kind::Failure)),
    }
}

/// Saves the lines as `edit` leaves them, with the file's own line endings and permissions. crew's
/// processes take turns.
pub fn rewrite<T>(path: &Path, edit: impl FnOnce(&mut Vec<String>) -> Result<T>) -> Result<T> {
    let path = files::real(path);
    let folder = path.parent().unwrap_or(Path::new("/"));
    files::private_dir(folder)?;
    // The folder is locked since the file is replaced.
    let turn = File::open(folder)?;
    turn.lock()
        .context(|| format!("cannot lock {}", folder.display()))?;

    let before: Vec<String> = read_if_present(&path)?.lines().map(String::from).collect();
    let mut lines = before.clone();
    let outcome = edit(&mut lines)?;
    if lines == before {
        return Ok(outcome);
    }

    let bytes = std::fs::read(&path).unwrap_or_default();
    let ending = if bytes.contains(&b'\r') { "\r\n" } else { "\n" };
    let mark = if bytes.starts_with(BYTE_ORDER_MARK.as_bytes()) {
        BYTE_ORDER_MARK
    } else {
        ""
    };
    let permissions = path.metadata().map(|file| file.permissions());
    files::write(&path, format!("{mark}{}{ending}", lines.join(ending)))?;
    if let Ok(permissions) = permissions {
        std::fs::set_permissions(&path, permissions)?;
    }
    Ok(outcome)
}
