//! Writes the log's lines to a file of bounded size, on a thread of their own, so that a slow disk
//! holds up no work.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use crate::sys::files;

/// At this size the file becomes `<name>.1`, replacing the one before.
const LARGEST_FILE: u64 = 5 << 20;

/// With this many lines waiting, the next one waits too. None is dropped.
const MOST_WAITING_LINES: usize = 256;

/// Dropping it writes the lines that still wait.
pub struct LogFile {
    pub path: PathBuf,
    queue: NonBlocking,
    _worker: WorkerGuard,
}

impl LogFile {
    pub fn open(path: &Path) -> Self {
        let builder = NonBlockingBuilder::default()
            .buffered_lines_limit(MOST_WAITING_LINES)
            .lossy(false);
        let (queue, worker) = builder.finish(Appender(path.to_owned()));
        Self {
            path: path.to_owned(),
            queue,
            _worker: worker,
        }
    }

    pub fn add(&mut self, line: &str) {
        let _ = self.queue.write_all(line.as_bytes());
    }
}

struct Appender(PathBuf);

impl Write for Appender {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A log that cannot be written must not stop the work that it describes.
        let _ = append(&self.0, line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Appends `line` to the log file, and rotates the file once it is too large. The file is opened
/// for each line, because any of several processes may rotate it.
fn append(path: &Path, line: &[u8]) -> io::Result<()> {
    let open = || {
        File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(path)
    };

    let mut file = open().or_else(|_| {
        if let Some(folder) = path.parent() {
            let _ = files::private_dir(folder);
        }
        open()
    })?;
    file.write_all(line)?;

    let written = file.metadata()?;
    let still_current =
        || fs::metadata(path).is_ok_and(|now| files::stamp(&now).0 == files::stamp(&written).0);
    if written.is_file()
        && written.len() > LARGEST_FILE
        && file.try_lock().is_ok()
        && still_current()
    {
        fs::rename(path, path.with_added_extension("1"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_keeps_two_bounded_files() {
        let folder = tempfile::tempdir().unwrap();
        let line = "x".repeat(1 << 20);
        let mut log = LogFile::open(&folder.path().join("crew.log"));
        for _ in 0..20 {
            log.add(&line);
        }
        drop(log);
        let sizes: Vec<u64> = files::entries(folder.path())
            .map(|path| path.metadata().unwrap().len())
            .collect();
        assert_eq!((sizes.len(), sizes.iter().sum::<u64>()), (2, 8 << 20));
    }
}
