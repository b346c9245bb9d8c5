//! Describes a ticket's status, whatever its source calls it.

use crate::output::text;

/// What the source says about a status, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatusStage {
    Unstarted,
    Started,
    Closed,
}

/// The four statuses that crew moves a ticket through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StandardStatus {
    Todo,
    InProgress,
    InReview,
    Done,
}

impl StandardStatus {
    const ALL: [Self; 4] = [Self::Todo, Self::InProgress, Self::InReview, Self::Done];

    pub fn name(self) -> &'static str {
        match self {
            Self::Todo => "Todo",
            Self::InProgress => "In Progress",
            Self::InReview => "In Review",
            Self::Done => "Done",
        }
    }

    /// The name as a script or a todo.txt has it.
    pub fn word(self) -> &'static str {
        match self {
            Self::Todo => "todo",
            Self::InProgress => "in-progress",
            Self::InReview => "in-review",
            Self::Done => "done",
        }
    }

    /// Reads either spelling.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|status| name == status.name() || name == status.word())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub name: String,
    pub stage: StatusStage,
    /// What the status counts as, in a source that sorts its statuses itself. In any other, the
    /// config names them.
    pub counts_as: Option<StandardStatus>,
}

impl Status {
    pub fn new(name: impl Into<String>, stage: StatusStage) -> Self {
        Self {
            name: name.into(),
            stage,
            counts_as: None,
        }
    }

    /// A status that counts as none of the four is one in which a ticket waits for a person.
    pub fn counting_as(name: impl Into<String>, counts_as: Option<StandardStatus>) -> Self {
        let stage = match counts_as {
            None | Some(StandardStatus::Todo) => StatusStage::Unstarted,
            Some(StandardStatus::InProgress | StandardStatus::InReview) => StatusStage::Started,
            Some(StandardStatus::Done) => StatusStage::Closed,
        };
        Self {
            name: name.into(),
            stage,
            counts_as,
        }
    }

    pub fn is(&self, name: &str) -> bool {
        text::same_name(&self.name, name)
            || self.counts_as.is_some_and(|status| status.name() == name)
    }
}
