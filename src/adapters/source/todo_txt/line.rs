//! Reads and edits one line of a todo.txt.

use chrono::{NaiveDate, NaiveDateTime};

use crate::model::ticket::{StandardStatus, Status};

/// The keys that mean something to crew. Any other word with a colon is part of the title.
pub const KEYS: [&str; 9] = [
    "id", "repo", "agent", "dep", "t", "due", "rec", "prompt", "status",
];

pub struct TodoLine<'a> {
    pub text: &'a str,
    pub is_completed: bool,
    /// 1 for `(A)`.
    pub priority: Option<u8>,
    pub created: Option<NaiveDate>,
    /// What follows the marks and the dates.
    words: Vec<&'a str>,
}

impl<'a> TodoLine<'a> {
    /// Returns `None` for a blank line or a comment.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut words = text.split_whitespace().peekable();
        words.peek().filter(|first| !first.starts_with('#'))?;

        let is_completed = words.next_if_eq(&"x").is_some();
        words.next_if(|word| is_completed && date(word).is_some());
        let priority = words
            .next_if(|word| priority(word).is_some())
            .and_then(priority);
        let created = words.next_if(|word| date(word).is_some()).and_then(date);
        Some(Self {
            text,
            is_completed,
            priority,
            created,
            words: words.collect(),
        })
    }

    pub fn values(&self, key: &str) -> impl Iterator<Item = &'a str> {
        self.words
            .iter()
            .filter_map(move |word| pair(word).filter(|(name, _)| *name == key))
            .map(|(_, value)| value)
    }

    pub fn value(&self, key: &str) -> Option<&'a str> {
        self.values(key).next()
    }

    /// A word that was most likely meant as one of these keys, such as `Dep:a`, or `t:` and a
    /// space.
    pub fn misspelling_of(&self, keys: &[&str]) -> Option<&'a str> {
        let is_misspelled = |word: &&str| match word.split_once(':') {
            Some((key, "")) => keys.contains(&key),
            Some((key, _)) => !keys.contains(&key) && keys.contains(&key.to_lowercase().as_str()),
            None => false,
        };
        self.words.iter().copied().find(is_misspelled)
    }

    pub fn title(&self) -> String {
        let is_tag = |word: &str| word.len() > 1 && word.starts_with(['+', '@']);
        let words = self
            .words
            .iter()
            .filter(|word| !is_tag(word) && pair(word).is_none());
        words.copied().collect::<Vec<_>>().join(" ")
    }

    /// `status:todo` counts only at the end of the line, so that a line is not started half typed.
    pub fn status(&self) -> Status {
        if self.is_completed {
            return Status::counting_as("done", Some(StandardStatus::Done));
        }
        match self.value("status") {
            Some("todo") if self.words.last() != Some(&"status:todo") => {
                Status::counting_as("todo, but not at the line's end", None)
            }
            Some(word) => {
                match StandardStatus::named(word).filter(|status| status.word() == word) {
                    Some(status) => Status::counting_as(word, Some(status)),
                    None => Status::counting_as(format!("status:{word}"), None),
                }
            }
            None => Status::counting_as("not given", None),
        }
    }

    /// Returns the line as it is to be saved in another status.
    pub fn with_status(&self, status: StandardStatus, today: NaiveDate) -> String {
        let line = match self.value("status") {
            Some(_) => with_value(self.text, "status", status.word()),
            None => format!("{} status:{}", self.text.trim_end(), status.word()),
        };
        if status != StandardStatus::Done {
            return line;
        }
        let line = line.trim_start();
        let without_priority = line
            .split_once(' ')
            .filter(|(first, _)| priority(first).is_some());
        format!(
            "x {today} {}",
            without_priority.map_or(line, |(_, rest)| rest)
        )
    }
}

/// Returns the line with a new value for `key`, and its spacing as it was.
pub fn with_value(line: &str, key: &str, value: &str) -> String {
    let replace = |piece: &str| match pair(piece.trim_end()) {
        Some((name, _)) if name == key => {
            format!("{key}:{value}{}", &piece[piece.trim_end().len()..])
        }
        _ => piece.to_owned(),
    };
    line.split_inclusive(char::is_whitespace)
        .map(replace)
        .collect()
}

pub fn pair(word: &str) -> Option<(&str, &str)> {
    word.split_once(':')
        .filter(|(key, value)| KEYS.contains(key) && !value.is_empty())
}

pub fn priority(word: &str) -> Option<u8> {
    match word.as_bytes() {
        [b'(', letter @ b'A'..=b'Z', b')'] => Some(letter - b'A' + 1),
        _ => None,
    }
}

/// Reads `2026-01-31`, and no other spelling.
pub fn date(word: &str) -> Option<NaiveDate> {
    let is_in_form = word.len() == 10 && word.as_bytes()[4] == b'-';
    word.parse().ok().filter(|_| is_in_form)
}

/// Reads a date, or one with a time such as `2026-01-31T09:30`.
pub fn moment(word: &str) -> Option<NaiveDateTime> {
    let (day, time) = word.split_once('T').unwrap_or((word, "00:00"));
    Some(date(day)?.and_time(time.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_has_marks_a_title_and_values() {
        let line = TodoLine::parse(
            "(B) 2026-01-02 Fix https://x.test/a +web @desk id:flaky dep:a dep:b status:todo ",
        )
        .unwrap();
        assert_eq!(
            (line.priority, line.title().as_str(), line.value("id")),
            (Some(2), "Fix https://x.test/a", Some("flaky"))
        );
        assert_eq!(line.values("dep").collect::<Vec<_>>(), ["a", "b"]);
        assert!(line.status().is("Todo"));
    }

    #[test]
    fn todo_counts_only_as_the_last_word() {
        for text in [
            "A status:todo id:a",
            "A id:a",
            "x A id:a status:todo",
            "A id:a status:Todo",
            "A id:a mystatus:todo",
        ] {
            assert!(
                !TodoLine::parse(text).unwrap().status().is("Todo"),
                "{text}"
            );
        }
    }

    #[test]
    fn any_line_keeps_its_title_and_id_in_a_new_status() {
        crate::sys::arbitrary::near(
            &["(A) Fix  it +web id:a-1 t:2026-01-31T09:30 status:todo"],
            |text| {
                let Some(before) = TodoLine::parse(text).filter(|line| !line.is_completed) else {
                    return;
                };
                let _ = before.value("t").map(moment);
                for status in [StandardStatus::InProgress, StandardStatus::Done] {
                    let changed = before.with_status(status, NaiveDate::default());
                    let after = TodoLine::parse(&changed).unwrap();
                    assert_eq!(
                        (after.value("id"), after.status().counts_as),
                        (before.value("id"), Some(status))
                    );
                }
            },
        );
    }
}
