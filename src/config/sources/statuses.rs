//! Resolves a project's `statuses` table, which gives the project's own names for the statuses that
//! crew reads and writes.

use serde_json::{Value, json};

use crate::config::conform::invalid;
use crate::config::tables::tables;
use crate::config::values::{optional, required};
use crate::error::Result;
use crate::model::ticket::StandardStatus;
use crate::output::text;

tables! {
    #[schemars(rename = "Statuses")]
    struct StatusesTable {
        /// The status of tickets that are ready to start. Default: Todo.
        todo: String,
        /// The status that a started ticket gets. Default: In Progress.
        in_progress: String,
        /// The status for an open pull request, if the team has it. Default: In Review.
        in_review: String,
        /// The status that triggers cleanup. Default: Done.
        done: String,
        /// More statuses that count as closed.
        terminal: Vec<String>,
    }
}

#[derive(Clone, Debug)]
pub struct Statuses {
    pub todo: String,
    pub in_progress: String,
    pub in_review: String,
    pub done: String,
    /// The statuses that count as closed, which always include `done`.
    pub terminal: Vec<String>,
    /// The source need not show that a ticket has started, so one with a run is in progress even
    /// while it reads as to do.
    pub may_stay_todo: bool,
}

/// `project` is the key of the table that holds `statuses`, for errors.
pub fn resolve(project: &str, file: StatusesTable) -> Result<Statuses> {
    let key = |name: &str| format!("{project}.statuses.{name}");
    let named = |name, text, default: &str| {
        optional(&key(name), text).map(|it| it.unwrap_or_else(|| default.into()))
    };

    let todo = named("todo", file.todo, "Todo")?;
    let in_progress = named("inProgress", file.in_progress, "In Progress")?;
    let done = named("done", file.done, "Done")?;
    let mut terminal = vec![done.clone()];
    for name in file.terminal.unwrap_or_default() {
        terminal.push(required(&key("terminal"), Some(name))?);
    }

    let is_terminal = |name: &str| terminal.iter().any(|closed| text::same_name(closed, name));
    if text::same_name(&todo, &in_progress) || is_terminal(&todo) || is_terminal(&in_progress) {
        return Err(invalid(
            &format!("{project}.statuses"),
            "must give todo, inProgress and the closed statuses different names",
        ));
    }

    Ok(Statuses {
        todo,
        in_progress,
        in_review: named("inReview", file.in_review, "In Review")?,
        done,
        terminal,
        may_stay_todo: false,
    })
}

impl Statuses {
    /// The names for a source that itself says what each of its statuses counts as.
    pub fn standard() -> Self {
        Self {
            todo: StandardStatus::Todo.name().into(),
            in_progress: StandardStatus::InProgress.name().into(),
            in_review: StandardStatus::InReview.name().into(),
            done: StandardStatus::Done.name().into(),
            terminal: Vec::new(),
            may_stay_todo: false,
        }
    }

    /// The names as `crew config show` lists them.
    pub fn shown(&self) -> Value {
        json!({
            "todo": self.todo,
            "inProgress": self.in_progress,
            "inReview": self.in_review,
            "done": self.done,
            "terminal": self.terminal,
        })
    }
}
