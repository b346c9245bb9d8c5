//! The window's terminal, passed through to a job's own: keys one way, output the other, and the size.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use rustix::termios::{self, OptionalActions, Termios, Winsize};

use super::transcript::Transcript;
use crate::error::Result;
use crate::wait::locked;

const DEFAULT_SIZE: (u16, u16) = (24, 80);

pub struct Screen {
    transcript: Arc<Mutex<Transcript>>,
    /// The terminal of the job that has the window.
    current: Arc<Mutex<Option<Arc<File>>>>,
    original: Option<Termios>,
}

pub fn size() -> (u16, u16) {
    let size = termios::tcgetwinsize(io::stdout()).ok().filter(|size| size.ws_row > 0 && size.ws_col > 0);
    size.map_or(DEFAULT_SIZE, |size| (size.ws_row, size.ws_col))
}

pub fn resize(terminal: impl AsFd, (ws_row, ws_col): (u16, u16)) {
    let _ = termios::tcsetwinsize(terminal, Winsize { ws_row, ws_col, ws_xpixel: 0, ws_ypixel: 0 });
}

impl Screen {
    /// Makes the window raw, so that every key, Ctrl-C included, is the job's to interpret.
    pub fn new(transcript: Transcript) -> Self {
        let original = termios::tcgetattr(io::stdin()).ok();
        if let Some(mut raw) = original.clone() {
            raw.make_raw();
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw);
        }
        let current: Arc<Mutex<Option<Arc<File>>>> = Arc::default();
        let typed_into = Arc::clone(&current);
        std::thread::spawn(move || {
            pump(io::stdin(), |keys| {
                let terminal = locked(&typed_into).clone();
                let _ = terminal.map(|terminal| terminal.as_ref().write_all(keys));
            });
        });
        Self { transcript: Arc::new(Mutex::new(transcript)), current, original }
    }

    /// Gives the window to a job. The thread ends when the job's terminal closes.
    pub fn show(&self, terminal: &File) -> Result<JoinHandle<()>> {
        let terminal = Arc::new(terminal.try_clone()?);
        *locked(&self.current) = Some(Arc::clone(&terminal));
        self.follow_size();
        let transcript = Arc::clone(&self.transcript);
        Ok(std::thread::spawn(move || pump(&*terminal, |output| put(&transcript, output))))
    }

    pub fn follow_size(&self) {
        if let Some(terminal) = &*locked(&self.current) {
            resize(terminal, size());
        }
    }

    /// A line of crew's own.
    pub fn say(&self, line: &str) {
        put(&self.transcript, format!("crew: {}\r\n", crate::text::line(line)).as_bytes());
    }

    pub fn transcript(&self) -> std::sync::MutexGuard<'_, Transcript> {
        locked(&self.transcript)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        if let Some(original) = &self.original {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, original);
        }
    }
}

/// A window that has closed must not stop the transcript, or block the job.
fn put(transcript: &Mutex<Transcript>, output: &[u8]) {
    locked(transcript).add(output);
    let mut stdout = io::stdout().lock();
    let _ = stdout.write_all(output).and_then(|()| stdout.flush());
}

fn pump(mut from: impl Read, mut to: impl FnMut(&[u8])) {
    let mut buffer = [0; 1 << 14];
    loop {
        match from.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) | Err(_) => return,
            Ok(read) => to(&buffer[..read]),
        }
    }
}
