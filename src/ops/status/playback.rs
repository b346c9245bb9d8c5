//! Plays a transcript back on a terminal in memory, and returns the lines that a person would have
//! read there. An agent's CLI draws with the cursor, so its output is not text with colours in it.

use std::num::NonZeroU16;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::scrolling::{ScreenRow, ScrolledText};
use crate::output::text;

/// For a transcript that does not say. Too large a screen does less harm than too small a one.
const DEFAULT_SIZE: (u16, u16) = (50, 250);
const LARGEST_SIZE: (u16, u16) = (200, 500);

/// Output is played in pieces of at most this many bytes, so no more rows than that scroll off.
const PIECE: usize = 2048;

const SET_SIZE: &[u8] = b"\x1b[8;";
const FRAME_START: &[u8] = b"\x1b[?2026h";
const FRAME_END: &[u8] = b"\x1b[?2026l";

/// A program that does not mark its frames is taken to be between two at these.
const LIKELY_FRAME_ENDS: [&[u8]; 2] = [b"\x1b[?25h", b"\x1b[H"];

/// These wipe what is on the screen.
const WIPES: [&[u8]; 5] = [
    b"\x1bc",
    b"\x1b[2J",
    b"\x1b[H\x1b[J",
    b"\x1b[?1049h",
    b"\x1b[?1049l",
];

pub struct Playback {
    parser: vt100::Parser,
    is_in_frame: bool,
    scrolled: ScrolledText,
    /// The rows that have been returned and are still on the screen.
    returned_early: Vec<ScreenRow>,
    /// The start of a line that goes on in the next row.
    wrapped: String,
    lines: Vec<String>,
}

impl Default for Playback {
    fn default() -> Self {
        Self {
            parser: parser(DEFAULT_SIZE),
            is_in_frame: false,
            scrolled: ScrolledText::default(),
            returned_early: Vec::new(),
            wrapped: String::new(),
            lines: Vec::new(),
        }
    }
}

impl Playback {
    /// Plays more output, and returns the lines that it has taken off the screen.
    pub fn play(&mut self, mut output: &[u8]) -> Vec<String> {
        while !output.is_empty() {
            let (piece, rest) = output.split_at(piece_length(output));
            // No output of an agent's must be able to keep its log from being read.
            if catch_unwind(AssertUnwindSafe(|| self.play_piece(piece, output))).is_err() {
                self.parser = parser(DEFAULT_SIZE);
            }
            output = rest;
        }
        std::mem::take(&mut self.lines)
    }

    /// Returns the lines above the cursor that have not been returned yet. This is for a moment at
    /// which the program has paused.
    pub fn settled_lines(&mut self) -> Vec<String> {
        let gone = self.scrolled.take_rows_above();
        self.pass_on(gone);

        let (cursor_row, _) = self.parser.screen().cursor_position();
        let mut rows = self.rows();
        rows.truncate(cursor_row.into());
        self.pass_on(rows.clone());
        self.returned_early = rows;
        std::mem::take(&mut self.lines)
    }

    /// Returns the lines that are left on the screen at the end.
    pub fn last_lines(mut self) -> Vec<String> {
        self.pass_screen_on();
        self.lines
    }

    /// `ahead` is the output from the start of `piece` on.
    fn play_piece(&mut self, piece: &[u8], ahead: &[u8]) {
        if WIPES.iter().any(|wipe| ahead.starts_with(wipe)) {
            self.pass_screen_on();
            self.parser.process(b"\x1b[2J\x1b[H");
        } else if let Some((rows, columns)) = size_in(piece) {
            self.resize(rows, columns);
        } else if piece.starts_with(FRAME_START) {
            self.is_in_frame = true;
        } else if piece.starts_with(FRAME_END) {
            self.is_in_frame = false;
            self.end_frame();
        } else if !self.is_in_frame
            && self.parser.screen().alternate_screen()
            && LIKELY_FRAME_ENDS.iter().any(|end| piece.starts_with(end))
        {
            self.end_frame();
        }

        self.parser.process(piece);
        self.pass_scrollback_on();
    }

    /// A smaller screen would cut off what is on it.
    fn resize(&mut self, rows: NonZeroU16, columns: NonZeroU16) {
        let (old_rows, old_columns) = self.parser.screen().size();
        if rows < old_rows || columns < old_columns {
            self.pass_screen_on();
            self.parser.process(b"\x1b[2J\x1b[H");
        }
        self.parser.screen_mut().set_size(rows, columns);
    }

    fn end_frame(&mut self) {
        let is_full_screen = self.parser.screen().alternate_screen();
        let gone = self.scrolled.add_frame(self.rows(), is_full_screen);
        self.pass_on(gone);
    }

    /// Passes on what the frames have scrolled away, and starts afresh with them.
    fn end_frames(&mut self) {
        let gone = std::mem::take(&mut self.scrolled).take_rows_above();
        self.pass_on(gone);
    }

    fn pass_scrollback_on(&mut self) {
        let height = self.parser.screen().size().0.get().into();
        let mut left = self.parser.screen().scrollback_len();
        while left > 0 {
            self.parser.screen_mut().set_scrollback(left);
            let mut rows = self.rows();
            rows.truncate(left);
            self.end_frames();
            self.pass_on(rows);
            left = left.saturating_sub(height);
        }
        self.parser.screen_mut().set_scrollback(0);
        self.parser.screen_mut().clear_scrollback();
    }

    fn pass_screen_on(&mut self) {
        let mut rows = self.rows();
        while rows.pop_if(|row| row.is_blank()).is_some() {}
        self.end_frames();
        self.pass_on(rows);
        self.returned_early.clear();
    }

    fn pass_on(&mut self, rows: Vec<ScreenRow>) {
        for row in rows {
            if let Some(index) = self.returned_early.iter().position(|early| *early == row) {
                self.returned_early.remove(index);
                continue;
            }
            self.wrapped.push_str(&row.text);
            if !row.is_wrapped {
                self.lines
                    .push(text::plain(std::mem::take(&mut self.wrapped).trim_end()));
            }
        }
    }

    fn rows(&self) -> Vec<ScreenRow> {
        let screen = self.parser.screen();
        let row = |(text, index): (String, u16)| match screen.row_wrapped(index) {
            true => ScreenRow {
                text,
                is_wrapped: true,
            },
            false => ScreenRow {
                text: text.trim_end().into(),
                is_wrapped: false,
            },
        };
        screen
            .rows(0, screen.size().1.get())
            .zip(0..)
            .map(row)
            .collect()
    }
}

fn parser(size: (u16, u16)) -> vt100::Parser {
    let (rows, columns) = bounded(size);
    vt100::Parser::new(rows, columns, PIECE)
}

fn bounded((rows, columns): (u16, u16)) -> (NonZeroU16, NonZeroU16) {
    let within =
        |length: u16, largest| NonZeroU16::new(length.clamp(2, largest)).unwrap_or(NonZeroU16::MIN);
    (
        within(rows, LARGEST_SIZE.0),
        within(columns, LARGEST_SIZE.1),
    )
}

/// A piece ends before the next escape sequence, so that each of those starts one.
fn piece_length(output: &[u8]) -> usize {
    let limit = output.len().min(PIECE);
    let next_escape = output[1..limit].iter().position(|&byte| byte == 0x1b);
    next_escape.map_or(limit, |index| index + 1)
}

/// The size in a piece that starts with a transcript's note of it.
fn size_in(piece: &[u8]) -> Option<(NonZeroU16, NonZeroU16)> {
    let note = piece
        .strip_prefix(SET_SIZE)?
        .split(|&byte| byte == b't')
        .next()?;
    let (rows, columns) = str::from_utf8(note).ok()?.split_once(';')?;
    Some(bounded((rows.parse().ok()?, columns.parse().ok()?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn played(output: &str) -> String {
        let mut playback = Playback::default();
        let mut lines = playback.play(format!("\x1b[8;4;20t{output}").as_bytes());
        lines.extend(playback.last_lines());
        lines.join("|")
    }

    #[test]
    fn plain_output_comes_back_whole_however_it_wraps_and_scrolls() {
        let lines: Vec<_> = (0..3000)
            .map(|number| "ab ".repeat(number % 17) + &"x".repeat(number % 3))
            .collect();
        let expected: Vec<_> = lines.iter().map(|line| line.trim_end()).collect();
        assert_eq!(played(&lines.join("\r\n")), expected.join("|"));
    }

    #[test]
    fn what_was_drawn_over_is_left_out_and_what_was_wiped_is_not() {
        let output = "git\x1b[1Cadd\r\nWorking 1s\rWorking 2s\r\x1b[KDone\r\n\x1b[2J\x1b[Hnext\x1b[?1049hfull\x1bclast";
        assert_eq!(played(output), "git add|Done|next|full|last");
    }

    #[test]
    fn a_full_screen_program_that_scrolls_by_drawing_is_read_once() {
        let frame = |top: usize| {
            let rows: String = (0..3)
                .map(|row| format!("\x1b[{};1Hline {}\x1b[K", row + 1, top + row))
                .collect();
            format!("\x1b[?2026h{rows}\x1b[4;1Hstatus {top}\x1b[?2026l")
        };
        let output = format!("\x1b[?1049h{}", [0, 0, 1, 2, 1, 2].map(frame).concat());
        assert_eq!(
            played(&output),
            "line 0|line 1|line 2|line 3|line 4|status 2"
        );
    }

    #[test]
    fn a_line_that_was_returned_at_a_pause_is_not_returned_again() {
        let mut playback = Playback::default();
        playback.play(b"\x1b[8;3;20tsame\r\nsame\r\nhalf");
        assert_eq!(playback.settled_lines(), ["same", "same"]);
        assert_eq!(playback.settled_lines(), [""; 0]);
        assert_eq!(playback.play(b" done\r\nsame\r\n"), [""; 0]);
        assert_eq!(playback.settled_lines(), ["half done", "same"]);
    }

    #[test]
    fn any_output_comes_back_as_plain_text() {
        crate::sys::arbitrary::near(
            &["\x1b[8;2;9t\x1b[?1049h日本\x1b[9;9H\u{202e}\x1b[?2026l\x1b[2;3r\n\x1b]0;x\x07"],
            |output| {
                let lines = played(output);
                assert_eq!(text::plain(&lines), lines);
            },
        );
    }
}
