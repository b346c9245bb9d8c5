//! Decides whether a commit that a person has approved with `crew finish --merge` may be merged
//! now.

use crate::model::pull::{ApprovedMerge, CheckState, Pull, PullState};

/// Why the pull request is not to be merged now, or `None` if it is.
pub fn obstacle(approved: &ApprovedMerge, pull: &Pull) -> Option<&'static str> {
    if pull.state != PullState::Open {
        return Some("it is not open");
    }
    if pull.head.as_ref() != Some(&approved.commit) {
        return Some("its branch has a later commit, which needs `--merge` again");
    }

    match pull.worst_check() {
        _ if pull.has_conflict => Some("it conflicts with its base"),
        // Checks that have not been created yet look the same as none at all.
        None => Some("no check has run on it"),
        Some(CheckState::Pending) => Some("its checks are running"),
        Some(CheckState::Failing) => Some("a check has failed"),
        Some(CheckState::Passing) => None,
    }
}

/// Says what the approved merge waits for.
pub fn in_words(approved: &ApprovedMerge, pull: &Pull) -> String {
    match obstacle(approved, pull).or(approved.refusal.as_deref()) {
        Some(why) => format!("approved, and not merged yet: {why}"),
        None => "approved, and about to be merged".into(),
    }
}
