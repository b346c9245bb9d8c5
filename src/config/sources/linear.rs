//! Resolves the `linear` table of the config, which says which of Linear's projects to watch and
//! how.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::SourceConfig;
use super::statuses::{self, Statuses, StatusesTable};
use crate::config::conform::invalid;
use crate::config::secrets::SecretSource;
use crate::config::tables::tables;
use crate::config::values::required;
use crate::error::Result;

/// The source's name, as it is recorded with each ticket.
pub const NAME: &str = "linear";

/// The key of the config that says where the API key is.
pub const API_KEY: &str = "linear.apiKey";

/// The variables that the API key is read from, in order. They override the config.
pub const KEY_VARIABLES: [&str; 2] = ["GROUNDCREW_LINEAR_API_KEY", "LINEAR_API_KEY"];

tables! {
    /// Leave this out to use local tickets only.
    #[schemars(rename = "Linear")]
    struct LinearTable {
        /// The projects to watch. They share one cap.
        projects: Vec<ProjectTable>,
        /// Whose tickets to take.
        assignee: Assignee,
        /// Where the API key is, if it is not in the environment: an op:// reference, or `env`, `file` or `command`.
        api_key: Value,
        /// Keep one status comment on each ticket up to date. Default: false.
        comments: bool,
    }

    #[schemars(rename = "Project")]
    struct ProjectTable {
        /// The end of the project's URL, such as `ai-strategy-5152195762f3`, or the whole URL.
        project_slug: String,
        statuses: StatusesTable,
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Assignee {
    #[default]
    Anyone,
    Me,
}

#[derive(Clone, Debug, Default)]
pub struct LinearConfig {
    pub projects: Vec<Project>,
    pub assignee: Assignee,
    /// Whether crew keeps a status comment on each ticket.
    pub comments: bool,
    pub api_key: Option<SecretSource>,
}

#[derive(Clone, Debug)]
pub struct Project {
    /// The slug or the URL, as the user wrote it.
    pub slug: String,
    /// The twelve hex digits that end the slug, which survive a rename.
    pub slug_id: String,
    pub statuses: Statuses,
}

pub fn resolve(file: LinearTable, folder: &Path) -> Result<LinearConfig> {
    let mut projects: Vec<Project> = Vec::new();
    for (index, project) in file.projects.into_iter().flatten().enumerate() {
        let key = format!("linear.projects[{index}]");
        let slug_key = format!("{key}.projectSlug");
        let slug = required(&slug_key, project.project_slug)?;
        let slug_id = slug_id(&slug).ok_or_else(|| {
            invalid(
                &slug_key,
                format!("must end in twelve hex digits, but is {slug:?}"),
            )
            .hint("paste the project's URL, or its end, such as ai-strategy-5152195762f3")
        })?;

        if projects.iter().any(|earlier| earlier.slug_id == slug_id) {
            return Err(
                invalid(&slug_key, "repeats an earlier project").hint("remove one of the two")
            );
        }
        projects.push(Project {
            slug,
            slug_id,
            statuses: statuses::resolve(&key, project.statuses.unwrap_or_default())?,
        });
    }

    if projects.is_empty() {
        return Err(invalid("linear.projects", "must list at least one project")
            .hint("add one, or remove `linear` to use local tickets only"));
    }

    let api_key = file
        .api_key
        .map(|value| SecretSource::parse(API_KEY, &value, folder))
        .transpose()?;
    Ok(LinearConfig {
        projects,
        assignee: file.assignee.unwrap_or_default(),
        comments: file.comments.unwrap_or(false),
        api_key,
    })
}

/// Returns the twelve hex digits that end a project's slug, given the slug or the project's URL.
pub fn slug_id(slug: &str) -> Option<String> {
    let in_url = slug
        .split_once("/project/")
        .and_then(|(_, rest)| rest.split(['/', '?', '#']).next());
    let id = in_url
        .unwrap_or(slug)
        .trim_end_matches('/')
        .rsplit('-')
        .next()?;

    let is_valid = id.len() == 12 && id.chars().all(|c| c.is_ascii_hexdigit());
    is_valid.then(|| id.to_ascii_lowercase())
}

impl SourceConfig for LinearConfig {
    fn name(&self) -> &'static str {
        NAME
    }

    fn statuses(&self, project: Option<&str>) -> Option<&Statuses> {
        self.projects
            .iter()
            .find(|it| Some(it.slug_id.as_str()) == project)
            .map(|it| &it.statuses)
    }

    fn all_statuses(&self) -> Vec<&Statuses> {
        self.projects
            .iter()
            .map(|project| &project.statuses)
            .collect()
    }

    fn scope_key(&self) -> &'static str {
        "linear.projects"
    }

    fn only_mine_key(&self) -> Option<&'static str> {
        (self.assignee == Assignee::Me).then_some("linear.assignee")
    }

    fn keeps_status_comment(&self) -> bool {
        self.comments
    }

    fn secret(&self) -> Option<&SecretSource> {
        self.api_key.as_ref()
    }

    fn shown(&self) -> (&'static str, Value) {
        let project =
            |it: &Project| json!({"projectSlug": it.slug, "statuses": it.statuses.shown()});
        let table = json!({
            "projects": self.projects.iter().map(project).collect::<Value>(),
            "assignee": self.assignee,
            "comments": self.comments,
            "apiKey": self.api_key.as_ref().map(SecretSource::describe),
        });
        ("linear", table)
    }
}
