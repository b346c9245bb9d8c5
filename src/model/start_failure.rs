//! Remembers a start that failed before it had an agent, and works out when the ticket may be tried
//! again.

use chrono::{DateTime, TimeDelta, Utc};

/// How often a ticket's start has failed, and when and why it last did.
#[derive(Clone, Debug, PartialEq)]
pub struct StartFailure {
    pub failures: u32,
    pub failed_at: DateTime<Utc>,
    pub reason: String,
}

impl StartFailure {
    /// When the ticket may be tried again: ten seconds after the first failure, doubling to half an
    /// hour.
    pub fn retry_at(&self) -> DateTime<Utc> {
        let seconds = 10_i64 << self.failures.saturating_sub(1).min(8);
        self.failed_at + TimeDelta::seconds(seconds.min(30 * 60))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_from_ten_seconds_to_half_an_hour() {
        let failed_at = DateTime::UNIX_EPOCH;
        let wait = |failures| {
            StartFailure {
                failures,
                failed_at,
                reason: String::new(),
            }
            .retry_at()
            .timestamp()
        };
        assert_eq!(
            [1, 2, 3, 8, 9, u32::MAX].map(wait),
            [10, 20, 40, 1280, 1800, 1800]
        );
    }
}
