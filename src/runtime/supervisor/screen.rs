//! Connects the run's window to the terminal of the job that is shown there: keys go in, output
//! comes out, and the size follows the window's.

use std::fs::File;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::screen_buffer::ScreenBuffer;
use crate::error::{Error, Result};
use crate::output::text;
use crate::runtime::kitty_guard::KittyGuard;
use crate::runtime::transcript::Transcript;
use crate::sys::process::terminal::{self, size};
use crate::sys::stream::pump;
use crate::sys::wait::locked;

const LAST_LINES: usize = 12;

/// An agent's CLI takes an Enter that arrives together with pasted text for part of that text.
const BEFORE_ENTER: Duration = Duration::from_millis(300);

struct ScreenState {
    transcript: Transcript,
    buffer: ScreenBuffer,

    printed_at: Instant,
}

/// The run's window. All output that passes through is also kept in the transcript.
pub struct Screen {
    state: Mutex<ScreenState>,
    /// The terminal of the job that has the window.
    current: Mutex<Option<Arc<File>>>,
    /// Held for a whole paste, so that two messages do not mix.
    pasting: Mutex<()>,
    guard: Mutex<KittyGuard>,
}

impl Screen {
    pub fn new(transcript: Transcript) -> Arc<Self> {
        let state = Mutex::new(ScreenState {
            transcript,
            buffer: ScreenBuffer::new(size()),

            printed_at: Instant::now(),
        });
        Arc::new(Self {
            state,
            current: Mutex::default(),
            pasting: Mutex::default(),
            guard: Mutex::new(KittyGuard::for_this_terminal()),
        })
    }

    /// Gives the window to a job. Returns the thread that copies the job's output, which ends when
    /// the job's terminal closes.
    pub fn show(self: &Arc<Self>, terminal: &File) -> Result<JoinHandle<()>> {
        let terminal = Arc::new(terminal.try_clone()?);
        *locked(&self.current) = Some(Arc::clone(&terminal));
        let mut state = locked(&self.state);
        state.buffer = ScreenBuffer::new(size());
        state.transcript.note_new_screen();
        drop(state);
        self.follow_size();

        let screen = Arc::clone(self);
        Ok(std::thread::spawn(move || {
            pump(&*terminal, |output| screen.print(output))
        }))
    }

    /// Gives the current job's terminal the window's size.
    pub fn follow_size(&self) {
        let mut state = locked(&self.state);
        state.buffer.resize(size());
        state.transcript.note_size(size());
        drop(state);

        if let Some(terminal) = &*locked(&self.current) {
            terminal::resize(terminal, size());
        }
    }

    /// Prints a line of crew's own in the window.
    pub fn say(&self, line: &str) {
        locked(&self.state).transcript.note_new_screen();
        self.print(format!("crew: {}\r\n", text::line(line)).as_bytes());
    }

    /// Enters text as if it were pasted, then presses Enter. Control characters are removed, so
    /// that the text cannot press any other key.
    pub fn paste(&self, message: &str) -> Result<()> {
        let _turn = locked(&self.pasting);
        let is_marked = locked(&self.state).buffer.wants_marked_paste();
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

    /// Returns what the current job's terminal shows, with secrets masked.
    pub fn text(&self) -> String {
        locked(&self.state).buffer.text()
    }

    /// Returns how long ago anything was last printed.
    pub fn silence(&self) -> Duration {
        locked(&self.state).printed_at.elapsed()
    }

    /// Flushes the transcript, and returns the last lines that the current job showed.
    pub fn last_output(&self) -> String {
        locked(&self.state).transcript.flush();
        text::last_lines(&self.text(), LAST_LINES)
            .lines()
            .map(|line| text::shorten(line, 300))
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// Gives keys to the job that has the window.
    pub fn type_in(&self, keys: &[u8]) -> Result<()> {
        let terminal = locked(&self.current)
            .clone()
            .ok_or_else(|| Error::new("the agent has not started yet"))?;
        Ok(terminal.as_ref().write_all(keys)?)
    }

    /// Records and shows output. A window that has closed must not stop the transcript, or block
    /// the job.
    fn print(&self, output: &[u8]) {
        let mut state = locked(&self.state);
        state.transcript.add(output);
        state.buffer.add(output);
        state.printed_at = Instant::now();

        drop(state);

        let mut stdout = io::stdout().lock();
        let disarmed = locked(&self.guard).disarm(output);
        let _ = stdout.write_all(&disarmed).and_then(|()| stdout.flush());
    }
}
