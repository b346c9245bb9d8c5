//! Turns the JSON that `gh` prints about a pull request into crew's own types.

use serde::Deserialize;
use serde_json::Value;

use crate::model::pull::{CheckState, Comment, Pull, PullCheck, PullState};
use crate::output::text;

/// A pull request as `gh --json` prints it. Which optional fields it has depends on what was asked
/// for.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ListedPull {
    number: u64,
    url: String,
    state: String,
    merged_at: Option<String>,
    head_ref_oid: Option<String>,
    mergeable: Option<String>,
    /// A mix of check runs and status contexts, which share no field.
    status_check_rollup: Option<Vec<Value>>,
    reviews: Option<Vec<Value>>,
    comments: Option<Vec<Value>>,
    pub head_ref_name: Option<String>,
    pub base_ref_name: Option<String>,
    pub is_cross_repository: Option<bool>,
    pub title: Option<String>,
}

impl ListedPull {
    /// Whether the pull request is from `branch` of this repository. Anyone's fork can have a
    /// branch of the same name.
    pub fn is_from(&self, branch: &str) -> bool {
        self.is_cross_repository != Some(true)
            && self
                .head_ref_name
                .as_ref()
                .is_none_or(|name| name == branch)
    }

    pub fn pull(&self) -> Pull {
        let state = match self.state.as_str() {
            "OPEN" => PullState::Open,
            "MERGED" => PullState::Merged,
            _ => PullState::Closed,
        };

        Pull {
            number: self.number,
            url: text::line(&self.url),
            state,
            head: self.head_ref_oid.clone(),
            merged_at: self.merged_at.as_ref().and_then(|time| time.parse().ok()),
            checks: self
                .status_check_rollup
                .iter()
                .flatten()
                .map(check)
                .collect(),
            has_conflict: self.mergeable.as_deref() == Some("CONFLICTING"),
        }
    }

    /// The reviews that ask or say something. One may say it only on lines of the diff.
    pub fn reviews(&self) -> impl Iterator<Item = Comment> {
        let is_feedback = |review: &&Value| {
            review["state"] == "CHANGES_REQUESTED" || review["state"] == "COMMENTED"
        };
        let place = |review: &Value| {
            if review["state"] == "COMMENTED" {
                "a review"
            } else {
                "a review that requests changes"
            }
        };

        self.reviews
            .iter()
            .flatten()
            .filter(is_feedback)
            .map(move |review| comment(review, place(review), "submittedAt"))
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

/// Reads a check run or a status context, which have different keys for the same things.
fn check(listed: &Value) -> PullCheck {
    let first = |keys: [&str; 2]| {
        keys.iter()
            .find_map(|key| listed[key].as_str().filter(|text| !text.is_empty()))
    };
    let state = match first(["conclusion", "state"]) {
        Some(
            "FAILURE" | "ERROR" | "TIMED_OUT" | "STARTUP_FAILURE" | "CANCELLED" | "ACTION_REQUIRED",
        ) => CheckState::Failing,
        Some("SUCCESS" | "NEUTRAL" | "SKIPPED") => CheckState::Passing,
        _ => CheckState::Pending,
    };

    PullCheck {
        name: text::line(first(["name", "context"]).unwrap_or_default()),
        state,
        url: first(["detailsUrl", "targetUrl"]).map(text::line),
    }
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

/// Reads a comment on a line of the diff, as the REST API has it.
pub(super) fn line_comment(listed: &Value) -> Comment {
    let line = listed["line"]
        .as_u64()
        .map(|line| format!(":{line}"))
        .unwrap_or_default();
    Comment {
        id: format!("line {}", listed["id"]),
        author: string(&listed["user"]["login"]),
        place: format!("{}{line}", string(&listed["path"])),
        body: string(&listed["body"]),
        at: string(&listed["created_at"]).parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn both_shapes_of_check_are_read_and_one_that_never_ran_is_not_pending() {
        for (listed, state) in [
            (
                json!({"name": "ci", "status": "IN_PROGRESS", "conclusion": ""}),
                CheckState::Pending,
            ),
            (
                json!({"name": "ci", "conclusion": "SKIPPED"}),
                CheckState::Passing,
            ),
            (
                json!({"name": "ci", "conclusion": "CANCELLED"}),
                CheckState::Failing,
            ),
            (
                json!({"name": "ci", "conclusion": "STARTUP_FAILURE"}),
                CheckState::Failing,
            ),
            (
                json!({"context": "ci", "state": "PENDING"}),
                CheckState::Pending,
            ),
            (
                json!({"context": "ci", "state": "ERROR"}),
                CheckState::Failing,
            ),
        ] {
            assert_eq!(
                check(&listed),
                PullCheck {
                    name: "ci".into(),
                    state,
                    url: None
                },
                "{listed}"
            );
        }
    }
}
