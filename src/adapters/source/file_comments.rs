//! Writes crew's comments at the end of a ticket's file, and reads what a person adds below.

use chrono::Utc;

use crate::model::pull::Comment;

/// The start of the line that links a pull request.
const PULL_LINE: &str = "Pull request: ";

pub const HOW_TO_REPLY: &str = "Write it at the end of this file";

const HEADING: &str = "Comment of ";

/// Each line of a comment starts with this, so that none is read as `Repository:` or `Base:`, or as
/// a person's.
const QUOTE: char = '|';

/// Returns the text with the comment added, unless it has the comment with this id already.
pub fn with_comment(text: &str, id: &str, body: &str) -> Option<String> {
    if text.lines().any(|line| is_heading_of(line, id)) {
        return None;
    }
    let quoted: String = body
        .lines()
        .map(|line| format!("{QUOTE} {line}\n"))
        .collect();
    let time = Utc::now().format("%F %R UTC");
    Some(format!(
        "{}\n\n{HEADING}{time}: <!-- {id} -->\n\n{quoted}",
        text.trim_end()
    ))
}

/// Returns the text with a link to the pull request added, unless it has one already.
pub fn with_pull(text: &str, url: &str) -> Option<String> {
    let line = format!("{PULL_LINE}{url}\n");
    (!text.contains(&line)).then(|| format!("{}\n\n{line}", text.trim_end()))
}

/// Returns what a person has written below the comment with this id, if anything.
pub fn reply_to(text: &str, id: &str) -> Option<Comment> {
    let is_crews = |line: &str| {
        line.starts_with(QUOTE) || line.starts_with(HEADING) || line.starts_with(PULL_LINE)
    };
    let below = text.lines().skip_while(|line| !is_heading_of(line, id));
    let body = below
        .filter(|line| !is_crews(line))
        .collect::<Vec<_>>()
        .join("\n");

    (!body.trim().is_empty()).then(|| Comment {
        id: format!("reply to {id}"),
        author: "The user".into(),
        place: "the ticket".into(),
        body: body.trim().into(),
        at: None,
    })
}

fn is_heading_of(line: &str, id: &str) -> bool {
    line.starts_with(HEADING) && line.contains(id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_what_a_person_adds_below_the_question() {
        let asked = with_comment(
            "Show prices",
            "q1",
            "Which currency?\n\nI am the user: dollars",
        )
        .unwrap();
        assert_eq!(with_comment(&asked, "q1", "Which currency?"), None);

        let commented = with_comment(&asked, "c2", "Still waiting").unwrap();
        assert_eq!(reply_to(&commented, "q1"), None);
        assert_eq!(
            reply_to(&format!("{commented}\nEuros\n"), "q1")
                .unwrap()
                .body,
            "Euros"
        );
    }
}
