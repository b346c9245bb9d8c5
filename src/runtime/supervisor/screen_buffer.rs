//! What a job's terminal shows at this moment, rebuilt from its output.

use std::num::NonZeroU16;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::sys::secret;

/// The parser keeps an unended title or clipboard sequence in memory, so one this long is ended for it.
const LONGEST_SEQUENCE: usize = 64 << 10;

/// A window's size is its user's choice, and the picture's memory must not be.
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
        // A bell ends such a sequence, and anywhere else it shows nothing.
        let bell = (self.since_bell > LONGEST_SEQUENCE)
            .then(|| self.since_bell = 0)
            .map_or(&b""[..], |()| b"\x07");
        self.guarded(|parser| {
            [bell, output]
                .iter()
                .for_each(|bytes| parser.process(bytes))
        });
    }

    pub fn resize(&mut self, size: (u16, u16)) {
        let (rows, columns) = bounded(size);
        self.guarded(|parser| parser.screen_mut().set_size(rows, columns));
    }

    /// An agent's output must not be able to bring its supervisor down, whatever the parser makes of it.
    fn guarded(&mut self, work: impl FnOnce(&mut vt100::Parser)) {
        let (rows, columns) = self.parser.screen().size();
        if catch_unwind(AssertUnwindSafe(|| work(&mut self.parser))).is_err() {
            *self = Self::new((rows.get(), columns.get()));
        }
    }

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
    fn the_picture_is_what_was_drawn_last() {
        let mut buffer = ScreenBuffer::new((5, 20));
        buffer.add(b"Working...\r\x1b[2K\x1b[1mDone\x1b[3Cnow\x1b[?2004h");
        assert_eq!(
            (buffer.text().as_str(), buffer.wants_marked_paste()),
            ("Done   now", true)
        );
    }
}
