//! The window's terminal, passed through to a job's own: keys one way, output the other, and the size.

use std::fs::File;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::screen_buffer::ScreenBuffer;
use crate::error::{Error, Result};
use crate::output::text;
use crate::runtime::transcript::Transcript;
use crate::sys::process::terminal::{self, size};
use crate::sys::stream::pump;
use crate::sys::wait::locked;

const LAST_LINES: usize = 12;

/// A CLI takes an Enter that comes in the same breath as pasted text for part of that text.
const BEFORE_ENTER: Duration = Duration::from_millis(300);

struct ScreenState {
    transcript: Transcript,
    buffer: ScreenBuffer,
    printed_at: Instant,
}

pub struct Screen {
    seen: Mutex<ScreenState>,
    /// The terminal of the job that has the window.
    current: Mutex<Option<Arc<File>>>,
    pasting: Mutex<()>,
}

impl Screen {
    pub fn new(transcript: Transcript) -> Arc<Self> {
        let seen = Mutex::new(ScreenState {
            transcript,
            buffer: ScreenBuffer::new(size()),
            printed_at: Instant::now(),
        });
        let screen = Arc::new(Self {
            seen,
            current: Mutex::default(),
            pasting: Mutex::default(),
        });
        let typed_into = Arc::clone(&screen);
        std::thread::spawn(move || pump(io::stdin(), |keys| _ = typed_into.type_in(keys)));
        screen
    }

    /// Gives the window to a job. The thread ends when the job's terminal closes.
    pub fn show(self: &Arc<Self>, terminal: &File) -> Result<JoinHandle<()>> {
        let terminal = Arc::new(terminal.try_clone()?);
        *locked(&self.current) = Some(Arc::clone(&terminal));
        locked(&self.seen).buffer = ScreenBuffer::new(size());
        self.follow_size();
        let screen = Arc::clone(self);
        Ok(std::thread::spawn(move || {
            pump(&*terminal, |output| screen.put(output))
        }))
    }

    pub fn follow_size(&self) {
        locked(&self.seen).buffer.resize(size());
        if let Some(terminal) = &*locked(&self.current) {
            terminal::resize(terminal, size());
        }
    }

    /// A line of crew's own.
    pub fn say(&self, line: &str) {
        self.put(format!("crew: {}\r\n", text::line(line)).as_bytes());
    }

    /// Enters text as if it were pasted, then presses Enter. It cannot hold a key of any other kind.
    pub fn paste(&self, message: &str) -> Result<()> {
        let _turn = locked(&self.pasting);
        let is_marked = locked(&self.seen).buffer.wants_marked_paste();
        // Without the marks, each line break would be an Enter of its own.
        let pasted = if is_marked {
            format!("\x1b[200~{}\x1b[201~", text::plain(message))
        } else {
            text::line(message)
        };
        self.type_in(pasted.as_bytes())?;
        std::thread::sleep(BEFORE_ENTER);
        self.type_in(b"\r")
    }

    pub fn text(&self) -> String {
        locked(&self.seen).buffer.text()
    }

    pub fn silence(&self) -> Duration {
        locked(&self.seen).printed_at.elapsed()
    }

    /// The last lines that the current job showed.
    pub fn last_output(&self) -> String {
        locked(&self.seen).transcript.flush();
        text::last_lines(&self.text(), LAST_LINES)
            .lines()
            .map(|line| text::shorten(line, 300))
            .collect::<Vec<_>>()
            .join("\n")
    }

    fn type_in(&self, keys: &[u8]) -> Result<()> {
        let terminal = locked(&self.current)
            .clone()
            .ok_or_else(|| Error::new("the agent has not started yet"))?;
        Ok(terminal.as_ref().write_all(keys)?)
    }

    /// A window that has closed must not stop the transcript, or block the job.
    fn put(&self, output: &[u8]) {
        let mut seen = locked(&self.seen);
        seen.transcript.add(output);
        seen.buffer.add(output);
        seen.printed_at = Instant::now();
        drop(seen);
        let mut stdout = io::stdout().lock();
        let _ = stdout.write_all(output).and_then(|()| stdout.flush());
    }
}
