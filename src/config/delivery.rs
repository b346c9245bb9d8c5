//! Resolves the config's rules for turning finished work into pull requests: the `delivery` table,
//! and the GitHub app to act as.

use std::path::Path;
use std::time::Duration;

use super::SecretSource;
use super::conform::invalid;
use super::file::{self, MergeMethod};
use super::models::Models;
use super::values::milliseconds;
use crate::error::{Context, Result};
use crate::model::name::ModelName;
use crate::model::pattern::PathPattern;
use crate::output::text;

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
    /// The logins of the bots whose feedback counts, in lower case and without `[bot]`.
    pub trusted_reviewers: Vec<String>,
    pub review: Option<ReviewConfig>,
}

/// The second model that reads the work before it is pushed.
#[derive(Clone, Debug)]
pub struct ReviewConfig {
    pub model: ModelName,
    /// How many finishes in a row its findings may refuse.
    pub rounds: u64,
    pub time_limit: Duration,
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

pub fn resolve(file: file::DeliveryTable, models: &Models) -> Result<DeliveryConfig> {
    let bot_name = |login: &String| login.trim().trim_end_matches("[bot]").to_lowercase();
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
        trusted_reviewers: file
            .trusted_reviewers
            .iter()
            .flatten()
            .map(bot_name)
            .collect(),
        review: file.review.map(|table| review(table, models)).transpose()?,
    })
}

fn review(file: file::ReviewTable, models: &Models) -> Result<ReviewConfig> {
    const MODEL: &str = "delivery.review.model";

    let name = file.model.ok_or_else(|| invalid(MODEL, "is required"))?;
    let model = models.find(&name).ok_or_else(|| {
        let names = text::list(models.enabled.iter().map(|model| &model.name));
        invalid(MODEL, format!("must be one of {names}"))
    })?;
    if file.rounds == Some(0) {
        return Err(invalid("delivery.review.rounds", "must be at least 1"));
    }

    Ok(ReviewConfig {
        model: model.name.clone(),
        rounds: file.rounds.unwrap_or(2),
        time_limit: milliseconds(
            "delivery.review.timeoutMilliseconds",
            file.timeout_milliseconds,
            900_000,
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
