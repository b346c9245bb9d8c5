//! Follows a program that scrolls by drawing the screen again, and so does not tell the terminal.
//! Each frame is taken for a view of one long text, and is fitted to that where it matches best.

use std::cmp::Reverse;

/// Fewer rows than this could match by chance.
const FEWEST_MATCHING_ROWS: usize = 2;

/// So many rows at the top may be a heading that does not scroll.
const TALLEST_HEADING: usize = 3;

#[derive(Clone, PartialEq, Eq)]
pub struct ScreenRow {
    pub text: String,
    /// The line goes on in the next row.
    pub is_wrapped: bool,
}

impl ScreenRow {
    pub fn is_blank(&self) -> bool {
        self.text.is_empty()
    }
}

/// The last frame, below the rows that have lately left it. Those are kept for a while, since a
/// program often scrolls back a little.
#[derive(Default)]
pub struct ScrolledText {
    rows: Vec<ScreenRow>,
    /// Where in `rows` the last frame starts.
    top: usize,
}

impl ScrolledText {
    /// Takes in a frame, and returns the rows that are now too far above it to come back. A row
    /// that was only drawn over, as a spinner is, is forgotten.
    pub fn add_frame(&mut self, frame: Vec<ScreenRow>, is_full_screen: bool) -> Vec<ScreenRow> {
        let height = frame.len();
        match self.best_fit(&frame) {
            Some((heading, place)) => {
                self.rows.truncate(place);
                self.rows.extend(frame.into_iter().skip(heading));
                self.top = place - heading;
            }
            None => {
                let last_frame = self.rows.split_off(self.top);
                if is_full_screen {
                    self.rows.extend(replaced_page(last_frame, &frame));
                }
                self.top = self.rows.len();
                self.rows.extend(frame);
            }
        }

        let far_above = self.top.saturating_sub(height);
        self.top -= far_above;
        self.rows.drain(..far_above).collect()
    }

    /// Takes out the rows above the last frame.
    pub fn take_rows_above(&mut self) -> Vec<ScreenRow> {
        self.rows.drain(..std::mem::take(&mut self.top)).collect()
    }

    /// Returns how many of the frame's rows are a heading, and where in the text the others start.
    fn best_fit(&self, frame: &[ScreenRow]) -> Option<(usize, usize)> {
        let matching_rows = |&(heading, place): &(usize, usize)| {
            let pairs = frame.iter().skip(heading).zip(&self.rows[place..]);
            pairs
                .take_while(|(new, old)| new == old)
                .filter(|(new, _)| !new.is_blank())
                .count()
        };
        let distance = |&(heading, place): &(usize, usize)| (place - heading).abs_diff(self.top);

        (0..=TALLEST_HEADING)
            .flat_map(|heading| (heading..self.rows.len()).map(move |place| (heading, place)))
            .min_by_key(|fit| (Reverse(matching_rows(fit)), distance(fit)))
            .filter(|fit| matching_rows(fit) >= FEWEST_MATCHING_ROWS)
    }
}

/// The rows of `before` that are gone, if that is most of them.
fn replaced_page(mut before: Vec<ScreenRow>, after: &[ScreenRow]) -> Vec<ScreenRow> {
    before.retain(|row| !row.is_blank());
    let written = before.len();
    before.retain(|row| !after.contains(row));
    if before.len() <= FEWEST_MATCHING_ROWS || before.len() * 2 <= written {
        before.clear();
    }
    before
}
