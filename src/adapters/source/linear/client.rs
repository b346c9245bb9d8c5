//! Sends GraphQL to Linear, and turns every kind of bad answer into an error of the right kind.

use std::io::Read;
use std::sync::Mutex;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use graphql_client::GraphQLQuery;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{StatusCode, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{Context, Error, Kind, Result};
use crate::output::text;
use crate::sys::secret::Secret;
use crate::sys::wait::locked;
use crate::sys::{http, shutdown};

const TIME_LIMIT: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(400);
const LARGEST_ANSWER: u64 = 64 << 20;

/// A command sits out a rate limit this short. After a longer one it fails, and a watcher waits.
const SHORT_LIMIT: Duration = Duration::from_secs(10);

pub const KEY_HINT: &str = "export GROUNDCREW_LINEAR_API_KEY (or LINEAR_API_KEY) with a personal API key from \
    Linear's Settings → Security & access";

pub struct GraphqlClient {
    http: reqwest::blocking::Client,
    pub url: Url,
    pub authorization: HeaderValue,
    quota: Mutex<Quota>,
}

#[derive(Clone, Copy, Default)]
struct Quota {
    /// The scarcest quota's remaining share, from 0 to 1.
    share_left: Option<f64>,
    closed_until: Option<DateTime<Utc>>,
}

/// The part of an answer that is read first, because `data` beside `errors` is partial and cannot be trusted.
#[derive(Deserialize)]
struct GraphqlErrors {
    errors: Option<Vec<GraphqlError>>,
}

#[derive(Deserialize)]
struct GraphqlError {
    #[serde(default)]
    message: String,
    #[serde(default)]
    extensions: serde_json::Value,
}

#[derive(Deserialize)]
struct Answer<T> {
    data: T,
}

impl GraphqlClient {
    pub fn new(key: &Secret) -> Result<Self> {
        let url = http::endpoint(
            "GROUNDCREW_LINEAR_API_URL",
            "https://api.linear.app/graphql",
        )?;
        let key = key.expose().trim();
        // An API key goes bare, and Linear refuses it with the prefix that an OAuth token needs.
        let value = if key.starts_with("lin_oauth_") {
            format!("Bearer {key}")
        } else {
            key.to_owned()
        };
        let mut authorization = HeaderValue::from_str(&value).map_err(|_| {
            Error::new("the Linear API key holds characters that no key has").hint(KEY_HINT)
        })?;
        authorization.set_sensitive(true);
        Ok(Self {
            http: http::client(&url, TIME_LIMIT)?,
            url,
            authorization,
            quota: Mutex::default(),
        })
    }

    /// What the last answer said is left of the hourly quota, from 0 to 1.
    pub fn quota_left(&self) -> Option<f64> {
        locked(&self.quota).share_left
    }

    /// Sends a query, and once more after a failure that may pass.
    pub fn query<Q: GraphQLQuery>(&self, variables: Q::Variables) -> Result<Q::ResponseData> {
        let body = Q::build_query(variables);
        self.post(&body).or_else(|error| {
            let pause = match error.kind() {
                Kind::Unavailable => RETRY_PAUSE,
                Kind::RateLimited(until) => (until - Utc::now()).to_std().unwrap_or_default(),
                _ => return Err(error),
            };
            if pause > SHORT_LIMIT {
                return Err(error);
            }
            shutdown::sleep(pause)?;
            self.post(&body)
        })
    }

    /// Sends an operation exactly once. A write is retried by its caller, who first looks whether it still applies.
    pub fn once<Q: GraphQLQuery>(&self, variables: Q::Variables) -> Result<Q::ResponseData> {
        self.post(&Q::build_query(variables))
    }

    fn post<T: DeserializeOwned>(
        &self,
        body: &graphql_client::QueryBody<impl serde::Serialize>,
    ) -> Result<T> {
        if let Some(until) = locked(&self.quota)
            .closed_until
            .filter(|&until| until > Utc::now())
        {
            return Err(rate_limited(until));
        }
        let exchange = || -> Result<_> {
            let response = self
                .http
                .post(self.url.clone())
                .header(AUTHORIZATION, &self.authorization)
                .json(body)
                .send()?;
            let status = response.status();
            let headers = response.headers().clone();
            let mut bytes = Vec::new();
            response.take(LARGEST_ANSWER).read_to_end(&mut bytes)?;
            Ok((status, headers, bytes))
        };
        let (status, headers, bytes) = exchange()
            .context(|| "cannot reach Linear".into())
            .map_err(|error| error.with_kind(Kind::Unavailable))?;
        tracing::debug!(
            "Linear answered {} with {status} and {} bytes",
            body.operation_name,
            bytes.len()
        );
        let answer = interpret(status, &headers, &bytes, Utc::now());
        let closed_until = match answer.as_ref().map_err(Error::kind) {
            Err(Kind::RateLimited(until)) => Some(until),
            _ => None,
        };
        let mut quota = locked(&self.quota);
        let share_left = quotas(&headers).map(|(share, _)| share).reduce(f64::min);
        *quota = Quota {
            share_left,
            closed_until: closed_until.max(quota.closed_until),
        };
        answer
    }
}

fn interpret<T: DeserializeOwned>(
    status: StatusCode,
    headers: &HeaderMap,
    body: &[u8],
    now: DateTime<Utc>,
) -> Result<T> {
    let problems = serde_json::from_slice::<GraphqlErrors>(body)
        .ok()
        .and_then(|it| it.errors)
        .unwrap_or_default();
    let marked = |word: &str| {
        let says = |problem: &GraphqlError, field| {
            problem.extensions[field]
                .as_str()
                .is_some_and(|it| it.replace('_', " ").eq_ignore_ascii_case(word))
        };
        problems
            .iter()
            .any(|problem| says(problem, "type") || says(problem, "code"))
    };
    // These three share a type and a code, so Linear's wording is all that tells them apart.
    let worded = |start: &str| {
        !problems.is_empty()
            && problems
                .iter()
                .all(|problem| problem.message.starts_with(start))
    };
    let said = problems
        .first()
        .map(|problem| text::shorten(&text::line(&problem.message), 300).into_owned());
    if status == StatusCode::TOO_MANY_REQUESTS || marked("ratelimited") {
        Err(rate_limited(reset_time(headers, now)))
    } else if status == StatusCode::UNAUTHORIZED || marked("authentication error") {
        Err(Error::new("Linear refused the API key").hint(KEY_HINT))
    } else if let Some(said) = said {
        let kind = match () {
            () if worded("Entity not found") => Kind::NotFound,
            () if worded("conflict on insert") => Kind::Exists,
            () if worded("Query too complex") => Kind::TooComplex,
            () if status.is_client_error() || marked("invalid input") || marked("forbidden") => {
                Kind::Failure
            }
            () => Kind::Unavailable,
        };
        Err(Error::of(kind, said).within("Linear answered with an error"))
    } else if status.is_success() {
        let answer = serde_json::from_slice::<Answer<T>>(body)
            .context(|| "Linear's answer is not the JSON that was asked for".into());
        answer
            .map(|answer| answer.data)
            .map_err(|error| error.with_kind(Kind::Unavailable))
    } else {
        Err(Error::of(
            if status.is_server_error() {
                Kind::Unavailable
            } else {
                Kind::Failure
            },
            format!("Linear answered HTTP {status}"),
        ))
    }
}

fn rate_limited(until: DateTime<Utc>) -> Error {
    let time = until.with_timezone(&chrono::Local).format("%H:%M:%S");
    Error::of(
        Kind::RateLimited(until),
        format!("Linear's rate limit is used up until {time}"),
    )
    .hint("the quota is shared by all of your keys; try again then")
}

fn number(headers: &HeaderMap, name: &str) -> Option<i64> {
    headers.get(name)?.to_str().ok()?.trim().parse().ok()
}

/// Each reported quota's remaining share and reset time, which is in epoch milliseconds.
fn quotas(headers: &HeaderMap) -> impl Iterator<Item = (f64, Option<DateTime<Utc>>)> {
    ["requests", "complexity", "endpoint-requests"]
        .into_iter()
        .filter_map(|quota| {
            let field = |name: &str| number(headers, &format!("x-ratelimit-{quota}-{name}"));
            let share = field("remaining")? as f64 / field("limit").unwrap_or(1).max(1) as f64;
            Some((
                share,
                field("reset").and_then(DateTime::from_timestamp_millis),
            ))
        })
}

fn reset_time(headers: &HeaderMap, now: DateTime<Utc>) -> DateTime<Utc> {
    let told = number(headers, "retry-after")
        .map(|seconds| now + TimeDelta::seconds(seconds.clamp(0, 3600)));
    let scarcest = || {
        quotas(headers)
            .min_by(|left, right| left.0.total_cmp(&right.0))?
            .1
    };
    let reset = told
        .or_else(scarcest)
        .unwrap_or(now + TimeDelta::minutes(1));
    // The quotas are hourly, so anything outside this is a wrong clock.
    reset.clamp(now + TimeDelta::seconds(1), now + TimeDelta::hours(1))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn at(seconds: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(seconds, 0).unwrap()
    }

    fn kind(status: u16, headers: &[(&'static str, &str)], body: &str) -> Option<Kind> {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        let answer = interpret::<serde_json::Map<String, Value>>(
            status.try_into().unwrap(),
            &headers,
            body.as_bytes(),
            at(0),
        );
        answer.err().map(|error| error.kind())
    }

    fn failure(message: &str, kind: &str) -> String {
        json!({"data": {"issues": []}, "errors": [{"message": message, "extensions": {"type": kind}}]}).to_string()
    }

    #[test]
    fn an_error_is_classified_by_its_body_at_any_status() {
        assert_eq!(
            kind(
                200,
                &[],
                &failure("Entity not found: Issue", "invalid input")
            ),
            Some(Kind::NotFound)
        );
        assert_eq!(
            kind(400, &[], &failure("Query too complex", "invalid input")),
            Some(Kind::TooComplex)
        );
        assert_eq!(
            kind(
                200,
                &[],
                &failure("Authentication required", "authentication error")
            ),
            Some(Kind::Failure)
        );
        assert_eq!(
            kind(400, &[], &failure("Rate limit exceeded", "ratelimited")),
            Some(Kind::RateLimited(at(60)))
        );
    }

    #[test]
    fn only_an_oauth_token_is_sent_as_a_bearer() {
        let sent = |key: &str| {
            GraphqlClient::new(&key.to_owned().into())
                .unwrap()
                .authorization
        };
        assert_eq!(
            [sent(" lin_api_abcdef\n"), sent("lin_oauth_abcdef")],
            ["lin_api_abcdef", "Bearer lin_oauth_abcdef"]
        );
    }

    #[test]
    fn partial_or_unreadable_data_is_a_failure() {
        assert_eq!(kind(200, &[], r#"{"data": {}}"#), None);
        for body in [
            &failure("boom", "internal error"),
            "<html>",
            "",
            "{}",
            r#"{"data": null}"#,
        ] {
            assert_eq!(kind(200, &[], body), Some(Kind::Unavailable), "{body}");
        }
        assert_eq!(kind(502, &[], "Bad gateway"), Some(Kind::Unavailable));
    }

    #[test]
    fn a_rate_limit_lasts_until_the_spent_quota_resets() {
        let headers = [
            ("x-ratelimit-requests-limit", "2500"),
            ("x-ratelimit-requests-remaining", "2000"),
            ("x-ratelimit-requests-reset", "900000"),
            ("x-ratelimit-complexity-limit", "3000000"),
            ("x-ratelimit-complexity-remaining", "12"),
            ("x-ratelimit-complexity-reset", "30000"),
        ];
        assert_eq!(kind(429, &headers, ""), Some(Kind::RateLimited(at(30))));
        assert_eq!(
            kind(429, &[("retry-after", "7")], ""),
            Some(Kind::RateLimited(at(7)))
        );
    }
}
