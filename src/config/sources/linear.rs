//! Resolves the config of Linear: the `linear` table, which watches some projects, or an entry of
//! `sources`, which watches the user's own tickets in all of them.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::SourceConfig;
use super::statuses::{self, Statuses, StatusesTable};
use crate::config::conform::invalid;
use crate::config::secrets::SecretSource;
use crate::config::tables::tables;
use crate::config::values::{optional, required};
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
        /// With `statuses`, the one project to watch, in place of `projects`.
        project_slug: String,
        statuses: StatusesTable,
        /// The key of the team in which `crew task create` makes tickets.
        team: String,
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

    /// Tickets from every project in Linear.
    #[schemars(rename = "LinearSource")]
    #[expect(dead_code, reason = "`entries` has read `kind` and `enabled` by then")]
    struct LinearEntryTable {
        /// `linear`
        kind: String,
        /// Default: linear.
        name: String,
        enabled: bool,
        /// The key of the team in which `crew task create` makes tickets.
        team: String,
        statuses: StartedStatusesTable,
        /// Whose tickets to take. Default: me.
        assignee: Assignee,
        /// Where the API key is, if it is not in the environment.
        api_key: Value,
        /// Keep one status comment on each ticket up to date. Default: false.
        comments: bool,
    }

    /// Linear has one type for both of these, so their names tell them apart.
    #[schemars(rename = "StartedStatuses")]
    struct StartedStatusesTable {
        /// Default: In Progress.
        in_progress: Vec<String>,
        /// Default: In Review.
        in_review: Vec<String>,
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
    pub name: String,
    /// Empty if every project is watched.
    pub projects: Vec<Project>,
    pub everywhere: Option<StatusesByType>,
    pub team: Option<String>,
    pub assignee: Assignee,
    /// Whether crew keeps a status comment on each ticket.
    pub comments: bool,
    pub api_key: Option<SecretSource>,
}

/// Where every project is watched, a status counts by its type in Linear, and by these names.
#[derive(Clone, Debug)]
pub struct StatusesByType {
    pub in_progress: Vec<String>,
    pub in_review: Vec<String>,
    standard: Statuses,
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
    let is_single = file.project_slug.is_some() || file.statuses.is_some();
    let tables = match file.projects {
        Some(_) if is_single => {
            return Err(invalid(
                "linear.projects",
                "cannot be combined with `linear.projectSlug` or `linear.statuses`",
            )
            .hint("move those into an entry of the list"));
        }
        None if is_single => vec![(
            NAME.to_owned(),
            ProjectTable {
                project_slug: file.project_slug,
                statuses: file.statuses,
            },
        )],
        listed => (0..)
            .map(|index| format!("linear.projects[{index}]"))
            .zip(listed.unwrap_or_default())
            .collect(),
    };

    Ok(LinearConfig {
        name: NAME.into(),
        projects: projects(tables)?,
        everywhere: None,
        team: optional("linear.team", file.team)?,
        assignee: file.assignee.unwrap_or_default(),
        comments: file.comments.unwrap_or(false),
        api_key: file
            .api_key
            .map(|value| SecretSource::parse(API_KEY, &value, folder))
            .transpose()?,
    })
}

/// Resolves the entry of `sources` at `key`.
pub fn resolve_entry(key: &str, entry: LinearEntryTable, folder: &Path) -> Result<LinearConfig> {
    let part = |name: &str| format!("{key}.{name}");
    let names = |name: &str, written: Option<Vec<String>>, default: &str| -> Result<Vec<String>> {
        let written = written.unwrap_or_else(|| vec![default.into()]);
        written
            .into_iter()
            .map(|status| required(&part(name), Some(status)))
            .collect()
    };
    let statuses = entry.statuses.unwrap_or_default();

    Ok(LinearConfig {
        name: optional(&part("name"), entry.name)?.unwrap_or_else(|| NAME.into()),
        projects: Vec::new(),
        everywhere: Some(StatusesByType {
            in_progress: names("statuses.inProgress", statuses.in_progress, "In Progress")?,
            in_review: names("statuses.inReview", statuses.in_review, "In Review")?,
            standard: Statuses::standard(),
        }),
        team: optional(&part("team"), entry.team)?,
        assignee: entry.assignee.unwrap_or(Assignee::Me),
        comments: entry.comments.unwrap_or(false),
        api_key: entry
            .api_key
            .map(|value| SecretSource::parse(&part("apiKey"), &value, folder))
            .transpose()?,
    })
}

/// Each table comes with its key.
fn projects(tables: Vec<(String, ProjectTable)>) -> Result<Vec<Project>> {
    let mut projects: Vec<Project> = Vec::new();
    for (key, project) in tables {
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

    Ok(projects)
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
    fn kind(&self) -> &'static str {
        NAME
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn statuses(&self, project: Option<&str>) -> Option<&Statuses> {
        if let Some(by_type) = &self.everywhere {
            return Some(&by_type.standard);
        }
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
        let key = if self.everywhere.is_some() {
            "its source's `assignee`"
        } else {
            "linear.assignee"
        };
        (self.assignee == Assignee::Me).then_some(key)
    }

    fn keeps_status_comment(&self) -> bool {
        self.comments
    }

    fn can_claim(&self) -> bool {
        true
    }

    fn secrets(&self) -> Vec<&SecretSource> {
        self.api_key.iter().collect()
    }

    fn shown(&self) -> Value {
        let project =
            |it: &Project| json!({"projectSlug": it.slug, "statuses": it.statuses.shown()});
        let mut table = match &self.everywhere {
            Some(names) => json!({
                "kind": NAME,
                "name": self.name,
                "statuses": {"inProgress": names.in_progress, "inReview": names.in_review},
            }),
            None => json!({"projects": self.projects.iter().map(project).collect::<Value>()}),
        };
        table["team"] = json!(self.team);
        table["assignee"] = json!(self.assignee);
        table["comments"] = json!(self.comments);
        table["apiKey"] = json!(self.api_key.as_ref().map(SecretSource::describe));
        table
    }
}
