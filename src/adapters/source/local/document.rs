//! Reads and writes the text of a local ticket, which is YAML front matter followed by Markdown.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::config::{conform, parse};
use crate::error::{Error, Result};

const FENCE: &str = "---";
const PRIORITIES: [&str; 5] = ["none", "urgent", "high", "medium", "low"];

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrontMatter {
    pub title: Option<String>,
    pub status: Option<String>,
    #[serde(default)]
    pub labels: Vec<String>,
    #[serde(default)]
    pub priority: Value,
    pub repository: Option<String>,
    #[serde(default)]
    pub blockers: Vec<String>,
    pub created: Option<String>,
}

/// A local ticket's file, parsed.
#[derive(Debug)]
pub struct Document {
    pub front: FrontMatter,
    pub body: String,
}

/// Splits a file into the front matter's lines and the body.
fn split(text: &str) -> Result<(Vec<&str>, String)> {
    let mut lines = text.trim_start().lines();
    let missing = || {
        Error::new("it has no front matter")
            .hint("start the file with ---, its keys, and --- again, each on a line")
    };
    if lines.next().map(str::trim_end) != Some(FENCE) {
        return Err(missing());
    }

    let lines: Vec<&str> = lines.collect();
    let end = lines
        .iter()
        .position(|line| line.trim_end() == FENCE)
        .ok_or_else(missing)?;
    Ok((lines[..end].to_vec(), lines[end + 1..].join("\n")))
}

impl Document {
    pub fn parse(text: &str) -> Result<Self> {
        let (front, body) = split(text)?;
        // The blank line stands for the fence, so that line numbers in errors are the file's.
        let front = match parse::yaml(&format!("\n{}", front.join("\n")))? {
            Value::Null => FrontMatter::default(),
            tree => conform::read(tree)?,
        };
        Ok(Self {
            front,
            body: body.trim().to_owned(),
        })
    }

    pub fn render(&self) -> Result<String> {
        Ok(format!(
            "{FENCE}\n{}{FENCE}\n\n{}\n",
            serde_norway::to_string(&self.front)?,
            self.body
        ))
    }

    /// Returns the title in the front matter, else the body's first line.
    pub fn title(&self) -> String {
        if let Some(title) = &self.front.title {
            return title.trim().to_owned();
        }
        let first_line = self.body.lines().next().unwrap_or_default();
        first_line.trim_start_matches('#').trim().to_owned()
    }

    /// Returns the priority, from 1 (urgent) to 4 (low), if the ticket has one.
    pub fn priority(&self) -> Result<Option<u8>> {
        let given = match &self.front.priority {
            Value::Null => return Ok(None),
            Value::String(text) => text.trim().to_lowercase(),
            other => other.to_string(),
        };

        let rank = (0_u8..)
            .zip(PRIORITIES)
            .find(|(rank, name)| given == *name || given == rank.to_string());
        let (rank, _) = rank.ok_or_else(|| {
            conform::invalid(
                "priority",
                format!("must be 0 to 4, or one of {}", PRIORITIES.join(", ")),
            )
        })?;
        Ok(Some(rank).filter(|&rank| rank > 0))
    }

    /// Returns the time of creation, which may be written as a date alone.
    pub fn created(&self) -> Result<Option<DateTime<Utc>>> {
        let Some(text) = self.front.created.as_deref().map(str::trim) else {
            return Ok(None);
        };
        match text
            .parse()
            .or_else(|_| format!("{text}T00:00:00Z").parse())
        {
            Ok(time) => Ok(Some(time)),
            Err(_) => Err(conform::invalid(
                "created",
                "must be a date such as 2026-01-31",
            )),
        }
    }
}

/// Changes the status line and no other, so that a person's comments and layout stay.
pub fn with_status(text: &str, status: &str) -> Result<String> {
    let (mut front, body) = split(text)?;
    let line = format!("status: {}", serde_norway::to_string(status)?.trim_end());
    let is_status = |line: &&str| {
        line.split_once(':')
            .is_some_and(|(key, _)| key.trim_end().trim_matches(['"', '\'']) == "status")
    };
    match front.iter().position(is_status) {
        Some(index) => front[index] = &line,
        None => front.push(&line),
    }

    let changed = format!("{FENCE}\n{}\n{FENCE}\n{body}\n", front.join("\n"));
    match Document::parse(&changed) {
        Ok(document) if document.front.status.as_deref() == Some(status) => Ok(changed),
        _ => Err(Error::new("its status cannot be rewritten")
            .hint("put `status: …` on one line of its own, not indented")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn front_matter_is_read_as_people_write_it() {
        let document = Document::parse(
            "\n--- \nlabels: agent-codex\npriority: High\n---\n# Fix it\n\n---\nmore",
        )
        .unwrap();
        assert_eq!(document.front.labels, ["agent-codex"]);
        assert_eq!(
            (document.priority().unwrap(), document.title().as_str()),
            (Some(2), "Fix it")
        );
    }

    #[test]
    fn a_misspelled_key_names_the_right_one() {
        assert!(
            Document::parse("---\nblocker: LOCAL-1\n---\n")
                .unwrap_err()
                .to_line()
                .contains("did you mean `blockers`")
        );
    }

    #[test]
    fn a_new_status_changes_one_line() {
        let text = "---\n# mine\nstatus: Todo\nlabels: [a]\n---\nstatus: body\n";
        assert_eq!(
            with_status(text, "In Progress").unwrap(),
            text.replace("Todo", "In Progress")
        );
    }

    #[test]
    fn any_ticket_keeps_its_text_when_its_status_changes() {
        crate::sys::arbitrary::near(
            &[
                "---\ntitle: Retry\nstatus: Todo\nlabels: [agent-any]\npriority: 2\n---\n\n\
                 The body\nstatus: Todo\n",
            ],
            |text| {
                let Ok(before) = Document::parse(text) else {
                    return;
                };
                let _ = before.priority();
                let _ = before.created();
                let Ok(moved) = with_status(text, "Done") else {
                    return;
                };
                let after = Document::parse(&moved).unwrap();
                assert_eq!(
                    (after.title(), after.front.status.as_deref(), &after.body),
                    (before.title(), Some("Done"), &before.body)
                );
            },
        );
    }
}
