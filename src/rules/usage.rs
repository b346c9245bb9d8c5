//! Whether a model has used too much of its subscription to take another ticket.

use chrono::{DateTime, Utc};

const DAY_MINUTES: i64 = 24 * 60;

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UsageWindow {
    pub used_percent: f64,
    pub resets_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Excess {
    Session { used: f64, limit: f64 },
    Week { used: f64, budget: f64 },
    Unknown(String),
}

impl Usage {
    pub fn session_percent(&self) -> f64 {
        match self {
            Self::Read {
                session: Some(window),
                ..
            } => window.used_percent,
            _ => 0.0,
        }
    }

    /// What closes the gate, if anything does.
    pub fn excess(&self, limit: f64, now: DateTime<Utc>) -> Option<Excess> {
        match self {
            Self::Failed(why) => Some(Excess::Unknown(why.clone())),
            _ if self.session_percent() > limit => Some(Excess::Session {
                used: self.session_percent(),
                limit,
            }),
            Self::Read {
                week:
                    Some(UsageWindow {
                        used_percent,
                        resets_at: Some(reset),
                    }),
                ..
            } => {
                let budget = weekly_budget(*reset, now);
                (*used_percent > budget).then_some(Excess::Week {
                    used: *used_percent,
                    budget,
                })
            }
            _ => None,
        }
    }
}

/// A seventh of the week's allowance for each day that has begun.
fn weekly_budget(reset: DateTime<Utc>, now: DateTime<Utc>) -> f64 {
    let elapsed = 7 * DAY_MINUTES - (reset - now).num_minutes();
    let day = (elapsed as f64 / DAY_MINUTES as f64).ceil().clamp(1.0, 7.0);
    100.0 * day / 7.0
}

/// A percentage with one decimal at most.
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
