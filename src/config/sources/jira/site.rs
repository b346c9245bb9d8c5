//! Resolves where a Jira is and who signs in to it, from the source's keys or else from jira-cli's
//! config.

use std::path::Path;

use reqwest::Url;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::bundle_variables::BundleVariables;
use crate::config::conform::invalid;
use crate::config::parse;
use crate::config::values::optional;
use crate::error::{Context, Result};
use crate::sys::{files, http, paths};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Deployment {
    Cloud,
    Datacenter,
}

/// The source's keys that say where the site is.
pub struct WrittenSite {
    pub url: Option<String>,
    pub email: Option<String>,
    pub deployment: Option<Deployment>,
}

#[derive(Clone, Debug)]
pub struct JiraSite {
    pub url: Url,
    /// Unset for a bearer token.
    pub email: Option<String>,
    pub deployment: Deployment,
    /// The project to which jira-cli keeps a search that names none.
    project: Option<String>,
}

impl JiraSite {
    pub(super) fn resolve(
        key: &str,
        written: WrittenSite,
        env: &BundleVariables,
        folder: &Path,
    ) -> Result<Self> {
        let url_key = format!("{key}.url");
        let email_key = format!("{key}.email");
        let cli = match written.url {
            Some(_) => Value::Null,
            None => cli_config(&url_key, env, folder)?,
        };
        let of_cli = |pointer: &str| {
            let text = cli.pointer(pointer)?.as_str()?;
            (!text.is_empty()).then(|| text.to_owned())
        };

        let url = written.url.or(of_cli("/server"));
        let url = url.ok_or_else(|| invalid(&url_key, "is required"))?;
        let with_slash = format!("{}/", url.trim().trim_end_matches('/'));
        let url = http::checked_url(&format!("`{url_key}`"), &with_slash)?;

        let auth_type = env.take_or_inherit("JIRA_AUTH_TYPE");
        let is_bearer = auth_type.or(of_cli("/auth_type")).as_deref() == Some("bearer");
        let email =
            optional(&email_key, written.email)?.or(of_cli("/login").filter(|_| !is_bearer));
        let is_atlassians = url
            .host_str()
            .is_some_and(|it| it.ends_with(".atlassian.net"));
        if is_atlassians && email.is_none() && written.deployment.is_none() {
            return Err(invalid(&email_key, "is required for Jira Cloud")
                .hint("give the address that you sign in with"));
        }

        let likely = match of_cli("/installation") {
            Some(kind) if kind.eq_ignore_ascii_case("cloud") => Deployment::Cloud,
            None if email.is_some() => Deployment::Cloud,
            _ => Deployment::Datacenter,
        };
        Ok(Self {
            url,
            email,
            deployment: written.deployment.unwrap_or(likely),
            project: of_cli("/project/key"),
        })
    }

    /// Returns the query as jira-cli would have sent it.
    pub(super) fn within_project(&self, jql: String) -> String {
        let mut words = jql.split(|c: char| !c.is_alphanumeric());
        let names_a_project = words.any(|word| word.eq_ignore_ascii_case("project"));
        match &self.project {
            Some(project) if !names_a_project => format!("project = {project:?} AND {jql}"),
            _ => jql,
        }
    }
}

/// Reads jira-cli's config, which stands in for the key `url_key`.
fn cli_config(url_key: &str, env: &BundleVariables, folder: &Path) -> Result<Value> {
    let path = match env.take_or_inherit("JIRA_CONFIG_FILE") {
        Some(path) => paths::expand(&path, folder)?,
        None => paths::config_dir()?.with_file_name(".jira/.config.yml"),
    };
    let read = files::read_text(&path)
        .and_then(|text| parse::yaml(&text).context(|| format!("cannot load {}", path.display())));
    read.map_err(|error| {
        error
            .within(format!("`{url_key}` is not set"))
            .hint("set it to your Jira's address")
            .with_key(url_key)
    })
}
