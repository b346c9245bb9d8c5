//! Resolves the config's rules for turning finished work into pull requests: the `delivery` table,
//! and the GitHub app to act as.

use std::path::Path;
use std::time::Duration;

use super::SecretSource;
use super::conform::invalid;
use super::file::{self, MergeMethod};
use super::values::milliseconds;
use crate::error::{Context, Result};
use crate::model::pattern::PathPattern;

#[derive(Clone, Debug)]
pub struct DeliveryConfig {
    /// The paths in which a change needs a person.
    pub protected_paths: Vec<PathPattern>,
    /// The branches, or globs, that crew never pushes to.
    pub protected_branches: Vec<String>,
    /// Whether to finish for an agent that exits cleanly with commits.
    pub auto_finish: bool,
    /// How many times an agent is given feedback before a person is asked.
    pub maximum_rounds: u64,
    pub move_to_review: bool,
    pub move_to_done: bool,
    pub merge_method: MergeMethod,
    /// How long the repository's `verify` command may take.
    pub verify_limit: Duration,
}

/// The app that pushes and opens pull requests in place of the user.
#[derive(Clone, Debug)]
pub struct GithubApp {
    pub id: u64,
    pub private_key: SecretSource,
}

impl DeliveryConfig {
    pub fn protects_branch(&self, branch: &str) -> bool {
        let matches = |pattern: &String| {
            glob::Pattern::new(pattern).is_ok_and(|glob| glob.matches(branch))
                || pattern.eq_ignore_ascii_case(branch)
        };
        self.protected_branches.iter().any(matches)
    }
}

pub fn resolve(file: file::DeliveryTable) -> Result<DeliveryConfig> {
    let paths = file
        .protected_paths
        .unwrap_or_else(|| vec![".github/workflows/**".into(), ".groundcrew/**".into()]);
    let branches = ["main", "master", "dev"]
        .map(String::from)
        .into_iter()
        .chain(file.protected_branches.unwrap_or_default());

    Ok(DeliveryConfig {
        protected_paths: paths
            .iter()
            .map(|path| path.parse())
            .collect::<Result<_>>()
            .context(|| "`delivery.protectedPaths`".into())?,
        protected_branches: branches.map(|name| name.trim().to_owned()).collect(),
        auto_finish: file.auto_finish.unwrap_or(false),
        maximum_rounds: file.maximum_rounds.unwrap_or(3),
        move_to_review: file.move_to_review.unwrap_or(true),
        move_to_done: file.move_to_done.unwrap_or(true),
        merge_method: file.merge_method.unwrap_or_default(),
        verify_limit: milliseconds(
            "delivery.verifyTimeoutMilliseconds",
            file.verify_timeout_milliseconds,
            1_800_000,
        )?,
    })
}

pub fn github_app(file: file::GithubAppTable, folder: &Path) -> Result<GithubApp> {
    let key = file
        .private_key
        .ok_or_else(|| invalid("github.app.privateKey", "is required"))?;
    let id = file
        .id
        .ok_or_else(|| invalid("github.app.id", "is required"))?;

    Ok(GithubApp {
        id,
        private_key: SecretSource::parse("github.app.privateKey", &key, folder)?,
    })
}
