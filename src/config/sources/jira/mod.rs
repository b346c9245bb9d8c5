//! Resolves a `jira` source. One with no `url` is a config for groundcrew's `jira` bundle, and takes
//! the site from jira-cli's own config and the rest from the bundle's variables.

mod bundle_variables;
mod site;

use std::path::Path;

use indexmap::IndexMap;
use regex_lite::Regex;
use serde::Serialize;
use serde_json::{Value, json};

use self::bundle_variables::BundleVariables;
pub use self::site::Deployment;
use self::site::{JiraSite, WrittenSite};
use super::{SourceConfig, Statuses};
use crate::config::conform::invalid;
use crate::config::reading::ConfigReading;
use crate::config::secrets::SecretSource;
use crate::config::tables::tables;
use crate::config::values::optional;
use crate::error::Result;
use crate::sys::paths;

const TOKEN_VARIABLE: &str = "JIRA_API_TOKEN";

tables! {
    /// Tickets from Jira Cloud or Data Center.
    #[schemars(rename = "JiraSource")]
    #[expect(dead_code, reason = "`entries` has read `kind` and `enabled` by then")]
    struct JiraTable {
        /// `jira`
        kind: String,
        /// Default: jira.
        name: String,
        enabled: bool,
        /// The site. Default: the one in jira-cli's config.
        url: String,
        /// The account whose token it is. Leave it out for a personal access token.
        email: String,
        /// An op:// reference, or `env`, `file` or `command`. Default: ~/.config/groundcrew/jira.token, else $JIRA_API_TOKEN.
        token: Value,
        /// Default: cloud if there is an `email`.
        deployment: Deployment,
        /// The site's id, which a token with scopes needs.
        cloud_id: String,
        /// Which issues are tickets. Default: labels = groundcrew.
        jql: String,
        statuses: JiraStatusesTable,
        /// The type of the links that block. Default: Blocks.
        blocker_link: String,
        /// Keep one status comment on each issue up to date. Default: false.
        comments: bool,
        /// The variables of groundcrew's bundle.
        env: IndexMap<String, String>,
        timeouts: IndexMap<String, u64>,
    }

    /// The statuses that crew moves an issue to.
    #[schemars(rename = "JiraStatuses")]
    struct JiraStatusesTable {
        /// Default: In Progress.
        in_progress: String,
        /// Default: In Review.
        in_review: String,
        /// Default: Done.
        done: String,
    }
}

/// The names of the statuses that crew moves an issue to.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct JiraMoves {
    pub in_progress: String,
    pub in_review: String,
    pub done: String,
}

#[derive(Clone, Debug)]
pub struct JiraConfig {
    pub name: String,
    pub site: JiraSite,
    pub cloud_id: Option<String>,
    pub token: SecretSource,
    pub jql: String,
    pub moves: JiraMoves,
    /// Of the statuses that Jira counts as in progress, those that mean "to do", and "in review".
    pub todo_pattern: Option<Regex>,
    pub review_pattern: Option<Regex>,
    pub blocker_link: String,
    /// The model of an issue whose labels name none. `None` is the default model, and empty is none.
    pub default_model: Option<String>,
    /// As with the bundle, an issue starts only with a `repo:` label.
    pub needs_repository_label: bool,
    comments: bool,
    statuses: Statuses,
}

pub fn resolve(key: &str, mut table: JiraTable, reading: &ConfigReading<'_>) -> Result<JiraConfig> {
    let part = |name: &str| format!("{key}.{name}");
    let env = BundleVariables::new(part("env"), table.env.take().unwrap_or_default());
    let or = |name: &str, written: Option<String>, variable: &str, default: &str| {
        let from_bundle = env.take(variable).filter(|value| !value.trim().is_empty());
        optional(&part(name), written.or(from_bundle))
            .map(|text| text.unwrap_or_else(|| default.to_owned()))
    };

    let is_bundle = table.url.is_none();
    let (todo_pattern, review_pattern) = if is_bundle {
        ("New", "In Review")
    } else {
        ("", "review")
    };
    let written = WrittenSite {
        url: table.url,
        email: table.email,
        deployment: table.deployment,
    };
    let site = JiraSite::resolve(key, written, &env, reading.folder)?;
    let jql = or(
        "jql",
        table.jql,
        "JIRA_GROUNDCREW_JQL",
        "labels = groundcrew",
    )?;
    let blocker_link = optional(&part("blockerLink"), table.blocker_link)?;
    let default_model = env.take("JIRA_DEFAULT_AGENT");

    let config = JiraConfig {
        name: optional(&part("name"), table.name)?.unwrap_or_else(|| "jira".into()),
        cloud_id: optional(&part("cloudId"), table.cloud_id)?,
        token: token(&part("token"), table.token, &env, reading.folder)?,
        jql: site.within_project(jql),
        moves: moves(table.statuses.unwrap_or_default(), or)?,
        todo_pattern: env.take_pattern("JIRA_TODO_PATTERN", todo_pattern)?,
        review_pattern: env.take_pattern("JIRA_REVIEW_PATTERN", review_pattern)?,
        blocker_link: blocker_link.unwrap_or_else(|| "Blocks".into()),
        default_model: default_model.or(is_bundle.then(|| "claude".into())),
        needs_repository_label: is_bundle,
        comments: table.comments.unwrap_or(false),
        statuses: Statuses::standard(),
        site,
    };

    for key in env
        .unused_keys()
        .chain(table.timeouts.map(|_| part("timeouts")))
    {
        let unused = invalid(&key, "is not used, since crew calls Jira itself");
        reading.warn(unused.hint("remove it, or run the bundle's script as a `shell` source"));
    }
    Ok(config)
}

/// `or` takes a key, its value, the bundle's variable for it and its default.
fn moves(
    table: JiraStatusesTable,
    or: impl Fn(&str, Option<String>, &str, &str) -> Result<String>,
) -> Result<JiraMoves> {
    Ok(JiraMoves {
        in_progress: or(
            "statuses.inProgress",
            table.in_progress,
            "JIRA_STATE_IN_PROGRESS",
            "In Progress",
        )?,
        in_review: or(
            "statuses.inReview",
            table.in_review,
            "JIRA_STATE_IN_REVIEW",
            "In Review",
        )?,
        done: or("statuses.done", table.done, "JIRA_STATE_DONE", "Done")?,
    })
}

fn token(
    key: &str,
    written: Option<Value>,
    env: &BundleVariables,
    folder: &Path,
) -> Result<SecretSource> {
    let file = match env.take_or_inherit("JIRA_TOKEN_FILE") {
        Some(path) => paths::expand(&path, folder)?,
        None => paths::home()?.join(".config/groundcrew/jira.token"),
    };
    match written.or(env.take(TOKEN_VARIABLE).map(Value::from)) {
        Some(value) => SecretSource::parse(key, &value, folder),
        None if file.exists() => Ok(SecretSource::File(file)),
        None => Ok(SecretSource::Variable(TOKEN_VARIABLE.into())),
    }
}

impl JiraConfig {
    /// The variable in which one of crew's processes hands the token to another.
    pub fn handover_variable(&self) -> String {
        format!(
            "GROUNDCREW_{}_TOKEN",
            self.name.to_uppercase().replace('-', "_")
        )
    }
}

impl SourceConfig for JiraConfig {
    fn kind(&self) -> &'static str {
        "jira"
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

    fn lets_agents_close(&self) -> bool {
        true
    }

    fn secrets(&self) -> Vec<&SecretSource> {
        vec![&self.token]
    }

    fn secret_variables(&self) -> Vec<String> {
        vec![TOKEN_VARIABLE.into(), self.handover_variable()]
    }

    fn shown(&self) -> Value {
        json!({
            "kind": self.kind(),
            "name": self.name,
            "url": self.site.url.as_str(),
            "email": self.site.email,
            "token": self.token.describe(),
            "deployment": self.site.deployment,
            "cloudId": self.cloud_id,
            "jql": self.jql,
            "statuses": self.moves,
            "blockerLink": self.blocker_link,
            "comments": self.comments,
        })
    }
}
