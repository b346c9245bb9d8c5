//! Records where a run's files are: its clone, its worktree and its branch.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::name::RepoName;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    pub repository: RepoName,
    pub clone: PathBuf,
    pub remote: String,
    pub worktree: PathBuf,
    pub branch: String,
    pub branch_origin: BranchOrigin,
    /// Another tool or a person made the worktree, so crew never removes it.
    pub is_borrowed: bool,
    /// Unset until the base has been fetched, and for a run that was adopted.
    pub base: Option<Base>,
}

/// Where the run's branch came from, which decides whether an undo or a cleanup may delete it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BranchOrigin {
    /// This run created the branch.
    Made,
    /// An earlier run of the ticket left the branch.
    Reused,
    /// The branch is a person's, and is never deleted.
    Foreign,
}

/// The branch that a run starts from, and that branch's commit when it was fetched.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Base {
    pub branch: String,
    pub commit: String,
}
