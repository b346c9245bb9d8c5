//! Reads a commit's checks from what `gh` prints, less those that a later run has superseded.

use chrono::{DateTime, Datelike, Utc};
use serde_json::Value;

use crate::model::pull::{CheckState, PullCheck};
use crate::output::text;

/// Returns the checks of a `statusCheckRollup` that still count.
pub(super) fn current(rollup: &[Value]) -> Vec<PullCheck> {
    rollup
        .iter()
        .filter(|listed| !rollup.iter().any(|other| supersedes(other, listed)))
        .map(check)
        .collect()
}

/// One job can run for two events at once, and then both count. gh does not say which event a run
/// is for, so a run supersedes only one that had ended, or was cancelled.
fn supersedes(later: &Value, earlier: &Value) -> bool {
    let is_same_job = ["name", "context", "workflowName"]
        .iter()
        .all(|key| later[key] == earlier[key]);
    let Some(start) = time(later, "startedAt").filter(|_| is_same_job) else {
        return false;
    };

    let had_ended = earlier["context"].is_string()
        || earlier["conclusion"] == "CANCELLED"
        || time(earlier, "completedAt").is_some_and(|end| end <= start);
    had_ended && time(earlier, "startedAt") < Some(start)
}

/// gh prints the year 1 for a time that has not come.
fn time(listed: &Value, key: &str) -> Option<DateTime<Utc>> {
    let time: DateTime<Utc> = listed[key].as_str()?.parse().ok()?;
    (time.year() > 1).then_some(time)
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

    #[test]
    fn a_run_supersedes_one_that_had_ended_and_not_one_beside_it() {
        let run = |workflow: &str, conclusion: &str, start: u32, end: u32| {
            let time = |minute| format!("2026-01-01T00:{minute:02}:00Z");
            json!({"name": "tests", "workflowName": workflow, "conclusion": conclusion,
                "startedAt": time(start), "completedAt": time(end)})
        };
        for (rollup, worst) in [
            (
                [run("CI", "SUCCESS", 5, 6), run("CI", "FAILURE", 1, 2)],
                CheckState::Passing,
            ),
            (
                [run("CI", "SUCCESS", 1, 2), run("CI", "FAILURE", 5, 6)],
                CheckState::Failing,
            ),
            (
                [run("CI", "CANCELLED", 1, 3), run("CI", "SUCCESS", 2, 6)],
                CheckState::Passing,
            ),
            (
                [run("CI", "FAILURE", 1, 3), run("CI", "SUCCESS", 2, 6)],
                CheckState::Failing,
            ),
            (
                [run("Docs", "FAILURE", 1, 2), run("CI", "SUCCESS", 5, 6)],
                CheckState::Failing,
            ),
        ] {
            let found = current(&rollup).iter().map(|check| check.state).max();
            assert_eq!(found, Some(worst), "{rollup:?}");
        }
    }
}
