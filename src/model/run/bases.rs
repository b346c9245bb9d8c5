//! Records the bases that a run's branch has stood on, by which its own commits are told from
//! theirs.

use serde::{Deserialize, Serialize};

use super::Base;

const MOST_KNOWN: usize = 50;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Bases {
    /// The base that the branch was last brought up to date with.
    pub current: Option<Base>,
    /// Commits that the branch may contain, and that are not the run's work, oldest first.
    pub known: Vec<String>,
    /// The commit that the agent was told to merge, after someone rewrote the run's own branch on
    /// the remote.
    pub rewrite_to_merge: Option<String>,
}

impl Bases {
    /// Records that neither `commit` nor anything in its history is the run's work.
    pub fn add(&mut self, commit: &str) {
        self.known.retain(|known| known != commit);
        self.known.push(commit.to_owned());
        let excess = self.known.len().saturating_sub(MOST_KNOWN);
        self.known.drain(..excess);
    }
}
