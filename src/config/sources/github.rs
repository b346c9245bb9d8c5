//! Resolves a `github` source, whose tickets are the issues of the known repositories.

use serde_json::{Value, json};

use super::{SourceConfig, Statuses};
use crate::config::conform::invalid;
use crate::config::tables::tables;
use crate::config::values::optional;
use crate::error::Result;
use crate::model::name::RepoName;
use crate::model::ticket::is_model_label;
use crate::output::text;

tables! {
    /// Tickets from GitHub Issues, read with the credentials that deliver.
    #[schemars(rename = "GithubSource")]
    #[expect(dead_code, reason = "`entries` has read `kind` and `enabled` by then")]
    struct GithubIssuesTable {
        /// `github`
        kind: String,
        /// Default: github.
        name: String,
        enabled: bool,
        /// Those of workspace.knownRepositories whose issues to watch. Default: all.
        repositories: Vec<String>,
        labels: StatusLabelsTable,
        /// Keep one status comment on each issue up to date. Default: false.
        comments: bool,
    }

    /// The labels that stand for the statuses which an issue lacks.
    #[schemars(rename = "StatusLabels")]
    struct StatusLabelsTable {
        /// Default: crew:in-progress.
        in_progress: String,
        /// Default: crew:in-review.
        in_review: String,
    }
}

#[derive(Clone, Debug)]
pub struct GithubIssuesConfig {
    pub name: String,
    /// Empty for all the known ones.
    repositories: Vec<String>,
    pub in_progress_label: String,
    pub in_review_label: String,
    comments: bool,
    statuses: Statuses,
}

pub fn resolve(key: &str, table: GithubIssuesTable) -> Result<GithubIssuesConfig> {
    let or = |name: &str, written, default: &str| {
        optional(&format!("{key}.{name}"), written)
            .map(|text| text.unwrap_or_else(|| default.to_owned()))
    };
    let labels = table.labels.unwrap_or_default();
    let in_progress_label = or("labels.inProgress", labels.in_progress, "crew:in-progress")?;
    let in_review_label = or("labels.inReview", labels.in_review, "crew:in-review")?;

    if text::same_name(&in_progress_label, &in_review_label)
        || is_model_label(&in_progress_label)
        || is_model_label(&in_review_label)
    {
        return Err(invalid(
            &format!("{key}.labels"),
            "must differ, and not start with agent-",
        ));
    }

    Ok(GithubIssuesConfig {
        name: or("name", table.name, "github")?,
        repositories: table.repositories.unwrap_or_default(),
        in_progress_label,
        in_review_label,
        comments: table.comments.unwrap_or(false),
        statuses: Statuses::standard(),
    })
}

impl GithubIssuesConfig {
    /// Those of the `known` repositories whose issues are watched.
    pub fn watched(&self, known: &[RepoName]) -> Vec<RepoName> {
        let is_listed = |name: &&RepoName| {
            self.repositories
                .iter()
                .any(|listed| text::same_name(listed, name.as_str()))
        };
        known
            .iter()
            .filter(|name| self.repositories.is_empty() || is_listed(name))
            .cloned()
            .collect()
    }
}

impl SourceConfig for GithubIssuesConfig {
    fn kind(&self) -> &'static str {
        "github"
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn all_statuses(&self) -> Vec<&Statuses> {
        vec![&self.statuses]
    }

    fn keeps_status_comment(&self) -> bool {
        self.comments
    }

    fn can_claim(&self) -> bool {
        true
    }

    fn named_repositories(&self) -> &[String] {
        &self.repositories
    }

    fn shown(&self) -> Value {
        json!({
            "kind": self.kind(),
            "name": self.name,
            "repositories": if self.repositories.is_empty() { json!("(all)") } else { json!(self.repositories) },
            "labels": {"inProgress": self.in_progress_label, "inReview": self.in_review_label},
            "comments": self.comments,
        })
    }
}
