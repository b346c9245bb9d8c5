//! What a run has cost, in tokens and in working time.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Spend {
    /// Input, output and cache writes.
    pub tokens: u64,
    /// These are shown, and count against no budget.
    pub cache_read_tokens: u64,
    /// The time in which the agent had a turn and the machine was awake.
    pub working_milliseconds: u64,
}

impl Spend {
    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    /// What has been spent beyond `earlier`. No part of it is below zero.
    pub fn beyond(self, earlier: Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }

    pub fn is_nothing(self) -> bool {
        self == Self::default()
    }

    /// Whether there is enough to be worth a place in a line.
    pub fn is_worth_showing(self) -> bool {
        self.tokens > 0 || self.working_milliseconds >= 60_000
    }

    fn combine(self, other: Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            tokens: operation(self.tokens, other.tokens),
            cache_read_tokens: operation(self.cache_read_tokens, other.cache_read_tokens),
            working_milliseconds: operation(self.working_milliseconds, other.working_milliseconds),
        }
    }
}

/// Such as `12m, 1.4M tokens`. Tokens are left out for a CLI that counts none.
impl fmt::Display for Spend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&duration(self.working_milliseconds))?;
        if self.tokens > 0 {
            write!(f, ", {} tokens", amount(self.tokens))?;
        }
        Ok(())
    }
}

/// A length of time in its one or two largest units.
pub fn duration(milliseconds: u64) -> String {
    let seconds = milliseconds / 1000;
    match (seconds / 3600, seconds / 60 % 60) {
        (0, 0) => format!("{seconds}s"),
        (0, minutes) => format!("{minutes}m"),
        (hours, 0) => format!("{hours}h"),
        (hours, minutes) => format!("{hours}h {minutes}m"),
    }
}

/// A number of tokens in thousands or millions.
pub fn amount(tokens: u64) -> String {
    match tokens {
        ..1000 => tokens.to_string(),
        1000..1_000_000 => format!("{}k", tokens / 1000),
        _ => format!("{}M", (tokens / 100_000) as f64 / 10.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_short() {
        assert_eq!(
            [999, 1000, 999_999, 2_000_000, 12_345_678].map(amount),
            ["999", "1k", "999k", "2M", "12.3M"]
        );
        assert_eq!(
            [59_999, 60_000, 3_600_000, 5_400_000].map(duration),
            ["59s", "1m", "1h", "1h 30m"]
        );
    }
}
