//! Makes text from outside, such as a subprocess's output, safe to print: no control sequences, and
//! of bounded length.

use std::borrow::Cow;
use std::iter::Peekable;
use std::str::Chars;
use unicode_width::UnicodeWidthChar;

/// Removes escape sequences and control characters, keeping line breaks and tabs.
pub fn plain(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\x1b' => skip_escape(&mut chars),
            '\n' | '\t' => shown.push(c),
            // A lone carriage return redraws a line, as progress meters do.
            '\r' if !matches!(chars.peek(), Some('\n' | '\r') | None) => shown.push('\n'),
            // Bidirectional overrides can make a command read as another.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {}
            c if c.is_control() => {}
            c => shown.push(c),
        }
    }
    shown
}

fn skip_escape(chars: &mut Peekable<Chars<'_>>) {
    match chars.next() {
        Some('[') => {
            while chars.next_if(|c| (' '..='?').contains(c)).is_some() {}
            chars.next_if(|c| ('@'..='~').contains(c));
        }
        // A string ends at a bell or at `ESC \`. An unended one swallows a line at most.
        Some(']' | 'P' | 'X' | '^' | '_') => {
            while chars
                .next_if(|c| !matches!(c, '\x07' | '\x1b' | '\n'))
                .is_some()
            {}
        }
        Some(' '..='/') => drop(chars.next()),
        _ => {}
    }
}

/// Like [`plain`], on one line.
pub fn line(text: &str) -> String {
    plain(text)
        .split(['\n', '\t'])
        .map(str::trim)
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

/// Returns the last `count` lines that have something on them.
pub fn last_lines(text: &str, count: usize) -> String {
    let text = plain(text);
    let lines: Vec<&str> = text
        .lines()
        .map(str::trim_end)
        .filter(|line| !line.is_empty())
        .collect();
    lines[lines.len().saturating_sub(count)..].join("\n")
}

/// Cuts `text` to `width` columns, marking the cut.
pub fn shorten(text: &str, width: usize) -> Cow<'_, str> {
    // Even a mark that takes no column counts, so that the result is bounded in bytes too.
    let ends = || {
        text.char_indices().scan(0, |used, (at, c)| {
            *used += c.width().unwrap_or(1).max(1);
            Some((at, *used))
        })
    };

    if ends().all(|(_, used)| used <= width) {
        return text.into();
    }
    let cut = ends()
        .find(|(_, used)| *used >= width)
        .map_or(0, |(at, _)| at);
    format!("{}…", &text[..cut]).into()
}
