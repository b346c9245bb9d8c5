//! Sends GraphQL requests to Linear, and keeps to its rate limits.

use std::io::Read;
use std::sync::Mutex;
use std::time::Duration;

use chrono::{DateTime, Utc};
use graphql_client::{GraphQLQuery, QueryBody};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{StatusCode, Url};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::response::{self, KEY_HINT};
use crate::error::{Context, Error, Kind, Result};
use crate::sys::secret::Secret;
use crate::sys::wait::locked;
use crate::sys::{http, shutdown};

const TIME_LIMIT: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(400);
const LARGEST_ANSWER: u64 = 64 << 20;

/// A command waits out a rate limit this short. After a longer one it fails, and a watcher waits.
const SHORT_LIMIT: Duration = Duration::from_secs(10);

/// An HTTP client with a Linear key, which remembers what Linear last said about the quota.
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
    /// The end of a rate limit, before which no request is sent.
    closed_until: Option<DateTime<Utc>>,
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
        let error = match self.post(&body) {
            Ok(data) => return Ok(data),
            Err(error) => error,
        };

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
    }

    /// Sends an operation exactly once. A write is retried by its caller, who first looks whether
    /// it still applies.
    pub fn once<Q: GraphQLQuery>(&self, variables: Q::Variables) -> Result<Q::ResponseData> {
        self.post(&Q::build_query(variables))
    }

    fn post<T: DeserializeOwned>(&self, body: &QueryBody<impl Serialize>) -> Result<T> {
        let closed_until = locked(&self.quota).closed_until;
        if let Some(until) = closed_until
            && until > Utc::now()
        {
            return Err(response::rate_limited(until));
        }

        let (status, headers, bytes) = self
            .send(body)
            .context(|| "cannot reach Linear".into())
            .map_err(|error| error.with_kind(Kind::Unavailable))?;
        tracing::debug!(
            "Linear answered {} with {status} and {} bytes",
            body.operation_name,
            bytes.len()
        );

        let answer = response::interpret(status, &headers, &bytes, Utc::now());
        let mut quota = locked(&self.quota);
        quota.share_left = response::share_left(&headers);
        if let Err(error) = &answer
            && let Kind::RateLimited(until) = error.kind()
        {
            quota.closed_until = quota.closed_until.max(Some(until));
        }
        answer
    }

    fn send(&self, body: &impl Serialize) -> Result<(StatusCode, HeaderMap, Vec<u8>)> {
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
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
}
