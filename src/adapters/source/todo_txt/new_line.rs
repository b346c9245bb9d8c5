//! Writes the line of a new ticket.

use chrono::NaiveDate;

use super::line::{self, TodoLine};
use super::recurrence::Recurrence;
use crate::adapters::source::TicketDraft;
use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;

/// Returns the id that the draft asks for, or else the day's next.
pub fn id(
    draft: &TicketDraft,
    prefix: &str,
    today: NaiveDate,
    taken: &[TicketId],
) -> Result<String> {
    let Some(wanted) = &draft.id else {
        let stem = format!("{prefix}-{}", today.format("%Y%m%d"));
        let numbers = taken
            .iter()
            .filter(|id| id.team().eq_ignore_ascii_case(&stem))
            .map(TicketId::number);
        return Ok(format!(
            "{stem}-{:03}",
            numbers.max().unwrap_or(0).saturating_add(1)
        ));
    };

    match TicketId::new(wanted) {
        None => Err(bad("--id", "letters and digits, joined by single hyphens")),
        Some(id) if taken.contains(&id) => Err(Error::of(
            Kind::Exists,
            format!("there is a ticket {id} already"),
        )),
        Some(_) => Ok(wanted.clone()),
    }
}

pub fn text(draft: &TicketDraft, id: &str) -> Result<String> {
    check_title(&draft.title)?;
    let mark = draft.priority.as_deref().map(priority_mark).transpose()?;
    let words = values(draft, id)?;

    let mut parts: Vec<&str> = mark.as_deref().into_iter().collect();
    parts.push(&draft.title);
    parts.extend(words.iter().map(String::as_str));
    parts.push("status:todo");
    Ok(parts.join(" "))
}

fn check_title(title: &str) -> Result<()> {
    let is_plain =
        TodoLine::parse(title).is_some_and(|it| !it.is_completed && it.priority.is_none());
    if is_plain
        && title
            .split_whitespace()
            .all(|word| line::pair(word).is_none())
    {
        return Ok(());
    }
    let wanted = "free of what a todo.txt takes for a mark, such as `x`, `(A)` or `id:`";
    Err(bad("the title", wanted))
}

fn priority_mark(letter: &str) -> Result<String> {
    let mark = format!("({})", letter.to_uppercase());
    match line::priority(&mark) {
        Some(_) => Ok(mark),
        None => Err(bad("--priority", "a letter")),
    }
}

/// The words between the title and the status.
fn values(draft: &TicketDraft, id: &str) -> Result<Vec<String>> {
    if let Some(due) = &draft.due
        && line::date(due).is_none()
    {
        return Err(bad("--due", "a date such as 2026-01-31"));
    }
    if let Some(every) = &draft.recurrence
        && Recurrence::parse(every).is_none()
    {
        return Err(bad("--rec", "such as 2h, 1d, 1w, +1m or 1y"));
    }

    let tag = |sign: char, name: &str| format!("{sign}{}", name.trim_start_matches(sign));
    let mut words = Vec::new();
    words.extend(draft.projects.iter().map(|name| tag('+', name)));
    words.extend(draft.contexts.iter().map(|name| tag('@', name)));
    words.push(format!("id:{id}"));
    words.extend(draft.repository.iter().map(|name| format!("repo:{name}")));
    words.push(format!("agent:{}", draft.model));
    words.extend(draft.blockers.iter().map(|id| format!("dep:{id}")));
    words.extend(draft.due.iter().map(|due| format!("due:{due}")));
    words.extend(draft.recurrence.iter().map(|every| format!("rec:{every}")));

    match words.iter().find(|word| word.contains(char::is_whitespace)) {
        Some(word) => Err(bad(&format!("{word:?}"), "one word")),
        None => Ok(words),
    }
}

fn bad(what: &str, wanted: &str) -> Error {
    Error::of(Kind::Usage, format!("{what} must be {wanted}"))
}
