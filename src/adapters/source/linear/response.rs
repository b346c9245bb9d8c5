//! Interprets a response from Linear, turning every kind of bad answer into an error of the right
//! kind.

use chrono::{DateTime, Utc};
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::adapters::source::rate_limit;
use crate::error::{Context, Error, Kind, Result};
use crate::output::text;

/// The hint for an API key that is missing or refused.
pub const KEY_HINT: &str = "export GROUNDCREW_LINEAR_API_KEY (or LINEAR_API_KEY) \
    with a personal API key from \
    Linear's Settings → Security & access";

/// The part of an answer that is read first, because `data` beside `errors` is partial and cannot
/// be trusted.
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

impl GraphqlError {
    /// Whether the error's type or code is `words`, in any letter case and with `_` for a space.
    fn is_marked(&self, words: &str) -> bool {
        ["type", "code"]
            .iter()
            .filter_map(|field| self.extensions[field].as_str())
            .any(|mark| mark.replace('_', " ").eq_ignore_ascii_case(words))
    }
}

/// Returns the data in a response, or the error that the response amounts to.
pub fn interpret<T: DeserializeOwned>(
    status: StatusCode,
    headers: &HeaderMap,
    body: &[u8],
    now: DateTime<Utc>,
) -> Result<T> {
    let errors = serde_json::from_slice::<GraphqlErrors>(body)
        .ok()
        .and_then(|it| it.errors)
        .unwrap_or_default();
    let any_marked = |words| errors.iter().any(|error| error.is_marked(words));

    if status == StatusCode::TOO_MANY_REQUESTS || any_marked("ratelimited") {
        return Err(rate_limited(reset_time(headers, now)));
    }
    if status == StatusCode::UNAUTHORIZED || any_marked("authentication error") {
        return Err(Error::new("Linear refused the API key").hint(KEY_HINT));
    }
    if let Some(first) = errors.first() {
        let message = text::shorten(&text::line(&first.message), 300).into_owned();
        let kind = error_kind(status, &errors);
        return Err(Error::of(kind, message).within("Linear answered with an error"));
    }
    if !status.is_success() {
        let kind = if status.is_server_error() {
            Kind::Unavailable
        } else {
            Kind::Failure
        };
        return Err(Error::of(kind, format!("Linear answered HTTP {status}")));
    }

    let answer = serde_json::from_slice::<Answer<T>>(body)
        .context(|| "Linear's answer is not the JSON that was asked for".into())
        .map_err(|error| error.with_kind(Kind::Unavailable))?;
    Ok(answer.data)
}

/// Classifies a response's `errors`, of which there is at least one.
fn error_kind(status: StatusCode, errors: &[GraphqlError]) -> Kind {
    let all_start_with = |start: &str| errors.iter().all(|error| error.message.starts_with(start));
    let any_marked = |words| errors.iter().any(|error| error.is_marked(words));

    // The first three share a type and a code, so Linear's wording is all that tells them apart.
    if all_start_with("Entity not found") {
        Kind::NotFound
    } else if all_start_with("conflict on insert") {
        Kind::Exists
    } else if all_start_with("Query too complex") {
        Kind::TooComplex
    } else if status.is_client_error() || any_marked("invalid input") || any_marked("forbidden") {
        Kind::Failure
    } else {
        Kind::Unavailable
    }
}

/// Returns the error for a rate limit that lasts until `until`.
pub fn rate_limited(until: DateTime<Utc>) -> Error {
    rate_limit::used_up("Linear", until)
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

/// Returns the remaining share of the scarcest quota, from 0 to 1, if the headers report any.
pub fn share_left(headers: &HeaderMap) -> Option<f64> {
    quotas(headers).map(|(share, _)| share).reduce(f64::min)
}

/// Returns when a rate limit ends. Of the quotas, the scarcest counts.
fn reset_time(headers: &HeaderMap, now: DateTime<Utc>) -> DateTime<Utc> {
    let scarcest = quotas(headers).min_by(|left, right| left.0.total_cmp(&right.0));
    let reset = scarcest.and_then(|(_, reset)| reset);
    rate_limit::end(number(headers, "retry-after"), reset, now)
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
        let error = json!({"message": message, "extensions": {"type": kind}});
        json!({"data": {"issues": []}, "errors": [error]}).to_string()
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
