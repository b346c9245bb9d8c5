//! Makes text from outside safe to show and to compare.

use std::borrow::Cow;
use std::iter::Peekable;
use std::path::Path;
use std::str::Chars;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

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
        Some(']' | 'P' | 'X' | '^' | '_') => while chars.next_if(|c| !matches!(c, '\x07' | '\x1b' | '\n')).is_some() {},
        Some(' '..='/') => drop(chars.next()),
        _ => {}
    }
}

/// Like [`plain`], on one line.
pub fn line(text: &str) -> String {
    plain(text).split(['\n', '\t']).map(str::trim).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
}

/// The last `count` lines that have something on them.
pub fn last_lines(text: &str, count: usize) -> String {
    let text = plain(text);
    let lines: Vec<&str> = text.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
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
    match ends().find(|(_, used)| *used > width) {
        Some(_) => format!("{}…", &text[..ends().find(|(_, used)| *used >= width).map_or(0, |(at, _)| at)]).into(),
        None => text.into(),
    }
}

/// Cuts or pads `text` to exactly `width` columns.
pub fn fit(text: &str, width: usize) -> String {
    let text = shorten(text, width);
    format!("{text}{}", " ".repeat(width.saturating_sub(text.width())))
}

/// Breaks `text` at spaces into at most `most` lines of `width` columns.
pub fn wrap(text: &str, width: usize, most: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let is_last = lines.len() >= most;
        match lines.last_mut() {
            Some(line) if is_last || line.width() + 1 + word.width() <= width => line.extend([" ", word]),
            _ => lines.push(word.into()),
        }
    }
    // One word that is too long, such as a path, is of use only whole.
    lines.iter().map(|line| if most == usize::MAX { line.clone() } else { shorten(line, width).into_owned() }).collect()
}

/// Compares names as people type them: in any case, with stray spaces.
pub fn same_name(left: &str, right: &str) -> bool {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        name.trim().chars().flat_map(char::to_lowercase)
    }
    folded(left).eq(folded(right))
}

/// Whether a remote's or a branch's name is safe on git's command line and in a refspec.
pub fn is_git_name(name: &str) -> bool {
    let is_odd = |c: char| c.is_whitespace() || c.is_control() || "~^:?*[\\\"".contains(c);
    !(name.is_empty()
        || name.starts_with(['-', '+', '/'])
        || name.contains("..")
        || name.contains("@{")
        || name.contains(is_odd))
}

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = shorten(word, 64).to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    candidates.into_iter().max_by(|left, right| likeness(left).total_cmp(&likeness(right)))
}

/// A path as one word of a shell command.
pub fn quoted(path: impl AsRef<Path>) -> String {
    shell_words::quote(&path.as_ref().to_string_lossy()).into_owned()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_go_and_the_words_stay() {
        assert_eq!(plain("Plain \x1b]0;title\x07\x1b[2J words"), "Plain  words");
        assert_eq!(plain("\x1b]8;;http://x\x1b\\link\x1b]8;;\x1b\\ \x1b(B\u{9b}\u{202e}é\r\n"), "link é\n");
    }

    #[test]
    fn a_line_cannot_forge_another() {
        assert_eq!(line("title\n→ pr-merged\rx"), "title → pr-merged x");
    }

    #[test]
    fn shortening_counts_columns() {
        assert_eq!([shorten("日本語です", 7), shorten("日本語", 6)], ["日本語…", "日本語"]);
    }

    #[test]
    fn any_text_comes_out_plain_and_within_its_width() {
        crate::arbitrary::near(
            &["\x1b[31mred\x1b[0m and more words", "\x1b]0;title\x07とても長い題 です"],
            |text| {
                assert!(plain(text).chars().all(|c| !c.is_control() || "\n\t".contains(c)));
                assert!(!line(text).contains(char::is_control));
                let rows = wrap(&line(text), 9, 3);
                assert!(
                    rows.len() <= 3 && rows.iter().all(|row| unicode_width::UnicodeWidthStr::width(row.as_str()) <= 9),
                    "{rows:?}"
                );
            },
        );
    }
}
