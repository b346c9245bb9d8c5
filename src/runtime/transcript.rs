//! Keeps what a process printed on disk, bounded in size and with secrets masked.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::sys::secret::Redactor;

/// At this size the file becomes `<name>.1`, replacing the one before.
const LARGEST_FILE: u64 = 2 << 20;

pub struct Transcript {
    path: PathBuf,
    file: Option<File>,
    size: u64,
    redactor: Redactor,
    /// The last note of the terminal's size, with which each new file begins.
    size_note: String,
}

fn open(path: &Path) -> Option<File> {
    File::options()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path)
        .ok()
}

impl Transcript {
    pub fn new(path: PathBuf) -> Self {
        let size = path.metadata().map_or(0, |metadata| metadata.len());
        Self {
            file: open(&path),
            path,
            size,
            redactor: Redactor::default(),
            size_note: String::new(),
        }
    }

    /// Notes the terminal's size, without which what follows could not be drawn again. The note is
    /// xterm's sequence for setting it.
    pub fn note_size(&mut self, (rows, columns): (u16, u16)) {
        self.size_note = format!("\x1b[8;{rows};{columns}t");
        self.write(self.size_note.clone().as_bytes());
    }

    /// Notes that whatever program had the screen has ended, however it left that.
    pub fn note_new_screen(&mut self) {
        self.flush();
        self.write(b"\x1bc");
    }

    pub fn add(&mut self, output: &[u8]) {
        let output = self.redactor.push(output);
        self.write(&output);
    }

    /// Writes what was held back in case it began a secret.
    pub fn flush(&mut self) {
        let held = self.redactor.finish();
        self.write(&held);
    }

    /// Ignores errors, since a full disk may lose transcript but must never stop the agent.
    fn write(&mut self, output: &[u8]) {
        if self.size >= LARGEST_FILE {
            let _ = fs::rename(&self.path, self.path.with_added_extension("1"));
            self.file = open(&self.path);
            self.size = 0;
            self.write(self.size_note.clone().as_bytes());
        }

        if let Some(file) = &mut self.file {
            let _ = file.write_all(output);
        }
        self.size += output.len() as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_output_leaves_two_bounded_files() {
        let folder = tempfile::tempdir().unwrap();
        let mut transcript = Transcript::new(folder.path().join("transcript"));
        for _ in 0..1000 {
            transcript.add(&[b'\n'; 1 << 14]);
        }
        let sizes: Vec<_> = crate::sys::files::entries(folder.path())
            .map(|path| path.metadata().unwrap().len())
            .collect();
        assert!(
            sizes.len() == 2 && sizes.iter().all(|&size| size <= LARGEST_FILE),
            "{sizes:?}"
        );
    }
}
