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
        let now = Utc::now();
        let after = answer
            .number("retry-after")
            .map(|seconds| now + TimeDelta::seconds(seconds.clamp(0, 3600)));
        let reset = answer
            .number("x-ratelimit-reset")
            .filter(|_| answer.number("x-ratelimit-remaining") == Some(0));
        let until = after
            .or(reset.and_then(DateTime::from_timestamp_secs))
            .unwrap_or(now + TimeDelta::minutes(1));

        // The quotas are hourly, so anything outside this is a wrong clock.
        let until = until.clamp(now + TimeDelta::seconds(1), now + TimeDelta::hours(1));
        *locked(&self.closed_until) = Some(until);
        self.error(until)
    }

    fn error(&self, until: DateTime<Utc>) -> Error {
        let time = until.with_timezone(&Local).format("%H:%M:%S");
        Error::of(
            Kind::RateLimited(until),
            format!("{}'s rate limit is used up until {time}", self.service),
        )
        .hint("try again then")
    }
}
