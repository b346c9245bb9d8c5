//! Counts the files of a worktree that are not committed.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Changes {
    pub modified: usize,
    pub untracked: usize,
}

impl Changes {
    pub fn are_none(self) -> bool {
        self == Self::default()
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} modified, {} untracked",
            self.modified, self.untracked
        )
    }
}
