//! Sends requests to Jira's REST API: version 3 of Cloud, or version 2 of Data Center.

use std::time::Duration;

use reqwest::blocking::Client;
use reqwest::{Method, Url};
use serde_json::{Value, json};

use crate::adapters::source::rate_limit::RateLimit;
use crate::config::sources::jira::{Deployment, JiraConfig};
use crate::error::{Context, Error, Kind, Result};
use crate::output::text;
use crate::sys::http::{self, ApiAnswer};
use crate::sys::secret::Secret;

const TIME_LIMIT: Duration = Duration::from_secs(20);
const PAGE: usize = 100;
const MOST_PAGES: usize = 500;

pub struct JiraClient {
    http: Client,
    /// Ends with a slash.
    root: Url,
    email: Option<String>,
    token: Secret,
    is_cloud: bool,
    limit: RateLimit,
}

impl JiraClient {
    pub fn new(config: &JiraConfig, token: &Secret) -> Result<Self> {
        let is_cloud = config.site.deployment == Deployment::Cloud;
        let site = match &config.cloud_id {
            Some(id) => {
                Url::parse("https://api.atlassian.com/ex/jira/")?.join(&format!("./{id}/"))?
            }
            None => config.site.url.clone(),
        };
        let root = site.join(if is_cloud {
            "rest/api/3/"
        } else {
            "rest/api/2/"
        })?;
        Ok(Self {
            http: http::client(&root, TIME_LIMIT)?,
            root,
            email: config.site.email.clone(),
            token: token.expose().trim().to_owned().into(),
            is_cloud,
            limit: RateLimit::of("Jira"),
        })
    }

    /// The name of the token's owner.
    pub fn myself(&self) -> Result<String> {
        let answer =
            self.send(Method::GET, "myself", None)
                .map_err(|error| match error.kind() {
                    Kind::NotFound => error
                        .with_kind(Kind::Failure)
                        .hint("check the source's `url`, `email` and `deployment`"),
                    _ => error,
                })?;
        answer["displayName"]
            .as_str()
            .or(answer["name"].as_str())
            .map(Into::into)
            .ok_or_else(|| self.refusal())
    }

    /// Jira may serve a bad token as it would a stranger: with no issues, and no error. So "not
    /// found" is believed only from a Jira that knows who asks.
    pub fn call(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        let answer = self.send(method, path, body);
        if answer
            .as_ref()
            .is_err_and(|error| matches!(error.kind(), Kind::NotFound | Kind::Usage))
        {
            self.myself()?;
        }
        answer.map_err(|error| {
            if error.kind() == Kind::Usage {
                error.with_kind(Kind::Failure)
            } else {
                error
            }
        })
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.call(Method::GET, path, None)
    }

    /// Returns the issues that match, up to `most` of them.
    pub fn search(&self, jql: &str, fields: &[&str], most: usize) -> Result<Vec<Value>> {
        let path = if self.is_cloud {
            "search/jql"
        } else {
            "search"
        };
        let mut request = json!({"jql": jql, "fields": fields, "maxResults": most.min(PAGE)});
        let mut issues = Vec::new();

        for _ in 0..MOST_PAGES {
            let page = self
                .call(Method::POST, path, Some(&request))
                .map_err(search_failure)?;
            let found = page["issues"].as_array().ok_or_else(|| {
                Error::of(Kind::Unavailable, "Jira's answer is not a list of issues")
            })?;
            issues.extend_from_slice(found);

            // A page may be short, or on Cloud even empty, and still not be the last.
            let has_more = if self.is_cloud {
                request["nextPageToken"] = page["nextPageToken"].clone();
                page["nextPageToken"].is_string() && page["isLast"] != true
            } else {
                request["startAt"] = issues.len().into();
                !found.is_empty() && page["total"].as_u64() > Some(issues.len() as u64)
            };
            if issues.is_empty() && !has_more {
                self.myself()?;
            }
            if !has_more || issues.len() >= most {
                return Ok(issues);
            }
        }
        Err(Error::new("Jira's pages do not come to an end"))
    }

    /// An issue's comments, oldest first.
    pub fn comments(&self, issue: &str) -> Result<Vec<Value>> {
        let mut comments = Vec::new();
        for _ in 0..MOST_PAGES {
            let page = self.get(&format!(
                "issue/{issue}/comment?orderBy=created&maxResults={PAGE}&startAt={}",
                comments.len()
            ))?;
            let listed = page["comments"].as_array().ok_or_else(|| {
                Error::of(Kind::Unavailable, "Jira's answer is not a list of comments")
            })?;
            comments.extend_from_slice(listed);
            if listed.is_empty() || page["total"].as_u64() <= Some(comments.len() as u64) {
                return Ok(comments);
            }
        }
        Err(Error::new("Jira's pages do not come to an end"))
    }

    /// A request that Jira finds wrong fails with the kind `Usage`.
    fn send(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        self.limit.check()?;
        let request = self
            .http
            .request(method, self.root.join(path)?)
            .header("Accept", "application/json");
        let request = match &self.email {
            Some(email) => request.basic_auth(email, Some(self.token.expose())),
            None => request.bearer_auth(self.token.expose()),
        };
        let answer = ApiAnswer::to(
            body.into_iter()
                .fold(request, |request, body| request.json(body)),
        )
        .context(|| "cannot reach Jira".into())
        .map_err(|error| error.with_kind(Kind::Unavailable))?;
        tracing::debug!(
            "Jira answered {path} with {} and {} bytes",
            answer.status,
            answer.body.len()
        );

        let is_refused = answer
            .header("x-seraph-loginreason")
            .is_some_and(|why| why.contains("FAILED") || why.contains("DENIED"));
        let failure = |kind| {
            Error::of(kind, reasons(&answer))
                .within(format!("Jira answered HTTP {}", answer.status))
        };
        match answer.status {
            429 => Err(self.limit.close(&answer)),
            _ if is_refused => Err(self.refusal()),
            200..300 => answer.json("Jira"),
            300..400 => Err(failure(Kind::Failure)
                .hint("set the source's `url` to the address that it leads to")),
            400 => Err(failure(Kind::Usage)),
            401 => Err(self.refusal()),
            404 => Err(failure(Kind::NotFound)),
            500.. => Err(failure(Kind::Unavailable)),
            _ => Err(failure(Kind::Failure)),
        }
    }

    fn refusal(&self) -> Error {
        Error::new("Jira refused the token").hint(if self.is_cloud {
            "check `email`, and make a token at https://id.atlassian.com/manage-profile/security/api-tokens; \
             one with scopes also needs `cloudId`, which is at the site's /_edge/tenant_info"
        } else {
            "make a personal access token in your Jira profile"
        })
    }
}

fn search_failure(error: Error) -> Error {
    match error.kind() {
        Kind::NotFound => error
            .with_kind(Kind::Failure)
            .hint("check the source's `deployment`"),
        _ => error,
    }
}

fn reasons(answer: &ApiAnswer) -> String {
    let body = answer.json("Jira").unwrap_or_default();
    let general = body["errorMessages"].as_array().into_iter().flatten();
    let of_fields = body["errors"]
        .as_object()
        .into_iter()
        .flat_map(|fields| fields.values());
    match general
        .chain(of_fields)
        .filter_map(Value::as_str)
        .collect::<Vec<_>>()
        .join(" ")
    {
        said if said.is_empty() => "it gave no reason".into(),
        said => text::shorten(&text::line(&said), 300).into_owned(),
    }
}
