//! Decides whether a model has used too much of its subscription to take another ticket.

use chrono::{DateTime, Utc};

const DAY_MINUTES: i64 = 24 * 60;

/// The result of probing how much of a model's subscription is used.
#[derive(Clone, Debug, PartialEq)]
pub enum Usage {
    /// The model has no usage gate.
    Ungated,
    Read {
        session: Option<UsageWindow>,
        week: Option<UsageWindow>,
    },
    /// The probe failed, for this reason.
    Failed(String),
}

/// The usage in one period of a subscription: a session or a week.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UsageWindow {
    pub used_percent: f64,
    pub resets_at: Option<DateTime<Utc>>,
}

/// Why usage closes a model's gate. The numbers are percentages.
#[derive(Clone, Debug, PartialEq)]
pub enum Excess {
    Session { used: f64, limit: f64 },
    Week { used: f64, budget: f64 },
    Unknown(String),
}

impl Usage {
    /// Returns the session's usage, or 0 if it is not known.
    pub fn session_percent(&self) -> f64 {
        match self {
            Self::Read {
                session: Some(window),
                ..
            } => window.used_percent,
            _ => 0.0,
        }
    }

    /// Returns what closes the model's gate, if anything does. `limit` is the highest session usage
    /// that is allowed.
    pub fn excess(&self, limit: f64, now: DateTime<Utc>) -> Option<Excess> {
        if let Self::Failed(why) = self {
            return Some(Excess::Unknown(why.clone()));
        }

        let used = self.session_percent();
        if used > limit {
            return Some(Excess::Session { used, limit });
        }

        let Self::Read {
            week: Some(week), ..
        } = self
        else {
            return None;
        };
        let used = week.used_percent;
        let budget = weekly_budget(week.resets_at?, now);
        (used > budget).then_some(Excess::Week { used, budget })
    }
}

/// Returns the percentage of the week that may be used: a seventh for each day that has begun.
fn weekly_budget(reset: DateTime<Utc>, now: DateTime<Utc>) -> f64 {
    let elapsed = 7 * DAY_MINUTES - (reset - now).num_minutes();
    let day = (elapsed as f64 / DAY_MINUTES as f64).ceil().clamp(1.0, 7.0);
    100.0 * day / 7.0
}

/// Formats a percentage with one decimal at most.
pub fn percent(value: f64) -> String {
    format!("{}%", (value * 10.0).round() / 10.0)
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;

    const NOW: DateTime<Utc> = DateTime::UNIX_EPOCH;

    fn is_open(session: f64, week: f64, hours_to_reset: Option<i64>) -> bool {
        let resets_at = hours_to_reset.map(|hours| NOW + TimeDelta::hours(hours));
        let window = |used_percent| {
            Some(UsageWindow {
                used_percent,
                resets_at,
            })
        };
        Usage::Read {
            session: window(session),
            week: window(week),
        }
        .excess(85.0, NOW)
        .is_none()
    }

    #[test]
    fn the_session_limit_itself_is_allowed() {
        assert!(is_open(85.0, 0.0, None) && !is_open(85.1, 0.0, None));
    }

    #[test]
    fn the_week_is_paced_by_the_day() {
        assert!(is_open(0.0, 14.0, Some(168)) && !is_open(0.0, 15.0, Some(144)));
        assert!(is_open(0.0, 28.0, Some(143)) && is_open(0.0, 100.0, Some(-5)));
    }

    #[test]
    fn a_week_with_no_reset_time_is_not_paced() {
        assert!(is_open(0.0, 99.0, None));
    }
}
