//! Calls GitHub's API for the issues of a repository. Every read is conditional, so what has not
//! changed costs none of the quota.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::adapters::source::CallGithub;
use crate::adapters::source::rate_limit::RateLimit;
use crate::error::{Error, Kind, Result};
use crate::model::name::RepoName;
use crate::output::text;
use crate::sys::http::{ApiAnswer, ApiRequest};
use crate::sys::wait::locked;

const PAGE: usize = 100;
const MOST_PAGES: usize = 200;
const MOST_REMEMBERED: usize = 2000;

/// What a path answered last, with the tag by which GitHub knows that answer.
type Remembered = HashMap<(RepoName, String), (String, Arc<Value>)>;

pub struct IssuesApi {
    call: CallGithub,
    limit: RateLimit,
    remembered: Mutex<Remembered>,
    quota_left: Mutex<Option<f64>>,
}

impl IssuesApi {
    pub fn new(call: CallGithub) -> Self {
        Self {
            call,
            limit: RateLimit::of("GitHub"),
            remembered: Mutex::default(),
            quota_left: Mutex::default(),
        }
    }

    pub fn quota_left(&self) -> Option<f64> {
        *locked(&self.quota_left)
    }

    /// Reads a path under the repository.
    pub fn get(&self, repository: &RepoName, path: &str) -> Result<Arc<Value>> {
        Ok(self.get_if_changed(repository, path)?.0)
    }

    /// Like [`Self::get`], and says whether the answer differs from the last.
    pub fn get_if_changed(&self, repository: &RepoName, path: &str) -> Result<(Arc<Value>, bool)> {
        let place = (repository.clone(), path.to_owned());
        let known = locked(&self.remembered).get(&place).cloned();
        let request = ApiRequest {
            etag: known.as_ref().map(|(etag, _)| etag.clone()),
            ..in_repository("GET", path, None)
        };
        let answer = self.send(repository, &request)?;
        if let Some((_, value)) = known.as_ref().filter(|_| answer.status == 304) {
            return Ok((Arc::clone(value), false));
        }

        let value = Arc::new(answer.json("GitHub")?);
        let mut remembered = locked(&self.remembered);
        if remembered.len() >= MOST_REMEMBERED {
            remembered.clear();
        }
        remembered.insert(
            place,
            (
                answer.header("etag").unwrap_or_default().into(),
                Arc::clone(&value),
            ),
        );
        let has_changed = known.is_none_or(|(_, before)| before != value);
        Ok((value, has_changed))
    }

    /// Reads every page of a list. `path` ends with `?` or `&`.
    pub fn list(&self, repository: &RepoName, path: &str) -> Result<Vec<Value>> {
        let mut items = Vec::new();
        for number in 1..=MOST_PAGES {
            let page = self.get(repository, &format!("{path}per_page={PAGE}&page={number}"))?;
            let page = page
                .as_array()
                .ok_or_else(|| Error::of(Kind::Unavailable, "GitHub's answer is not a list"))?;
            items.extend_from_slice(page);
            if page.len() < PAGE {
                return Ok(items);
            }
        }
        Err(Error::new("GitHub's pages do not come to an end"))
    }

    pub fn write(
        &self,
        repository: &RepoName,
        method: &'static str,
        path: &str,
        body: Option<Value>,
    ) -> Result<Value> {
        self.send(repository, &in_repository(method, path, body))?
            .json("GitHub")
    }

    /// Returns the data of a GraphQL query.
    pub fn query(&self, repository: &RepoName, query: &str, variables: &Value) -> Result<Value> {
        let body = json!({"query": query, "variables": variables});
        let answer = self.send(
            repository,
            &ApiRequest {
                method: "POST",
                path: "graphql".into(),
                etag: None,
                body: Some(body),
            },
        )?;
        let mut value = answer.json("GitHub")?;

        let error = &value["errors"][0];
        match error["type"].as_str() {
            _ if error.is_null() => Ok(value["data"].take()),
            Some("RATE_LIMITED" | "RATE_LIMIT") => Err(self.limit.close(&answer)),
            _ => Err(Error::of(Kind::Unavailable, message(error))
                .within("GitHub answered with an error")),
        }
    }

    fn send(&self, repository: &RepoName, request: &ApiRequest) -> Result<ApiAnswer> {
        self.limit.check()?;
        let answer = (self.call)(repository, request)?;
        if let Some((left, limit)) = answer
            .number("x-ratelimit-remaining")
            .zip(answer.number("x-ratelimit-limit"))
        {
            *locked(&self.quota_left) = Some(left as f64 / limit.max(1) as f64);
        }
        if answer.status < 300 || answer.status == 304 {
            return Ok(answer);
        }

        let said = message(&answer.json("GitHub").unwrap_or_default());
        // A secondary limit need not come with any header.
        let is_limited = answer.header("retry-after").is_some()
            || answer.number("x-ratelimit-remaining") == Some(0)
            || said.contains("rate limit");
        let error = Error::new(said).within(format!(
            "GitHub answered HTTP {} for {repository}",
            answer.status
        ));
        Err(match answer.status {
            429 => self.limit.close(&answer),
            403 if is_limited => self.limit.close(&answer),
            401 => error.hint("run `gh auth login`"),
            403 => error.hint("let the token or the app read and write Issues"),
            404 | 410 => error.with_kind(Kind::NotFound),
            500.. => error.with_kind(Kind::Unavailable),
            _ => error,
        })
    }
}

/// gh fills in the owner and the name.
fn in_repository(method: &'static str, path: &str, body: Option<Value>) -> ApiRequest {
    ApiRequest {
        method,
        path: format!("repos/{{owner}}/{{repo}}/{path}"),
        etag: None,
        body,
    }
}

fn message(error: &Value) -> String {
    text::shorten(
        &text::line(error["message"].as_str().unwrap_or("it gave no reason")),
        300,
    )
    .into_owned()
}

/// Encodes text as one part of a path, or one value of a query.
pub fn encoded(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}
