//! Provides small operations on text that people read or type: wrapping, counting, listing,
//! quoting, and checking or comparing names.

use std::path::Path;

use unicode_width::UnicodeWidthStr;

pub use crate::sys::printable::{last_lines, line, plain, shorten};

/// Cuts or pads `text` to exactly `width` columns.
pub fn fit(text: &str, width: usize) -> String {
    let text = shorten(text, width);
    format!("{text}{}", " ".repeat(width.saturating_sub(text.width())))
}

/// Breaks `text` at spaces into at most `max_lines` lines of `width` columns, and cuts what does
/// not fit. With `usize::MAX` lines, nothing is cut.
pub fn wrap(text: &str, width: usize, max_lines: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let is_last = lines.len() >= max_lines;
        match lines.last_mut() {
            Some(line) if is_last || line.width() + 1 + word.width() <= width => {
                line.extend([" ", word])
            }
            _ => lines.push(word.into()),
        }
    }

    // One word that is too long, such as a path, is of use only whole.
    if max_lines == usize::MAX {
        return lines;
    }
    lines
        .iter()
        .map(|line| shorten(line, width).into_owned())
        .collect()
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
    let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || "~^:?*[\\\"".contains(c);
    !(name.is_empty()
        || name.starts_with(['-', '+', '/'])
        || name.contains("..")
        || name.contains("@{")
        || name.contains(is_forbidden))
}

/// Returns the candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = shorten(word, 64).to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    candidates
        .into_iter()
        .max_by(|left, right| likeness(left).total_cmp(&likeness(right)))
}

/// Quotes a path as one word of a shell command.
pub fn quoted(path: impl AsRef<Path>) -> String {
    shell_words::quote(&path.as_ref().to_string_lossy()).into_owned()
}

/// Returns one line of Markdown that shows `words` as they are, with no link, image or markup.
pub fn markdown(words: &str) -> String {
    let mut escaped = String::new();
    for c in line(words).chars() {
        if "\\`*_[]<>|~&".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

/// Returns the number with its noun, as in "1 file" or "2 files".
pub fn count(number: usize, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{number} {noun}{ending}")
}

/// Joins the items with commas.
pub fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items
        .into_iter()
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_go_and_the_words_stay() {
        assert_eq!(plain("Plain \x1b]0;title\x07\x1b[2J words"), "Plain  words");
        assert_eq!(
            plain("\x1b]8;;http://x\x1b\\link\x1b]8;;\x1b\\ \x1b(B\u{9b}\u{202e}é\r\n"),
            "link é\n"
        );
    }

    #[test]
    fn a_line_cannot_forge_another() {
        assert_eq!(line("title\n→ pr-merged\rx"), "title → pr-merged x");
    }

    #[test]
    fn shortening_counts_columns() {
        assert_eq!(
            [shorten("日本語です", 7), shorten("日本語", 6)],
            ["日本語…", "日本語"]
        );
    }

    #[test]
    fn any_text_comes_out_plain_and_within_its_width() {
        crate::sys::arbitrary::near(
            &[
                "\x1b[31mred\x1b[0m and more words",
                "\x1b]0;title\x07とても長い題 です",
            ],
            |text| {
                assert!(
                    plain(text)
                        .chars()
                        .all(|c| !c.is_control() || "\n\t".contains(c))
                );
                assert!(!line(text).contains(char::is_control));
                let rows = wrap(&line(text), 9, 3);
                assert!(
                    rows.len() <= 3
                        && rows
                            .iter()
                            .all(|row| unicode_width::UnicodeWidthStr::width(row.as_str()) <= 9),
                    "{rows:?}"
                );
            },
        );
    }
}
