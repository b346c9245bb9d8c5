//! Keeps to the rate limit of a REST service: once it has said to wait, it is sent nothing.

use std::sync::Mutex;

use chrono::{DateTime, Local, TimeDelta, Utc};

use crate::error::{Error, Kind, Result};
use crate::sys::http::ApiAnswer;
use crate::sys::wait::locked;

pub struct RateLimit {
    service: &'static str,
    closed_until: Mutex<Option<DateTime<Utc>>>,
}

impl RateLimit {
    pub fn of(service: &'static str) -> Self {
        Self {
            service,
            closed_until: Mutex::default(),
        }
    }

    /// Fails while the limit lasts.
    pub fn check(&self) -> Result<()> {
        match *locked(&self.closed_until) {
            Some(until) if until > Utc::now() => Err(self.error(until)),
            _ => Ok(()),
        }
    }

    /// Starts the wait that `answer` asks for, and returns its error.
    pub fn close(&self, answer: &ApiAnswer) -> Error {
        let reset = answer
            .number("x-ratelimit-reset")
            .filter(|_| answer.number("x-ratelimit-remaining") == Some(0));
        let reset = reset.and_then(DateTime::from_timestamp_secs);
        let until = end(answer.number("retry-after"), reset, Utc::now());
        *locked(&self.closed_until) = Some(until);
        self.error(until)
    }

    fn error(&self, until: DateTime<Utc>) -> Error {
        used_up(self.service, until).hint("try again then")
    }
}

/// Returns when a rate limit ends: after the seconds of `Retry-After`, else when the quota resets,
/// else in a minute.
pub fn end(
    retry_after: Option<i64>,
    reset: Option<DateTime<Utc>>,
    now: DateTime<Utc>,
) -> DateTime<Utc> {
    let until = retry_after
        .map(|seconds| now + TimeDelta::seconds(seconds.clamp(0, 3600)))
        .or(reset)
        .unwrap_or(now + TimeDelta::minutes(1));

    // The quotas are hourly, so anything outside this is a wrong clock.
    until.clamp(now + TimeDelta::seconds(1), now + TimeDelta::hours(1))
}

pub fn used_up(service: &str, until: DateTime<Utc>) -> Error {
    let time = until.with_timezone(&Local).format("%H:%M:%S");
    let message = format!("{service}'s rate limit is used up until {time}");
    Error::of(Kind::RateLimited(until), message)
}
