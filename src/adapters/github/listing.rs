//! Turns the JSON that `gh` prints about a pull request into crew's own types.

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::Value;

use super::checks;
use crate::model::pull::{Comment, Pull, PullState};
use crate::output::text;

/// `gh pr list` prints no more than this many reviews, comments or checks of a pull request.
const MOST_IN_A_LIST: usize = 100;

/// GitHub's REST API has this name for the bot that is called by the second everywhere else.
const COPILOT: (&str, &str) = ("Copilot", "copilot-pull-request-reviewer");

/// A pull request as `gh --json` prints it. Which optional fields it has depends on what was asked
/// for.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ListedPull {
    pub number: u64,
    url: String,
    state: String,
    merged_at: Option<String>,
    closed_at: Option<String>,
    head_ref_oid: Option<String>,
    head_repository_owner: Option<Value>,
    mergeable: Option<String>,
    /// A mix of check runs and status contexts, which share no field.
    status_check_rollup: Option<Vec<Value>>,
    reviews: Option<Vec<Value>>,
    comments: Option<Vec<Value>>,
    pub head_ref_name: Option<String>,
    pub base_ref_name: Option<String>,
    pub is_cross_repository: Option<bool>,
    pub is_draft: Option<bool>,
    pub title: Option<String>,
    pub body: Option<String>,
}

impl ListedPull {
    pub fn is_from(&self, branch: &str) -> bool {
        self.head_ref_name
            .as_ref()
            .is_none_or(|name| name == branch)
    }

    pub fn targets(&self, branch: &str) -> bool {
        self.base_ref_name
            .as_ref()
            .is_none_or(|name| name == branch)
    }

    /// The owner of the repository that the pull request is from.
    pub(super) fn head_owner(&self) -> &str {
        let owner = self.head_repository_owner.as_ref();
        owner
            .and_then(|owner| owner["login"].as_str())
            .unwrap_or_default()
    }

    pub fn closed_at(&self) -> Option<DateTime<Utc>> {
        self.closed_at.as_ref()?.parse().ok()
    }

    /// Whether a check has really run and passed, and was not only skipped.
    pub fn has_a_success(&self) -> bool {
        let mut checks = self.status_check_rollup.iter().flatten();
        checks.any(|check| check["conclusion"] == "SUCCESS" || check["state"] == "SUCCESS")
    }

    /// Whether a list may have left out some of the reviews, comments or checks.
    pub(super) fn may_be_cut_off(&self) -> bool {
        [&self.reviews, &self.comments, &self.status_check_rollup]
            .into_iter()
            .flatten()
            .any(|items| items.len() >= MOST_IN_A_LIST)
    }

    pub fn state(&self) -> PullState {
        match self.state.as_str() {
            "OPEN" => PullState::Open,
            "MERGED" => PullState::Merged,
            _ => PullState::Closed,
        }
    }

    pub fn pull(&self) -> Pull {
        Pull {
            number: self.number,
            url: text::line(&self.url),
            state: self.state(),
            head: self.head_ref_oid.clone(),
            merged_at: self.merged_at.as_ref().and_then(|time| time.parse().ok()),
            checks: checks::current(self.status_check_rollup.as_deref().unwrap_or_default()),
            has_conflict: self.mergeable.as_deref() == Some("CONFLICTING"),
        }
    }

    /// The reviews that have been submitted. Any of them may have comments on lines of the diff,
    /// but only the text of one that asks or says something is kept.
    pub fn reviews(&self) -> impl Iterator<Item = Comment> {
        let read = |review: &Value| match review["state"].as_str()? {
            "COMMENTED" => Some(comment(review, "a review", "submittedAt")),
            "CHANGES_REQUESTED" => Some(comment(
                review,
                "a review that requests changes",
                "submittedAt",
            )),
            "APPROVED" => Some(Comment {
                body: String::new(),
                ..comment(review, "an approval", "submittedAt")
            }),
            _ => None,
        };
        self.reviews.iter().flatten().filter_map(read)
    }

    pub fn comments(&self) -> impl Iterator<Item = Comment> {
        self.comments
            .iter()
            .flatten()
            .map(|listed| comment(listed, "the pull request", "createdAt"))
    }
}

fn string(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

/// Reads a comment or a review. `time_key` names the field that has its time.
fn comment(listed: &Value, place: &str, time_key: &str) -> Comment {
    let author = string(&listed["author"]["login"]);
    // Older releases of gh give a review no id.
    let id = listed["id"]
        .as_str()
        .map_or_else(|| format!("{author} {}", listed[time_key]), str::to_owned);
    Comment {
        id,
        author,
        place: place.into(),
        body: string(&listed["body"]),
        at: string(&listed[time_key]).parse().ok(),
    }
}

/// Reads a comment on a line of the diff, as the REST API has it. A bot's login ends in `[bot]`.
pub(super) fn line_comment(listed: &Value) -> Comment {
    let line = listed["line"]
        .as_u64()
        .map(|line| format!(":{line}"))
        .unwrap_or_default();
    let author = match string(&listed["user"]["login"]) {
        login if login == COPILOT.0 && listed["user"]["type"] == "Bot" => {
            format!("{}[bot]", COPILOT.1)
        }
        login => login,
    };
    Comment {
        id: format!("line {}", listed["id"]),
        author,
        place: format!("{}{line}", string(&listed["path"])),
        body: string(&listed["body"]),
        at: string(&listed["created_at"]).parse().ok(),
    }
}
