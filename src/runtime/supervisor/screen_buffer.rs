//! Rebuilds what a job's terminal shows at this moment from the job's output.

use std::num::NonZeroU16;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::sys::secret;

/// The parser keeps an unended title or clipboard sequence in memory, so a bell is inserted after
/// this many bytes to end any such sequence.
const LONGEST_SEQUENCE: usize = 64 << 10;

/// The most rows and columns. A window's size is its user's choice, and the buffer's memory must
/// stay bounded whatever they choose.
const LARGEST: (u16, u16) = (100, 300);

pub struct ScreenBuffer {
    parser: vt100::Parser,
    since_bell: usize,
}

impl ScreenBuffer {
    pub fn new(size: (u16, u16)) -> Self {
        let (rows, columns) = bounded(size);
        Self {
            parser: vt100::Parser::new(rows, columns, 0),
            since_bell: 0,
        }
    }

    pub fn add(&mut self, output: &[u8]) {
        self.since_bell += output.len();
        let needs_bell = self.since_bell > LONGEST_SEQUENCE;
        if needs_bell {
            self.since_bell = 0;
        }

        self.guarded(|parser| {
            if needs_bell {
                // A bell ends an unended sequence, and anywhere else it shows nothing.
                parser.process(b"\x07");
            }
            parser.process(output);
        });
    }

    pub fn resize(&mut self, size: (u16, u16)) {
        let (rows, columns) = bounded(size);
        self.guarded(|parser| parser.screen_mut().set_size(rows, columns));
    }

    /// Runs `work`, and starts afresh if the parser panics. An agent's output must not be able to
    /// bring its supervisor down.
    fn guarded(&mut self, work: impl FnOnce(&mut vt100::Parser)) {
        let (rows, columns) = self.parser.screen().size();
        if catch_unwind(AssertUnwindSafe(|| work(&mut self.parser))).is_err() {
            *self = Self::new((rows.get(), columns.get()));
        }
    }

    /// Returns the screen as plain text, with secrets masked.
    pub fn text(&self) -> String {
        secret::redact(&self.parser.screen().contents())
    }

    /// Whether the job has asked for pasted text to be marked as such.
    pub fn wants_marked_paste(&self) -> bool {
        self.parser.screen().bracketed_paste()
    }
}

fn bounded((rows, columns): (u16, u16)) -> (NonZeroU16, NonZeroU16) {
    let within =
        |length: u16, largest: u16| NonZeroU16::MIN.saturating_add(length.clamp(2, largest) - 1);
    (within(rows, LARGEST.0), within(columns, LARGEST.1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_is_what_was_drawn_last() {
        let mut buffer = ScreenBuffer::new((5, 20));
        buffer.add(b"Working...\r\x1b[2K\x1b[1mDone\x1b[3Cnow\x1b[?2004h");
        assert_eq!(
            (buffer.text().as_str(), buffer.wants_marked_paste()),
            ("Done   now", true)
        );
    }
}
